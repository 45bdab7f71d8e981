package island

import (
	"iter"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/rib"
)

// group knows what the routers of our AS originate.
type group struct {
	rib       *rib.RIB
	prefixes  map[netip.Addr]hlp.Prefixes
	routers   map[netip.Prefix][]netip.Addr
	record    hlp.Prefixes
	announced map[netip.Prefix]bool // by our AS, which may be on behalf of a router that we have lost
}

// SetRouter notes what another router of our AS originates. Packets for those that we do not go to it.
func (g *group) SetRouter(router netip.Addr, prefixes hlp.Prefixes) {
	if g.prefixes[router] == prefixes {
		return
	}
	g.touch(router)
	for p := range g.prefixes[router].All() {
		g.routers[p] = slices.DeleteFunc(g.routers[p], func(other netip.Addr) bool { return other == router })
		if len(g.routers[p]) == 0 {
			delete(g.routers, p)
		}
	}
	delete(g.prefixes, router)
	for p := range prefixes.All() {
		g.prefixes[router], g.routers[p] = prefixes, append(g.routers[p], router)
	}
	g.touch(router)
}

func (g *group) touch(router netip.Addr) {
	for p := range g.prefixes[router].All() {
		g.rib.Touch(p)
	}
}

// groupSource leads each such prefix to the nearest of the routers that originate it.
type groupSource struct{ *group }

func (g groupSource) Offer(p netip.Prefix) (rib.Entry, rib.Distance) {
	routers := g.routers[p]
	if routers == nil && !g.announced[p] {
		return rib.Entry{}, 0
	}
	var nearest netip.Addr
	var least hlp.Cost
	entry := rib.Entry{Source: rib.FromInternal, Action: rib.Unreachable}
	for _, router := range routers {
		n, up := g.rib.NextHops.Neighbor(router)
		hop := g.rib.NextHops.Toward(router, p.Addr().Is4())
		if up && hop.Resolves() && (!nearest.IsValid() || n.Cost < least || n.Cost == least && router.Less(nearest)) {
			nearest, least, entry = router, n.Cost, rib.Through(rib.FromInternal, hop, &rib.Hop{})
		}
	}
	return entry, rib.InternalDistance
}

func (g groupSource) Rework(changes *rib.Changes) {
	for router := range changes.Sessions {
		g.touch(router)
	}
	for hop := range changes.Hops {
		if !hop.Address.IsValid() {
			g.touch(hop.Neighbor)
		}
	}
}

func (groupSource) Stale(int) iter.Seq[netip.Prefix] { return func(func(netip.Prefix) bool) {} }
func (groupSource) HasStale() bool                   { return false }
