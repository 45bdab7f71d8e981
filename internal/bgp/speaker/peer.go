package speaker

import (
	"net/netip"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/procs/session/neighbor"
)

// PeerConfig is what holds for one peer. To change its AS or relation, remove it and add it again.
type PeerConfig struct {
	route.Settings
	RequiresRole bool
	HoldTime     time.Duration
	Limits       neighbor.Limits
}

type peer struct {
	neighbor.State
	PeerConfig
	speaker   *Speaker
	handshake Handshake
	session   *session // nil while it is down

	restored, resuming bool
	flaps, faults      int
	received, sent     int
}

// SetPeer adds a peer, or changes it.
func (s *Speaker) SetPeer(now time.Time, addr netip.Addr, c PeerConfig) {
	p := s.peers[addr]
	if p == nil {
		p = &peer{speaker: s}
		s.peers[addr] = p
		s.neighbors.Add(&p.State, addr, p.swept)
	} else if p.PeerConfig == c {
		return
	}
	p.PeerConfig = c
	p.SetLimits(c.Limits)
	p.offer()
	if p.session == nil {
		p.publishSettings()
	} else if p.Check(now) {
		p.session.review()
	}
}

// Remove ends a peer's session and gives up its routes. Its address must not be used again until it is released.
func (s *Speaker) Remove(addr netip.Addr) {
	p := s.peers[addr]
	delete(s.peers, addr)
	p.dropSession()
	p.Remove()
}

// SetLink says how a peer is reached. A session does not outlast a change of interface, so Down is then to follow.
func (s *Speaker) SetLink(addr netip.Addr, l neighbor.Link) {
	p := s.peers[addr]
	p.Link = l
	if p.session != nil {
		p.session.review()
	} else if kept, exists := s.published.Get(addr); exists && kept.Interface != l.Interface {
		p.Sweep() // it was restarting, and now its link has failed
	}
}

// Forget gives up the routes that are being kept for a peer without a session.
func (s *Speaker) Forget(addr netip.Addr) {
	if p := s.peers[addr]; p.session == nil {
		p.Sweep()
	}
}

// Restore takes over what the tables have from before our restart. It keeps the routes of the peers that are
// wanted and still the same, as stale. Our End-of-RIB then waits until those have had their say.
func (s *Speaker) Restore(now time.Time, wanted func(netip.Addr) bool) {
	for addr, old := range s.published.All() {
		p := s.peers[addr]
		if p == nil || p.ASN != old.ASN || p.Relation != old.Relation || !wanted(addr) {
			s.published.Delete(addr)
			continue
		}
		p.restored, p.resuming = true, true
		s.resuming++
		p.offer()
		p.publishSettings()
		p.End(now, s.config.RestartTime)
	}
	s.neighbors.Restore(func(addr netip.Addr) bool {
		_, kept := s.published.Get(addr)
		return kept
	})
}

// Status describes a peer.
func (s *Speaker) Status(now time.Time, addr netip.Addr) neighbor.Status {
	p := s.peers[addr]
	status := neighbor.Status{
		Stale: p.IsStale(now), Prefixes: int(p.Used[neighbor.Prefixes4] + p.Used[neighbor.Prefixes6]), Faults: p.faults,
		Received: neighbor.Counts{Routes: p.received}, Sent: neighbor.Counts{Routes: p.sent},
	}
	if p.session != nil {
		published, _ := s.published.Get(addr)
		status.Synced, status.Cost = p.session.synced, published.Cost
		status.Lacks6 = published.Interface == neighbor.Routed && !published.NextHop6.IsValid()
	}
	return status
}

func (p *peer) offer() {
	if h := p.newHandshake(); h != p.handshake {
		p.handshake = h
		p.speaker.out.Offer(p.Address, h)
	}
}

// publishSettings brings them up to date for the routes that are kept without a session.
func (p *peer) publishSettings() {
	if kept, exists := p.speaker.published.Get(p.Address); exists {
		kept.Settings = p.Settings
		p.speaker.published.Swap(p.Address, kept)
	}
}

func (p *peer) swept() {
	p.stopResuming()
	if p.session == nil {
		p.speaker.published.Delete(p.Address)
	}
}

func (p *peer) stopResuming() {
	if !p.resuming {
		return
	}
	p.resuming = false
	p.speaker.resuming--
	if p.speaker.resuming == 0 {
		p.speaker.wakeSessions()
	}
}

// Up begins a session, given the body of the peer's OPEN, which the handshake has accepted, and our end's address.
func (s *Speaker) Up(now time.Time, addr netip.Addr, open []byte, local netip.Addr) {
	p := s.peers[addr]
	x := p.newSession(open, local)
	p.Begin(now)
	if !x.spendHeavily() {
		return
	}
	restart := x.theirs.Restart
	forwarded := restart.Forwarding
	if p.handshake.open(p.flaps).Restart.Restarting && restart.Offered && !restart.Restarting {
		forwarded = bothFamilies // only we have restarted; BIRD sets its bits only after a restart of its own
	}
	p.sweepFamilies(bothFamilies &^ (forwarded & x.agreed.Families))
	if !restart.Offered || restart.Restarting {
		p.stopResuming() // its End-of-RIB may never come, or may be waiting for ours
	}
	x.awaited, x.synced, x.owesEnd = x.agreed.Families, !restart.Offered, true
	x.review()
}

// Down ends a session, and returns for how long its routes are kept.
func (s *Speaker) Down(now time.Time, addr netip.Addr, how neighbor.Loss) (keep time.Duration) {
	p := s.peers[addr]
	x := p.session
	kept := x.theirs.Restart.Families & x.agreed.Families
	if kept != 0 && how == neighbor.Silent && x.iface == p.Link.Interface && !p.HasExceeded() {
		keep = min(x.theirs.Restart.Time, s.config.RestartTime)
	}
	p.dropSession()
	p.flaps++
	p.End(now, keep)
	if keep == 0 {
		s.published.Delete(addr)
	} else if others := x.agreed.Families &^ kept; others != 0 {
		p.MarkLeftovers()
		p.sweepFamilies(others)
	}
	return keep
}

// sweepFamilies gives up the routes of some families that an earlier session has left.
func (p *peer) sweepFamilies(families wire.Families) {
	if families != 0 {
		p.speaker.routes.SweepIf(&p.State, func(k NeighborPrefix) bool { return families.Has(wire.FamilyOf(k.Prefix)) })
	}
}
