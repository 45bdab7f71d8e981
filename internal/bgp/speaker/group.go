package speaker

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/flat"
)

// A group is an update group: the peers that export policy cannot tell apart. It applies that policy once, and has
// the Adj-RIB-Out. It goes at the pace of its fastest member.
type group struct {
	key      groupKey
	exporter *route.Exporter
	rib      *flat.Map[netip.Prefix, outRoute]

	members []*session
	joining int        // the sessions that are to become members
	waiting []*session // to be woken once nothing is due

	listed bool                          // table has been made
	table  []*flat.Backlog[netip.Prefix] // the adverts that there were then, and that have yet to be looked at
	due    flat.Backlog[netip.Prefix]    // those that have changed since, which go first
}

type groupKey struct {
	route.Group
	families wire.Families
}

// An outRoute is a row of an Adj-RIB-Out. The zero outRoute stands for none.
type outRoute struct {
	attributes wire.Attributes // without a next hop, where each member gets our own address
	from       netip.Addr      // the peer that must not get it back
}

type groups struct {
	byKey                       map[groupKey]*group
	withTransit, withoutTransit []*group
}

func (all *groups) listOf(g *group) *[]*group {
	if g.exporter.GetsTransit() {
		return &all.withTransit
	}
	return &all.withoutTransit
}

func (all *groups) ensure(x *route.Exporter, families wire.Families) *group {
	key := groupKey{x.Group, families}
	g := all.byKey[key]
	if g == nil {
		g = &group{key: key, exporter: x, rib: flat.NewMap[netip.Prefix, outRoute]()}
		all.byKey[key] = g
		list := all.listOf(g)
		*list = append(*list, g)
	}
	return g
}

func (all *groups) dropIfUnused(g *group) {
	if g.isUnused() {
		delete(all.byKey, g.key)
		list := all.listOf(g)
		*list = without(*list, g)
	}
}

func without[T comparable](list []T, t T) []T {
	if i := slices.Index(list, t); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}

func (g *group) isUnused() bool { return len(g.members) == 0 && g.joining == 0 }

// isCurrent reports whether the Adj-RIB-Out is what policy makes of the adverts.
func (g *group) isCurrent() bool { return g.listed && len(g.table) == 0 && g.due.Len() == 0 }

func (s *Speaker) touch(g *group, p netip.Prefix) {
	if !g.listed || !g.key.families.Has(wire.FamilyOf(p)) {
		return
	}
	g.due.Push(p)
	if g.due.Len() == 1 || s.overflows(g) {
		s.dueGroups.Join(g)
	}
}

// overflows reports whether a group must go on although no member is reading. Its members' lags are then bounded by
// the table, as its own list is not.
func (s *Speaker) overflows(g *group) bool { return g.due.Len() > 2*s.adverts.len()+exportRows }

// advance gives a group a turn, and returns the work done.
func (s *Speaker) advance(now time.Time, g *group) (work int) {
	switch {
	case g.isUnused():
		return 0
	case !g.listed:
		work = s.listTable(g)
	case g.joining == 0 && !s.overflows(g) && !slices.ContainsFunc(g.members, (*session).wants):
		return 0 // a member will bring it back
	}
	b := s.nextBatch(g)
	if len(b.runs) > 0 {
		for _, x := range g.members {
			x.deliver(now, b)
		}
		work += len(g.members) * len(b.runs)
	}
	if g.isCurrent() {
		for _, x := range g.waiting {
			x.groupIsCurrent(g)
		}
		g.waiting = nil
	} else {
		s.dueGroups.Join(g)
	}
	return work + b.examined
}

// listTable keeps the prefixes with equal adverts together, so that they share messages.
func (s *Speaker) listTable(g *group) (work int) {
	g.listed = true
	tables := []*flat.Map[netip.Prefix, route.Advert]{s.adverts.customers}
	if g.exporter.GetsTransit() {
		tables = append(tables, s.adverts.transit)
	}
	for _, t := range tables {
		if t.Len() > 0 && g.key.families != 0 {
			g.table = append(g.table, t.Grouped())
			work += t.Len()
		}
	}
	return work
}

// pop returns the next prefix to look at. The group must not be current.
func (g *group) pop() netip.Prefix {
	if g.due.Len() > 0 {
		return g.due.Pop()
	}
	p := g.table[0].Pop()
	if g.table[0].Len() == 0 {
		g.table = slices.Delete(g.table, 0, 1)
	}
	return p
}

// A batch is some changes to an Adj-RIB-Out.
type batch struct {
	runs     []run
	examined int
	shared   *update // for the members that none of the routes passes through; made when first needed
}

// A run is prefixes of one family with the same change.
type run struct {
	old, next outRoute
	prefixes  []netip.Prefix
}

func (s *Speaker) nextBatch(g *group) *batch {
	b, byPrefix, size := &batch{}, g.exporter.NamesPrefixes(), 0
	var last advertRef
	var next outRoute
	for ; b.examined < batchRows && size < batchBytes && !g.isCurrent(); b.examined++ {
		p := g.pop()
		if !g.key.families.Has(wire.FamilyOf(p)) {
			continue
		}
		if ref := s.adverts.find(p); ref != last || byPrefix {
			advert := s.adverts.value(ref)
			last, next = ref, g.export(p, &advert)
		}
		if old := g.store(p, next); old != next {
			size += b.add(p, old, next)
		}
	}
	return b
}

func (g *group) export(p netip.Prefix, ad *route.Advert) outRoute {
	a := g.exporter.Export(p, ad).Attributes
	if a.IsZero() {
		return outRoute{}
	}
	return outRoute{a, g.exporter.Source(ad)}
}

func (g *group) store(p netip.Prefix, r outRoute) (old outRoute) {
	if r.attributes.IsZero() {
		old, _ = g.rib.Get(p)
		g.rib.Delete(p)
	} else {
		old, _, _ = g.rib.Swap(p, r)
	}
	return old
}

// add returns the size of the attributes, if they start a run.
func (b *batch) add(p netip.Prefix, old, next outRoute) (bytes int) {
	if n := len(b.runs); n > 0 {
		if r := &b.runs[n-1]; r.old == old && r.next == next && wire.FamilyOf(r.prefixes[0]) == wire.FamilyOf(p) {
			r.prefixes = append(r.prefixes, p)
			return 0
		}
	}
	b.runs = append(b.runs, run{old, next, []netip.Prefix{p}})
	return next.attributes.Size()
}

func (b *batch) update() *update {
	if b.shared == nil {
		b.shared = &update{}
		for _, r := range b.runs {
			if r.old.attributes != r.next.attributes {
				b.shared.add(r.next.attributes, r.prefixes...)
			}
		}
	}
	return b.shared
}
