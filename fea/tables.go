package fea

import (
	"fmt"
	"net/netip"
	"slices"

	"hlpr/fea/internal/rtnl"
	"hlpr/hlp"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

// A table is one of our routing tables in the kernel: the main one, or that of an interface whose neighbor
// has a ranking. A rule sends that interface's packets to it. It holds every prefix, or a shorter one with
// a route of its own would catch the packets of a longer one without; those throw the packet on to the main table.
type table struct {
	id       rtnl.Table
	neighbor hlp.ASN // zero for the main table, and for one that is being emptied
	routes   *bus.Table[netip.Prefix, schema.KernelRoute]
	refusals *bus.Table[netip.Prefix, string]

	stale     flat.Sweep
	unchecked flat.Sweep // perhaps stale
	backups   flat.Sweep // stale only in their backups
}

// table returns a table, making it if need be. The main one is the first.
func (f *fea) table(id rtnl.Table) *table {
	if at := slices.IndexFunc(f.tables, func(t *table) bool { return t.id == id }); at >= 0 {
		return f.tables[at]
	}
	routes, refusals := schema.KernelRoutes, schema.Refusals
	if id != rtnl.Main {
		routes.Name, refusals.Name = fmt.Sprint(routes.Name, "_", id), fmt.Sprint(refusals.Name, "_", id)
	}
	f.tables = append(f.tables, &table{id: id, routes: bus.Own(f.node, routes), refusals: bus.Own(f.node, refusals)})
	return f.tables[len(f.tables)-1]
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

func (f *fea) setIngress(c bus.Change[int, hlp.ASN]) {
	f.table(rtnl.Table(c.Key)).neighbor = c.New
	f.due.review, f.due.rules = true, true
}

func (f *fea) touch(p netip.Prefix) {
	for _, t := range f.tables {
		if t.inUse() {
			t.stale.Push(p)
		}
	}
}

// review has every entry looked at again, once there is nothing more urgent to write.
func (f *fea) review() {
	for _, t := range f.tables {
		if t.unchecked = (flat.Sweep{}); t.inUse() {
			for p := range f.entries.All() {
				t.unchecked.Push(p)
			}
			continue
		}
		for p := range t.routes.All() {
			t.unchecked.Push(p)
		}
	}
}

// mostUrgent returns the backlog to work on, and its table; nil if no prefix is waiting.
func (f *fea) mostUrgent() (*table, *flat.Sweep) {
	for urgency := range 3 {
		for _, t := range f.tables {
			if backlog := [...]*flat.Sweep{&t.stale, &t.unchecked, &t.backups}[urgency]; backlog.Len() > 0 {
				return t, backlog
			}
		}
	}
	return nil, nil
}

func (f *fea) busy() bool {
	t, _ := f.mostUrgent()
	return t != nil
}

// writeRules removes the rules that are no longer wanted, and adds the missing ones once all tables are
// written. So no packet meets half a table.
func (f *fea) writeRules() error {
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
	f.due.rules = len(f.rules) < len(wanted)
	return nil
}
