package rib

import (
	"net/netip"

	"hlpr/internal/bgp/route"
	"hlpr/internal/routing"
)

// A Neighbor is what forwarding needs to know of a session, in either protocol.
type Neighbor struct {
	Interface          int        // the kernel's index
	NextHop4, NextHop6 netip.Addr // its own addresses; either may be unset
	Recursive          bool       // its next hops are resolved through the IGP, and otherwise they are on its link

	// Weight is its share of the traffic under multipath. With zero it gets none while another can take it.
	Weight uint8
	Cost   routing.Cost
	HLP    bool // HLP's routes may lead to it
	Held   bool // its link is down, and its routes stay and drop their packets
}

// A neighbor lasts while its session is up, or a route names it.
type neighbor struct {
	Neighbor        // as it last was
	up, unused bool // unused, and down, at the last call of forget

	own  *hop // nil until its session has been up
	hops map[netip.Addr]*hop
}

func (t *NextHops) neighbor(addr netip.Addr) *neighbor {
	n := t.neighbors[addr]
	if n == nil {
		n = &neighbor{hops: map[netip.Addr]*hop{}}
		t.neighbors[addr] = n
	}
	return n
}

// Up notes that a session is up, or has changed.
func (t *NextHops) Up(addr netip.Addr, settings Neighbor) {
	n := t.neighbor(addr)
	if n.up && n.Neighbor == settings {
		return
	}
	if n.own == nil {
		n.own = &hop{key: route.NextHop{Neighbor: addr}, neighbor: n}
	}
	if n.Held != settings.Held || n.HLP != settings.HLP {
		t.note(n.own)
	}
	n.Neighbor, n.up, n.unused = settings, true, false
	t.touchSession(addr, n)
}

// Down notes that a session is down. Its routes keep their gateways until others come; a lost gateway is the fast way round them.
func (t *NextHops) Down(addr netip.Addr) {
	if n := t.neighbors[addr]; n != nil && n.up {
		n.up = false
		t.touchSession(addr, n)
	}
}

func (t *NextHops) touchSession(addr netip.Addr, n *neighbor) {
	if t.changes.Sessions == nil {
		t.changes.Sessions = map[netip.Addr]bool{}
	}
	t.changes.Sessions[addr] = true
	t.stale = append(t.stale, n.own)
}

// Neighbor returns a neighbor as it last was, and whether its session is up.
func (t *NextHops) Neighbor(addr netip.Addr) (_ Neighbor, up bool) {
	if n := t.neighbors[addr]; n != nil {
		return n.Neighbor, n.up
	}
	return Neighbor{}, false
}

// Toward returns the next hop that leads to a neighbor itself.
func (t *NextHops) Toward(addr netip.Addr, is4 bool) *Hop {
	if n := t.neighbors[addr]; n != nil && n.own != nil {
		return n.own.resolved.of(is4)
	}
	return &unresolved
}

func (t *NextHops) forget(inUse func(netip.Addr) bool) {
	for addr, n := range t.neighbors {
		switch {
		case n.own == nil || n.up || len(n.hops) > 0 || n.HLP && inUse(addr):
			n.unused = false
		case n.unused:
			t.drop(n.own)
			delete(t.neighbors, addr)
		default:
			n.unused = true
		}
	}
}
