// Package island is HLP's part in the RIB. It has two sources: the routes to ASes, joined with the prefix map, and the
// prefixes that the other routers of our AS originate.
//
// An HLP prefix has a route only while one of its origins is reachable, so that a covering prefix can take over.
//
// The package imports rib, hlp and join, and does no I/O.
package island

import (
	"iter"
	"net/netip"

	"hlpr/hlp"
	"hlpr/hlp/join"
	"hlpr/internal/rib"
	"hlpr/internal/routing"
)

// An Island is the source of HLP's routes.
type Island struct {
	// Join takes the routes to ASes.
	Join *join.Join

	self hlp.ASN
	rib  *rib.RIB
	group
	conflicts
	last offered
}

// offered is the outcome of an offer. An origin's prefixes come together, and mostly have one route.
type offered struct {
	choice   hlp.Choice
	is4      bool
	entry    rib.Entry
	distance rib.Distance
}

// Add registers HLP's sources with the RIB of an AS. onConflict hears of each change in the origins of a prefix that
// several ASes originate, unless all of them declare that. With no origins, the conflict is over.
func Add(r *rib.RIB, self hlp.ASN, onConflict func(p netip.Prefix, origins hlp.Path)) *Island {
	i := &Island{
		Join: join.New(), self: self, rib: r,
		group:     group{rib: r, prefixes: map[netip.Addr]hlp.Prefixes{}, routers: map[netip.Prefix][]netip.Addr{}},
		conflicts: conflicts{onConflict: onConflict, anycast: map[hlp.ASN]map[netip.Prefix]bool{}, disputed: map[netip.Prefix]hlp.Path{}},
	}
	r.Add(rib.FromHLP, i)
	r.Add(rib.FromInternal, groupSource{&i.group})
	return i
}

// NeighborOf returns what forwarding needs to know of an adjacency.
func NeighborOf(adj hlp.Adjacency, weight uint8) rib.Neighbor {
	return rib.Neighbor{
		Interface: adj.Interface, NextHop4: adj.NextHop4, NextHop6: adj.NextHop6, Recursive: adj.Relation == hlp.Internal,
		Weight: weight, Cost: adj.Cost, HLP: true, Held: adj.Held,
	}
}

// best returns the best route for a prefix that has a next hop of its family, and its origin; zero if there is none.
func (i *Island) best(p netip.Prefix) (hlp.ASN, hlp.Choice) {
	return i.Join.Best(p, func(c *hlp.Choice) bool { return i.rib.NextHops.Toward(c.Neighbor, p.Addr().Is4()).Resolves() })
}

// Offer implements rib.Source.
func (i *Island) Offer(p netip.Prefix) (rib.Entry, rib.Distance) {
	origin, c := i.best(p)
	if origin == 0 {
		return rib.Entry{}, 0
	}
	if is4 := p.Addr().Is4(); c != i.last.choice || is4 != i.last.is4 {
		i.last = offered{c, is4, i.entry(&c, is4), distance(&c.Route)}
	}
	return i.last.entry, i.last.distance
}

// entry never lets the backup stand in for a neighbor that lacks the family: it may be in the same position, with us as its backup.
func (i *Island) entry(c *hlp.Choice, is4 bool) rib.Entry {
	hops := i.rib.NextHops
	if n, _ := hops.Neighbor(c.Neighbor); n.Held { // others still send us these packets, so a covering prefix would send them back
		return rib.Entry{Source: rib.FromHLP, Action: rib.Unreachable}
	}
	entry := rib.Through(rib.FromHLP, hops.Toward(c.Neighbor, is4), hops.Toward(c.Backup, is4))
	if !c.Equals.IsZero() {
		all := []*rib.Hop{hops.Toward(c.Neighbor, is4)}
		for neighbor := range c.Equals.All() {
			all = append(all, hops.Toward(neighbor, is4))
		}
		entry = rib.Across(rib.FromHLP, all)
	}
	var views []rib.View
	for v := range c.Views.All() {
		views = rib.AppendView(views, v.For, hops.Toward(v.Neighbor, is4))
	}
	entry.Views = routing.ListOf(views...)
	return entry
}

func distance(r *hlp.Route) rib.Distance {
	switch {
	case r.Tag.Kind() == hlp.Customer:
		return rib.HLPCustomerDistance
	case r.BackupLevel == 0:
		return rib.HLPDistance
	}
	return rib.HLPLastResortDistance
}

// Rework implements rib.Bulk.
func (i *Island) Rework(changes *rib.Changes) {
	i.last = offered{}
	moved := map[netip.Addr]bool{}
	for hop := range changes.Hops {
		if n, _ := i.rib.NextHops.Neighbor(hop.Neighbor); n.HLP && !hop.Address.IsValid() {
			moved[hop.Neighbor] = true
		}
	}
	if changes.All || len(moved) > 0 {
		i.Join.TouchIf(func(c *hlp.Choice) bool { return changes.All || c.Uses(func(n netip.Addr) bool { return moved[n] }) })
	}
}

// Stale implements rib.Bulk.
func (i *Island) Stale(limit int) iter.Seq[netip.Prefix] { return i.Join.Stale(limit) }

// HasStale implements rib.Bulk.
func (i *Island) HasStale() bool { return i.Join.HasStale() }

// Uses reports whether any route leads to a neighbor.
func (i *Island) Uses(neighbor netip.Addr) (used bool) {
	i.Join.TouchIf(func(c *hlp.Choice) bool {
		used = used || c.Uses(func(n netip.Addr) bool { return n == neighbor })
		return false
	})
	return used
}
