package rib

import (
	"net/netip"

	"hlpr/hlp"
)

type neighbor struct {
	v4, v6 Gateway
	up     bool
	held   bool
}

// SetNeighbor notes that a session is up, or has changed. The zero Adjacency says that it is down.
// Entries keep the gateways of a lost session until new routes come; Lost is the fast way round them.
func (r *RIB) SetNeighbor(addr netip.Addr, adj hlp.Adjacency) {
	old := r.neighbors[addr]
	if adj == (hlp.Adjacency{}) {
		r.neighbors[addr] = neighbor{v4: old.v4, v6: old.v6, held: old.held}
		return
	}
	n := neighbor{up: true, held: adj.Held}
	if adj.NextHop6.IsValid() {
		n.v6 = Gateway{adj.NextHop6, adj.Interface}
	}
	if n.v4 = n.v6; adj.NextHop4.IsValid() { // IPv4 can use an IPv6 next hop, but not the reverse
		n.v4 = Gateway{adj.NextHop4, adj.Interface}
	}
	r.neighbors[addr] = n
	if n.v4 == old.v4 && n.v6 == old.v6 && n.held == old.held {
		return
	}
	for dest, choice := range r.routes {
		if choice.Neighbor == addr || choice.Backup == addr {
			r.staleOrigins.Push(dest, struct{}{})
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

func (r *RIB) gateways(choice *hlp.Choice, is4 bool) (primary, backup Gateway) {
	first, second := r.neighbors[choice.Neighbor], r.neighbors[choice.Backup]
	if primary, backup = first.v6, second.v6; is4 {
		primary, backup = first.v4, second.v4
	}
	// The backup never stands in for a primary that lacks this family: its neighbor may be in the
	// same position, with us as its backup.
	if !primary.IsValid() || primary == backup {
		return primary, Gateway{}
	}
	return primary, backup
}
