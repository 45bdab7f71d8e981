package decision

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

type neighbors struct {
	byAddress flat.Slab[netip.Addr, neighbor]
	sessions  map[hlp.ASN][]flat.Slot // those that are up
	suspended map[hlp.ASN]bool
}

type neighbor struct {
	hlp.Adjacency      // zero while the session is down
	above         bool // it is a peer that has us in its cone
}

// SetNeighbor notes that a session is up, or has changed. The zero Adjacency says that it is down.
func (e *Engine) SetNeighbor(addr netip.Addr, adj hlp.Adjacency) {
	at := e.byAddress.Ensure(addr)
	n := e.byAddress.At(at)
	e.sessions[n.ASN] = slices.DeleteFunc(e.sessions[n.ASN], func(s flat.Slot) bool { return s == at })
	if n.Adjacency = adj; adj.ASN != 0 {
		e.sessions[adj.ASN] = append(e.sessions[adj.ASN], at)
	}
	e.allStale = true
}

// Suspend notes whether the link to a neighbor AS is out of use because it closes a provider cycle.
func (e *Engine) Suspend(as hlp.ASN, suspended bool) {
	if delete(e.suspended, as); suspended {
		e.suspended[as] = true
	}
	e.allStale = true
}

// findPeersAbove marks the peers that offer us a customer route to ourselves.
func (e *Engine) findPeersAbove(self *destination) {
	for at, n := range e.byAddress.All() {
		above := n.Relation == hlp.Peer && e.heard.Find(self.heard, func(h *heardFPV) bool {
			return h.from == at && e.fpvs.Value(h.fpv).PeeringHops(hlp.Peer) == 1
		}) != nil
		if above != n.above {
			n.above, e.allStale = above, true
		}
	}
}
