// Package rib turns routes from all sources into forwarding entries, for a program that stands in for the rib process.
//
// For one prefix, a connected route wins, then a static one, then what our AS originates. After those, a
// customer route wins whatever its protocol, and then HLP wins over BGP. An HLP prefix has an entry only
// while one of its origins is reachable, so that a covering prefix can take over.
//
// The input methods only take notes; [RIB.Settle] reworks the prefixes that they touched.
// The package wraps the engine of the rib process, and does no I/O.
package rib

import (
	"iter"
	"maps"
	"net/netip"
	"slices"

	"hlpr/bgp/decision"
	"hlpr/hlp"
	"hlpr/hlp/join"
	"hlpr/internal/bgp/route"
	"hlpr/internal/rib"
	"hlpr/internal/rib/island"
	"hlpr/internal/rib/nexthop"
)

// A RIB is the routing information base of one router.
type RIB struct {
	// Island takes HLP's routes.
	Island *join.Join
	// OnConflict hears of each change in the origins of a prefix that several ASes originate, unless all of them
	// declare that. With none, the conflict is over. It may be nil.
	OnConflict func(p netip.Prefix, origins hlp.Path)

	engine *rib.RIB
	hlp    *island.Island
	bgp    *rib.BGP

	routes    BGPRoutes
	addresses []Address
	igp       rib.IGPWays
	up        map[netip.Addr]hlp.Adjacency
	weights   map[netip.Addr]uint8
	lost      map[Gateway]bool
}

// BGPRoutes is the table of the best BGP route for each prefix.
type BGPRoutes interface {
	Get(netip.Prefix) (decision.Choice, bool)
	All() iter.Seq2[netip.Prefix, decision.Choice]
}

// New returns the empty RIB of an AS. Each change in the BGP routes must be followed by a call of Touch.
func New(self hlp.ASN, bgp BGPRoutes) *RIB {
	r := &RIB{engine: rib.New(), routes: bgp, igp: rib.IGPWays{}, up: map[netip.Addr]hlp.Adjacency{}, lost: map[Gateway]bool{}}
	r.bgp = r.engine.AddBGP()
	r.hlp = island.Add(r.engine, self, func(p netip.Prefix, origins hlp.Path) {
		if r.OnConflict != nil {
			r.OnConflict(p, origins)
		}
	})
	r.Island = r.hlp.Join
	if bgp != nil {
		for p, c := range bgp.All() {
			r.bgp.Set(p, route.Choice(c))
		}
	}
	return r
}

// Configure notes the prefixes that we originate, and the static routes. Each of those has a next hop,
// or the zero address for a blackhole.
func (r *RIB) Configure(local hlp.Prefixes, statics map[netip.Prefix]netip.Addr) {
	r.engine.SetOriginated(local.All())
	r.engine.SetStatics(statics)
}

// Distrust notes whether the routes of HLP or BGP have gone too long without anybody looking after them.
// While that is so, they give no entries.
func (r *RIB) Distrust(source Source, distrusted bool) { r.engine.Distrust(source, distrusted) }

// Touch has a prefix looked at again.
func (r *RIB) Touch(p netip.Prefix) {
	c, _ := r.routes.Get(p)
	r.bgp.Set(p, route.Choice(c))
	r.engine.Touch(p)
}

// SetConnected notes the links that we are on.
func (r *RIB) SetConnected(c Connected) {
	for _, a := range r.addresses {
		r.engine.SetAddress(a, false)
	}
	r.addresses = c.addresses
	for _, a := range r.addresses {
		r.engine.SetAddress(a, true)
	}
}

// SetNeighbor notes that a session of ours is up, or has changed. The zero Adjacency says that it is down.
// Entries keep the gateways of a lost session until new routes come; Lost is the fast way round them.
func (r *RIB) SetNeighbor(addr netip.Addr, adj hlp.Adjacency) {
	if adj == (hlp.Adjacency{}) {
		delete(r.up, addr)
		r.engine.NextHops.Down(addr)
		return
	}
	r.up[addr] = adj
	r.engine.NextHops.Up(addr, island.NeighborOf(adj, r.weights[addr]))
}

// SetWeights notes each neighbor's share of the traffic under multipath. One with a weight of zero gets none
// while another can take it.
func (r *RIB) SetWeights(weights map[netip.Addr]uint8) {
	r.weights = weights
	for addr, adj := range r.up {
		r.SetNeighbor(addr, adj)
	}
}

// SetStatement notes what an AS says of itself in HLP.
func (r *RIB) SetStatement(origin hlp.ASN, s hlp.Statement) { r.hlp.SetStatement(origin, s) }

// SetMatePrefixes notes what another router of our AS originates. Packets for those that we do not go to it.
func (r *RIB) SetMatePrefixes(mate netip.Addr, prefixes hlp.Prefixes) {
	r.hlp.SetRouter(mate, prefixes)
}

// SetIGPWay notes what the kernel's other routes say of an address; the zero Way if they say nothing.
func (r *RIB) SetIGPWay(addr netip.Addr, way Way) {
	r.igp.Set(addr, way, func(p netip.Prefix) { r.engine.SetIGP(p, r.igp.Route(p)) })
	r.engine.SetRemote(slices.Collect(maps.Keys(r.igp)))
}

func (r *RIB) track() {
	r.engine.Track(rib.Outputs{
		NextHop: func(netip.Prefix, nexthop.Route) {},
		Way:     func(netip.Addr, Way) {},
		Lost: func(g Gateway, lost bool) {
			delete(r.lost, g)
			if lost {
				r.lost[g] = true
			}
		},
	})
}

// Resolve finds the way to an address of another router of our AS. A link of ours wins. Otherwise it is
// the longest match among static routes and those of an IGP; a default route proves nothing, and does not count.
func (r *RIB) Resolve(addr netip.Addr) Way {
	r.track()
	return r.engine.Way(addr)
}

// Lost returns the gateways whose sessions are down. Entries that have a backup should turn to it.
func (r *RIB) Lost() map[Gateway]bool {
	r.track()
	return maps.Clone(r.lost)
}

// Settle yields the entries that may have changed; the zero Entry removes one.
// It stops after about limit of them, so that urgent news can get ahead, and reports whether more remain.
func (r *RIB) Settle(limit int, yield func(netip.Prefix, Entry)) (more bool) {
	r.track()
	return r.engine.Settle(limit, func(p netip.Prefix, e Entry) { yield(p, flattened(e)) })
}

// LookUp returns the known prefixes that cover an address, from the longest to the first that has an entry.
func (r *RIB) LookUp(addr netip.Addr) []Match {
	r.track()
	matches := r.hlp.LookUp(addr)
	for i := range matches {
		matches[i].Entry = flattened(matches[i].Entry)
	}
	return matches
}

// flattened leaves out how an entry was resolved, since that refers to a table which a stand-in does not publish.
func flattened(e Entry) Entry {
	e.Via = Entry{}.Via
	return e
}
