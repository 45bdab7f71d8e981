package rib

import (
	"maps"
	"net/netip"
	"slices"

	"hlpr/bgp/decision"
	"hlpr/hlp"
)

type neighbor struct {
	hlp.Adjacency // as it last was
	v4, v6        Gateway
	up            bool
}

func (n *neighbor) gateway(is4 bool) Gateway {
	if is4 {
		return n.v4
	}
	return n.v6
}

// SetNeighbor notes that a session of ours is up, or has changed. The zero Adjacency says that it is down.
// Entries keep the gateways of a lost session until new routes come; Lost is the fast way round them.
func (r *RIB) SetNeighbor(addr netip.Addr, adj hlp.Adjacency) {
	old := r.neighbors[addr]
	n := neighbor{Adjacency: adj, up: true, v4: r.gateway(adj, adj.NextHop4), v6: r.gateway(adj, adj.NextHop6)}
	if adj == (hlp.Adjacency{}) {
		n = old
		n.up = false
	} else if !adj.NextHop4.IsValid() { // IPv4 can use an IPv6 next hop, but not the reverse
		n.v4 = n.v6
	}
	if r.neighbors[addr] = n; n != old {
		r.touchMatePrefixes(addr)
	}
	if n.v4 != old.v4 || n.v6 != old.v6 || n.Held != old.Held || n.Interface != old.Interface {
		r.touchVia(func(neighbor netip.Addr) bool { return neighbor == addr })
	}
}

// bgpGateway resolves a route's next hop. Packets for an internal neighbor's route go to that router,
// unless its next hop is on a link of ours.
func (r *RIB) bgpGateway(hop decision.NextHop, is4 bool) Gateway {
	n, known := r.neighbors[hop.Neighbor]
	switch {
	case !known:
		return Gateway{}
	case n.Relation != hlp.Internal || isLinkLocal6(hop.Address) && n.Interface > 0:
		return Gateway{Addr: hop.Address, Interface: n.Interface}
	}
	if link, connected := r.connected.Toward(hop.Address); connected && link.Addr != hop.Address {
		return Gateway{Addr: hop.Address, Interface: link.Interface}
	}
	return n.gateway(is4)
}

func (r *RIB) gateway(adj hlp.Adjacency, nextHop netip.Addr) Gateway {
	switch {
	case !nextHop.IsValid():
		return Gateway{}
	case adj.Relation == hlp.Internal && !isLinkLocal6(nextHop):
		return r.Resolve(nextHop).Gateway
	}
	return Gateway{Addr: nextHop, Interface: adj.Interface}
}

// resolveNeighbors is for when the ways within our AS may have changed.
func (r *RIB) resolveNeighbors() {
	for addr, n := range r.neighbors {
		if n.up && n.Relation == hlp.Internal {
			r.SetNeighbor(addr, n.Adjacency)
		}
	}
}

// touchInternalRoutes is for when our links have changed, since the next hops of those routes may be on them.
func (r *RIB) touchInternalRoutes() {
	internal := func(addr netip.Addr) bool { return r.neighbors[addr].Relation == hlp.Internal }
	if !slices.ContainsFunc(slices.Collect(maps.Keys(r.neighbors)), internal) {
		return
	}
	for p, c := range r.bgp.All() {
		if internal(c.Primary.Neighbor) {
			r.Touch(p)
		}
	}
}

// Lost returns the gateways whose sessions are down. Entries that have a backup should turn to it.
func (r *RIB) Lost() map[Gateway]bool {
	lost := map[Gateway]bool{}
	for _, n := range r.neighbors {
		lost[n.v4], lost[n.v6] = true, true
	}
	for _, n := range r.neighbors {
		if n.up {
			delete(lost, n.v4)
			delete(lost, n.v6)
		}
	}
	delete(lost, Gateway{})
	return lost
}
