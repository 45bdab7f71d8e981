package session

import (
	"time"

	"hlpr/hlp"
	"hlpr/ipc"
)

// adjIn tracks the rows that a neighbor's earlier session has left in the heard tables. They may be kept
// for a while. If a new session comes in that time, whatever it says again causes no change anywhere,
// and the rest goes at its end marker. It belongs to the loop.
type adjIn struct {
	leftovers  bool // all the neighbor's rows are stale, and not yet listed below
	staleLSAs  map[hlp.Link]bool
	staleFPVs  map[hlp.ASN]bool
	staleUntil time.Time // zero while nothing is stale
}

// keepAdjIn is called when a session ends. Without a time to keep its routes, the loss is published at
// once, and the slower removal of rows is left to a later turn.
func (p *process) keepAdjIn(n *neighbor, keep time.Duration) {
	if n.leftovers = true; keep == 0 {
		p.adjacencies.Delete(n.Address)
	}
	until := time.Now().Add(keep)
	if !n.staleUntil.IsZero() && n.staleUntil.Before(until) {
		return // a session that keeps failing gets no more time
	}
	n.staleUntil = until
	time.AfterFunc(keep, func() {
		p.node.Post(func() {
			if n.staleUntil.Equal(until) {
				p.sweepAdjIn(n)
			}
		})
	})
}

// renewAdjIn is called when a session begins.
func (p *process) renewAdjIn(n *neighbor) {
	if p.listLeftovers(n); !time.Now().Before(n.staleUntil) {
		p.sweepAdjIn(n)
	}
}

func (p *process) listLeftovers(n *neighbor) {
	if !n.leftovers {
		return
	}
	n.leftovers, n.staleLSAs, n.staleFPVs = false, map[hlp.Link]bool{}, map[hlp.ASN]bool{}
	for k := range p.heardLSAs.All() {
		if k.Neighbor == n.Address {
			n.staleLSAs[k.Link] = true
		}
	}
	for k := range p.heardFPVs.All() {
		if k.Neighbor == n.Address {
			n.staleFPVs[k.Destination] = true
		}
	}
}

// sweepAdjIn removes all that is stale of a neighbor.
func (p *process) sweepAdjIn(n *neighbor) {
	p.listLeftovers(n)
	for link := range n.staleLSAs {
		p.heardLSAs.Delete(ipc.NeighborLink{Neighbor: n.Address, Link: link})
	}
	for dest := range n.staleFPVs {
		p.heardFPVs.Delete(ipc.NeighborDestination{Neighbor: n.Address, Destination: dest})
	}
	if n.adjIn = (adjIn{}); p.streams[n] == nil {
		p.adjacencies.Delete(n.Address)
	}
}
