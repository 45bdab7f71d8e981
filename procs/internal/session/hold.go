package session

import (
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/internal/ipc/schema"
)

const (
	// limitHold is how long a neighbor that has gone past a limit is kept out, unless the operator steps in.
	limitHold = 5 * time.Minute
	// listedFor is how long a refused connection stays among the rejections.
	listedFor = 5 * time.Minute
	// maxReports bounds the refusals that wait for the loop. Further ones go uncounted.
	maxReports = 1024
)

func sessionClaim(addr netip.Addr) hlp.Claim {
	return hlp.Claim{Kind: hlp.SessionClaim, Neighbor: addr}
}

func (p *process) isHeld(n *neighbor) bool {
	_, held := p.holds.Get(n.Address)
	return held
}

func (p *process) beginHold(n *neighbor, key string, why *bgp.Notification) {
	p.hold(n, schema.Hold{Key: key, Detail: why.Text, Until: time.Now().Add(limitHold).Unix()})
	n.brought.reset(n.used)
	n.stop(why)
}

func (p *process) hold(n *neighbor, h schema.Hold) {
	p.holds.Set(n.Address, h)
	n.heldFor.Store(bgp.Notify(bgp.Rejected, "kept out for up to %v after %s", limitHold, h.Detail))
	delete(p.listedUntil, n.Address)
	p.node.Reject(sessionClaim(n.Address), schema.Rejection{Reason: "over " + h.Key, Detail: h.Detail})
}

func (p *process) endHold(n *neighbor) {
	if p.isHeld(n) {
		p.holds.Delete(n.Address)
		n.heldFor.Store(nil)
		p.node.Acquit(sessionClaim(n.Address))
		p.linksChanged = true
	}
}

func (p *process) restoreHolds() {
	p.holds.Persist(p.journal("holds"), limitHold)
	for addr, h := range p.holds.All() {
		if n := p.neighbor(addr); n != nil {
			h.Until = min(h.Until, time.Now().Add(limitHold).Unix()) // the clock may have gone back
			p.hold(n, h)
		} else {
			p.holds.Delete(addr)
		}
	}
}

// expire ends the holds and the rejections of connections whose time is up.
func (p *process) expire(now time.Time) {
	if p.holds.Len() > 0 {
		for addr, h := range p.holds.All() {
			if now.Unix() >= h.Until {
				p.endHold(p.neighbor(addr))
			}
		}
	}
	for addr, until := range p.listedUntil {
		if now.After(until) {
			p.acquitConnection(addr)
		}
	}
}

// rejectConnection reports a connection that we have closed for a fault of the other end's. The address
// is unset for a stranger. It may be called off the loop.
func (p *process) rejectConnection(addr netip.Addr, reason, detail string) {
	if p.reports.Add(1) > maxReports {
		p.reports.Add(-1)
		return
	}
	p.node.Post(func() {
		p.reports.Add(-1)
		if _, held := p.holds.Get(addr); !held {
			p.node.Acquit(sessionClaim(addr)) // so that a repeat counts
			p.node.Reject(sessionClaim(addr), schema.Rejection{Reason: reason, Detail: detail})
			p.listedUntil[addr] = time.Now().Add(listedFor)
		}
	})
}

func (p *process) acquitConnection(addr netip.Addr) {
	if _, listed := p.listedUntil[addr]; listed {
		delete(p.listedUntil, addr)
		p.node.Acquit(sessionClaim(addr))
	}
}
