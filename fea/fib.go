package fea

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/fea/rtnl"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/rib/byvalue"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// rows is a table that other processes may follow.
type rows[K, V comparable] interface {
	Get(K) (V, bool)
	Set(K, V)
	Delete(K)
	Len() int
	All() iter.Seq2[K, V]
}

// A fib plans what a kernel should have for the RIB's entries, and writes the difference. It knows no bus and no clock.
//
// The input methods only take notes. failOver then does what is urgent, and write the rest, a bounded part at a time.
type fib struct {
	configs.FIB
	kernel kernel
	log    zerolog.Logger
	closed bool // nothing of ours is to be in the kernel

	entries  *flat.Map[netip.Prefix, rib.Entry]
	byEntry  *byvalue.Index[rib.Entry]
	working  map[int]string // the names of the interfaces that work
	lost     map[rib.Gateway]bool
	nextHops map[netip.Prefix]routing.List[rib.Gateway] // the routes that a group can follow
	onLink   map[netip.Prefix]bool                      // the others, whose addresses are each their own gateway

	tables   []*table
	newTable func(rtnl.Table) (routeRows, rows[netip.Prefix, string])
	rules    map[rtnl.Rule]bool
	rulesDue bool
	groups   groups

	news    news
	retries retries
	batch   [rtnl.BatchSize]rtnl.Write
}

// news is what has changed since the last failOver.
type news struct {
	any        bool
	interfaces map[int]bool
	damaged    map[int]bool
	gateways   map[rib.Gateway]bool
	nextHops   map[netip.Prefix]bool
}

func note[K comparable](n *news, set *map[K]bool, k K) {
	if *set == nil {
		*set = map[K]bool{}
	}
	n.any, (*set)[k] = true, true
}

// concerns reports whether the news can change what the kernel should have for an entry.
func (n *news) concerns(e *rib.Entry) bool {
	named := func(g rib.Gateway) bool { return n.gateways[g] || n.interfaces[g.Interface] }
	_, shared := e.Shares.Find(func(s rib.Share) bool { return named(s.Gateway) })
	_, viewed := e.Views.Find(func(v rib.View) bool { return named(v.Gateway) })
	return named(e.Primary) || named(e.Backup) || shared || viewed || n.nextHops[anchorOf(e).route]
}

func newFIB(
	log zerolog.Logger, groups rows[schema.NexthopID, schema.KernelGroup], newTable func(rtnl.Table) (routeRows, rows[netip.Prefix, string]),
) *fib {
	f := &fib{
		log: log, entries: flat.NewMap[netip.Prefix, rib.Entry](), newTable: newTable, groups: newGroups(log, groups),
		working: map[int]string{}, lost: map[rib.Gateway]bool{}, nextHops: map[netip.Prefix]routing.List[rib.Gateway]{},
		onLink: map[netip.Prefix]bool{}, rules: map[rtnl.Rule]bool{},
	}
	f.byEntry = byvalue.New[rib.Entry](f.entries)
	f.table(rtnl.Main)
	return f
}

// configure takes on settings. With another kernel than before, an audit must follow.
func (f *fib) configure(config configs.FIB, k kernel) {
	if config.MaxNexthops != f.MaxNexthops || !slices.Equal(config.Source, f.Source) {
		f.review()
	}
	f.FIB, f.kernel, f.groups.kernel, f.groups.limit = config, k, k, config.MaxNexthops
}

// setEntry notes what the RIB wants for a prefix; the zero Entry if nothing.
func (f *fib) setEntry(p netip.Prefix, next rib.Entry) {
	var old rib.Entry
	if next != (rib.Entry{}) {
		old, _, _ = f.entries.Swap(p, next)
	} else {
		old, _ = f.entries.Get(p)
		f.entries.Delete(p)
	}
	if old == next {
		return
	}
	f.byEntry.Move(p, old, next)
	for _, t := range f.tables {
		if t.inUse() && !f.closed {
			t.stale.Push(p)
		}
	}
}

func (f *fib) prefixes(yield func(netip.Prefix) bool) {
	for p := range f.entries.All() {
		if !yield(p) {
			return
		}
	}
}

func (f *fib) setLost(g rib.Gateway, lost bool) {
	delete(f.lost, g)
	if lost {
		f.lost[g] = true
	}
	note(&f.news, &f.news.gateways, g)
}

// setNextHop notes a row of the RIB's table of next hops.
func (f *fib) setNextHop(p netip.Prefix, r nexthop.Route) {
	old, wasOnLink := f.nextHops[p], f.onLink[p]
	delete(f.nextHops, p)
	delete(f.onLink, p)
	if _, onLink := r.Gateways.Find(func(g rib.Gateway) bool { return !g.IsValid() }); onLink {
		f.onLink[p] = true
	} else if !r.Gateways.IsZero() {
		f.nextHops[p] = r.Gateways
	}
	if f.nextHops[p] != old || f.onLink[p] != wasOnLink {
		note(&f.news, &f.news.nextHops, p)
	}
}

// setInterface notes that an interface works, or without a name that it does not.
func (f *fib) setInterface(index int, name string) {
	delete(f.working, index)
	if name != "" {
		f.working[index] = name
	}
	f.rulesDue = true
	note(&f.news, &f.news.interfaces, index)
}

// noticeInterface notes what the kernel may have dropped in an event, and reports whether it takes an audit to find out.
func (f *fib) noticeInterface(e rtnl.InterfaceEvent) (audit bool) {
	if e.Damaged {
		note(&f.news, &f.news.damaged, e.Index)
	}
	if !slices.ContainsFunc(f.Source, func(source netip.Addr) bool { return source.WithZone("") == e.Address }) {
		return false
	}
	f.retries.hurry()
	return e.Damaged
}

// setClosed has all that is ours taken out of the kernel, or put back.
func (f *fib) setClosed(closed bool) {
	if closed != f.closed || closed && !f.busy() {
		f.closed, f.rulesDue = closed, true
		f.review()
	}
}

// leftBehind reports the routes that the kernel would not let go.
func (f *fib) leftBehind() error {
	for _, t := range f.tables {
		if f.closed && t.routes.Len() > 0 {
			return fmt.Errorf("%d of our routes are still in the kernel; hlpr show fib says why", t.routes.Len())
		}
	}
	return nil
}

func (f *fib) failOverDue() bool { return f.news.any }

// failOver points the groups at the gateways that they should have now, which moves all their routes at once.
// It then has the routes that the news concerns looked at again.
func (f *fib) failOver() (err error) {
	if !f.news.any {
		return nil
	}
	if len(f.news.damaged) > 0 {
		err = f.repair()
	}
	if err := f.groups.failOver(f.steer); err != nil {
		f.log.Debug().Err(err).Msg("a nexthop group has changed under us")
	}
	if !f.closed {
		f.byEntry.Mark(f.news.concerns)
	}
	f.news = news{}
	return err
}

// repair finds out what the kernel has dropped with some interfaces. A route with a group goes only with that group.
// Of a plain route there is no telling, short of a dump of the whole table, so it is written again.
func (f *fib) repair() error {
	nexthops, err := f.kernel.Nexthops()
	if err != nil {
		return err
	}
	for _, g := range f.groups.adopt(nexthops) {
		note(&f.news, &f.news.gateways, g)
	}
	for _, t := range f.tables {
		t.byRoute.Mark(func(r *schema.KernelRoute) bool {
			return f.groups.vanished(r.Group) || f.news.damaged[r.Gateway.Interface]
		})
	}
	return nil
}
