package speaker

import (
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/procs/session/neighbor"
)

// A session is an established one.
type session struct {
	*peer
	iface        int
	theirs, ours wire.Terms // ours as last sent
	decoder      *wire.Decoder
	synced       bool // the neighbor has said that it has sent everything
	outbound
	relay
}

func (p *peer) newSession(theirs wire.Terms) *session {
	s := p.speaker
	x := &session{peer: p, iface: p.Link.Interface, theirs: theirs, decoder: wire.NewDecoder(p.ASN, p.Relation)}
	x.class = p.configuredClass()
	p.session, s.sessions, s.apart = x, append(s.sessions, x), append(s.apart, x)
	if p.isInternal() {
		s.internal.sessions = append(s.internal.sessions, x)
	}
	return x
}

func (p *peer) dropSession() {
	s, x := p.speaker, p.session
	if x == nil {
		return
	}
	p.session, s.sessions, s.internal.sessions = nil, without(s.sessions, x), without(s.internal.sessions, x)
	if x.feed != nil {
		x.feed.members = without(x.feed.members, x)
	} else {
		s.apart = without(s.apart, x)
	}
}

// Up begins a session, given the body of the neighbor's OPEN, which the handshake has accepted.
func (s *Speaker) Up(now time.Time, addr netip.Addr, open []byte, _ netip.Addr) {
	theirs, _ := wire.ParseOpen(open)
	x := s.peers[addr].newSession(theirs.Terms)
	x.Begin(now)
	if x.spendHeavily() {
		x.owesTerms, x.owesEnd = true, true
		x.start()
	}
}

func (x *session) start() {
	x.queueEverything()
	x.noteCaptivity()
	x.publish()
	x.wake()
}

// Down ends a session, and returns for how long its rows are kept.
func (s *Speaker) Down(now time.Time, addr netip.Addr, how neighbor.Loss) (keep time.Duration) {
	p := s.peers[addr]
	x := p.session
	p.dropSession()
	adj, published := p.adjacency()
	switch restart := min(x.theirs.RestartTime, s.config.RestartTime); {
	case p.HasExceeded():
		p.brought.reset(&p.Used)
	case restart > 0 && how == neighbor.Silent && x.iface == p.Link.Interface:
		keep = restart
	case published && how != neighbor.Deliberate && p.isCaptiveLink():
		keep, adj.Held = s.config.OutageHold, true
	}
	if keep == 0 {
		adj = hlp.Adjacency{}
	}
	p.setAdjacency(adj)
	p.End(now, keep)
	return keep
}

// Wrote notes that a neighbor's socket has taken one batch.
func (s *Speaker) Wrote(addr netip.Addr) {
	x := s.peers[addr].session
	x.pace.Wrote()
	if x.feed == nil || x.owes() {
		x.wake()
	}
}

func (x *session) wake() { x.speaker.due.Join(x) }

// isOver reports whether the session has ended, or is about to.
func (x *session) isOver() bool {
	return x.session != x || x.Refused() || x.iface != x.Link.Interface
}

func (x *session) spendHeavily() bool {
	t := x.speaker.sources
	return x.SpendHeavily(t.LSAs.Len() + t.Records.Len() + t.FPVs.Len())
}

// review is for when the configuration or the link may have changed.
func (x *session) review() {
	if x.isOver() {
		return
	}
	if x.handshake.ours.Terms != x.ours {
		x.owesTerms = true
		x.wake()
	}
	if class := x.configuredClass(); class != x.class {
		x.leaveFeed()
		x.class = class
		x.changeRecipients()
		x.wake()
	}
	x.publish()
}

func (x *session) publish() {
	if x.isOver() {
		return
	}
	adj := hlp.Adjacency{
		ASN: x.ASN, Relation: x.Relation, Cost: x.handshake.ours.Terms.LinkCost(x.Relation, x.theirs).Plus(x.Link.Metric),
		Indirect: x.Indirect, Sibling: x.Sibling, Stub: x.Stub, Backup: x.Backup || x.theirs.Backup, MED: x.theirs.MED,
		Interface: x.iface, NextHop4: x.theirs.NextHop4, NextHop6: x.theirs.NextHop6,
	}
	if x.Relation == hlp.Customer {
		adj.Except = x.speaker.config.Withdrawn
	}
	if old, kept := x.adjacency(); kept && x.Link.Unsure {
		adj.Cost = old.Cost
	}
	// In the family of the session itself, we know an address that works.
	for _, addr := range []netip.Addr{x.Address, x.OtherAddress} {
		if addr.Is4() {
			adj.NextHop4 = addr
		} else if addr.Is6() {
			adj.NextHop6 = addr.WithZone("")
		}
	}
	x.setAdjacency(adj)
}
