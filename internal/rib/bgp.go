package rib

import (
	"iter"
	"net/netip"

	"hlpr/internal/bgp/route"
	"hlpr/internal/routing"
)

// BGP is the source of the best BGP route for each prefix.
type BGP struct{ table[route.Choice] }

// AddBGP registers BGP as a source.
func (r *RIB) AddBGP() *BGP {
	b := &BGP{}
	b.init(r, bgpHops, b.offer)
	r.Add(FromBGP, b)
	return b
}

// Set notes the route for a prefix; the zero Choice says that there is none.
func (b *BGP) Set(p netip.Prefix, c route.Choice) { b.set(p, c) }

func bgpHops(c *route.Choice) iter.Seq[route.NextHop] {
	return func(yield func(route.NextHop) bool) {
		if !yield(c.Primary) || !yield(c.Backup) {
			return
		}
		for hop := range c.Equals.All() {
			if !yield(hop) {
				return
			}
		}
		for view := range c.Views.All() {
			if !yield(view.NextHop) {
				return
			}
		}
	}
}

func (b *BGP) offer(c *route.Choice, is4 bool) (Entry, Distance) {
	hops := b.rib.NextHops
	primary, backup := hops.Get(c.Primary, is4), hops.Get(c.Backup, is4)
	var entry Entry
	switch sender, _ := hops.Neighbor(c.Primary.Neighbor); {
	case !c.Exists():
		return Entry{}, 0
	case !c.Equals.IsZero():
		all := []*Hop{primary}
		for hop := range c.Equals.All() {
			all = append(all, hops.Get(hop, is4))
		}
		entry = Across(FromBGP, all)
	case !primary.Resolves() && sender.Recursive: // the IGP has lost it, and selection has yet to hear
		entry = Through(FromBGP, backup, &unresolved)
	default:
		entry = Through(FromBGP, primary, backup)
	}
	if entry.Action == "" {
		return Entry{}, 0
	}
	var views []View
	for v := range c.Views.All() {
		views = AppendView(views, v.For, hops.Get(v.NextHop, is4))
	}
	entry.Views = routing.ListOf(views...)
	return entry, bgpDistance(c)
}

func bgpDistance(c *route.Choice) Distance {
	switch {
	case c.Customer && !c.LastResort:
		return BGPCustomerDistance
	case c.Customer || !c.LastResort:
		return BGPDistance
	}
	return BGPLastResortDistance
}
