package fea

import (
	"fmt"
	"net/netip"
	"slices"

	"hlpr/internal/fea/rtnl"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/rib/byvalue"
	"hlpr/internal/routing"
)

// routeRows is what the kernel has of ours in one table.
type routeRows interface {
	rows[netip.Prefix, schema.KernelRoute]
	Clone() *rtnl.Routes
}

// A table is one of our routing tables in the kernel: the main one, or that of an interface whose neighbor
// has a ranking. A rule sends that interface's packets to it. It holds every prefix, or a shorter one with
// a route of its own would catch the packets of a longer one without; those throw the packet on to the main table.
type table struct {
	id       rtnl.Table
	neighbor routing.ASN // zero for the main table, and for one that is being emptied
	routes   routeRows
	byRoute  *byvalue.Index[schema.KernelRoute]
	refusals rows[netip.Prefix, string]

	stale     flat.Sweep
	doubted   flat.Sweep // their routes may have left the kernel, or have to
	unchecked flat.Sweep // perhaps stale
	backups   flat.Sweep // stale only in their backups
}

// table returns a table, making it if need be. The main one is the first.
func (f *fib) table(id rtnl.Table) *table {
	if at := slices.IndexFunc(f.tables, func(t *table) bool { return t.id == id }); at >= 0 {
		return f.tables[at]
	}
	routes, refusals := f.newTable(id)
	t := &table{id: id, routes: routes, byRoute: byvalue.New[schema.KernelRoute](routes), refusals: refusals}
	f.tables = append(f.tables, t)
	return t
}

func (t *table) isRefused(p netip.Prefix) bool {
	_, refused := t.refusals.Get(p)
	return refused
}

func (t *table) inUse() bool { return t.id == rtnl.Main || t.neighbor != 0 }

// entry returns what the table makes of the RIB's entry.
func (t *table) entry(e rib.Entry) rib.Entry {
	if t.id == rtnl.Main || e.Action == "" {
		return e
	} else if t.neighbor == 0 {
		return rib.Entry{}
	} else if theirs, own := e.For(t.neighbor); own {
		return theirs
	}
	return rib.Entry{Action: rtnl.Throw}
}

// setIngress notes which neighbor's ranking an interface's packets follow; zero for none.
func (f *fib) setIngress(iface int, neighbor routing.ASN) {
	f.table(rtnl.Table(iface)).neighbor = neighbor
	f.rulesDue = true
	f.review()
}

// review has every prefix looked at again.
func (f *fib) review() {
	if !f.closed {
		f.byEntry.Mark(func(*rib.Entry) bool { return true })
	}
	for _, t := range f.tables {
		if f.closed || !t.inUse() {
			t.byRoute.Mark(func(*schema.KernelRoute) bool { return true })
		}
	}
}

// collect moves a turn's worth of the marked prefixes to the backlogs.
func (f *fib) collect() {
	for _, t := range f.tables {
		if t.doubted.Len() == 0 && t.byRoute.HasStale() {
			for p := range t.byRoute.Stale(writesPerTurn) {
				t.doubted.Push(p)
			}
		}
	}
	if !f.byEntry.HasStale() || slices.ContainsFunc(f.tables, func(t *table) bool { return t.stale.Len()+t.unchecked.Len() > 0 }) {
		return
	}
	for p := range f.byEntry.Stale(writesPerTurn) {
		for _, t := range f.tables {
			if t.inUse() {
				t.unchecked.Push(p)
			}
		}
	}
}

// mostUrgent returns the backlog to work on, and its table; nil if no prefix is waiting.
func (f *fib) mostUrgent() (*table, *flat.Sweep) {
	for urgency := range 4 {
		for _, t := range f.tables {
			if backlog := [...]*flat.Sweep{&t.doubted, &t.stale, &t.unchecked, &t.backups}[urgency]; backlog.Len() > 0 {
				return t, backlog
			}
		}
	}
	return nil, nil
}

func (f *fib) busy() bool {
	t, _ := f.mostUrgent()
	return t != nil || f.byEntry.HasStale() || slices.ContainsFunc(f.tables, func(t *table) bool { return t.byRoute.HasStale() })
}

// writeRules removes the rules that are no longer wanted, and adds the missing ones once all tables are
// written. So no packet meets half a table.
func (f *fib) writeRules() error {
	wanted := map[rtnl.Rule]bool{}
	for _, t := range f.tables {
		if name := f.working[int(t.id)]; t.neighbor != 0 && name != "" && !f.closed {
			wanted[rtnl.Rule{Table: t.id, Interface: name}], wanted[rtnl.Rule{Table: t.id, Interface: name, IPv6: true}] = true, true
		}
	}
	for rule := range f.rules {
		if !wanted[rule] {
			if err := f.kernel.DeleteRule(rule); err != nil {
				return err
			}
			delete(f.rules, rule)
		}
	}
	for rule := range wanted {
		if !f.rules[rule] && !f.busy() {
			if err := f.kernel.AddRule(rule); err != nil {
				return fmt.Errorf("adding a rule for %s: %w", rule.Interface, err)
			}
			f.rules[rule] = true
		}
	}
	f.rulesDue = len(f.rules) < len(wanted)
	return nil
}
