package session

import (
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/session/transport"
)

const (
	// limitHold is how long a neighbor that has gone past a limit is kept out, unless the operator steps in.
	limitHold = 5 * time.Minute
	// listedFor is how long a refused connection stays among the rejections.
	listedFor = 5 * time.Minute
)

func sessionClaim(addr netip.Addr) hlp.Claim {
	return hlp.Claim{Kind: hlp.SessionClaim, Neighbor: addr}
}

func (p *process) isHeld(addr netip.Addr) bool {
	_, held := p.holds.Get(addr)
	return held
}

func (p *process) hold(n *peer, h schema.Hold) {
	p.holds.Set(n.Address, h)
	n.machine.Bar(bgp.Notify(bgp.Rejected, "kept out for up to %v after %s", limitHold, h.Detail))
	delete(p.listedUntil, n.Address)
	p.node.Reject(sessionClaim(n.Address), schema.Rejection{Reason: "over " + h.Key, Detail: h.Detail})
}

func (p *process) endHold(n *peer) {
	if p.isHeld(n.Address) {
		p.holds.Delete(n.Address)
		n.machine.Bar(nil)
		p.node.Acquit(sessionClaim(n.Address))
		p.unsure.Join(n)
	}
}

func (p *process) restoreHolds() {
	p.holds.Persist(p.journal("holds"), limitHold)
	for addr, h := range p.holds.All() {
		if n := p.peers[addr]; n != nil {
			h.Until = min(h.Until, time.Now().Add(limitHold).Unix()) // the clock may have gone back
			p.hold(n, h)
		} else {
			p.holds.Delete(addr)
		}
	}
}

// expire ends the holds and the rejections of connections whose time is up.
func (p *process) expire(now time.Time) {
	for addr, h := range p.holds.All() {
		if now.Unix() >= h.Until {
			p.endHold(p.peers[addr])
		}
	}
	for addr, until := range p.listedUntil {
		if now.After(until) {
			p.acquitConnection(addr)
		}
	}
}

func (p *process) rejectConnection(r transport.Refusal) {
	if !p.isHeld(r.Neighbor) {
		claim := sessionClaim(r.Neighbor)
		p.node.Acquit(claim) // so that a repeat counts
		p.node.Reject(claim, schema.Rejection{Reason: r.Reason, Detail: r.Detail})
		p.listedUntil[r.Neighbor] = time.Now().Add(listedFor)
	}
}

func (p *process) acquitConnection(addr netip.Addr) {
	if _, listed := p.listedUntil[addr]; listed {
		delete(p.listedUntil, addr)
		p.node.Acquit(sessionClaim(addr))
	}
}
