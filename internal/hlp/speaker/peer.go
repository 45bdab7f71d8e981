package speaker

import (
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/procs/session/neighbor"
)

// PeerConfig is what holds for one neighbor. To change its AS or relation, remove it and add it again.
type PeerConfig struct {
	ASN      hlp.ASN
	Relation hlp.Relation

	Cost, MinCost, MaxCost          hlp.Cost
	MED                             uint32
	Indirect, Sibling, Backup, Stub bool
	OtherAddress                    netip.Addr // an internal neighbor's, in the other family

	HoldTime time.Duration
	Limits   neighbor.Limits
}

type peer struct {
	neighbor.State
	PeerConfig
	speaker   *Speaker
	handshake Handshake
	session   *session // nil while it is down

	saysCaptive    bool
	brought        ledger
	received, sent neighbor.Counts
}

// A Handshake makes our OPENs for one neighbor, and checks the neighbor's.
type Handshake struct {
	ours   wire.Open
	peerAS hlp.ASN
}

// Open returns the body of our OPEN, which does not depend on how many sessions have ended.
func (h Handshake) Open(int) []byte { return h.ours.Body() }

// Accept checks the body of the neighbor's.
func (h Handshake) Accept(body []byte) (bgp.Hello, *bgp.Notification) {
	theirs, refusal := wire.ParseOpen(body)
	if refusal == nil {
		refusal = h.ours.Check(theirs, h.peerAS)
	}
	return theirs.Hello(), refusal
}

func (p *peer) offer() {
	s := p.speaker
	h := Handshake{peerAS: p.ASN, ours: wire.Open{
		ASN: s.config.ASN, ID: s.config.Self.ID, HoldTime: p.HoldTime, Relation: p.Relation.Reverse(),
		Terms: wire.Terms{
			Cost: p.Cost, MinCost: p.MinCost, MaxCost: p.MaxCost, Backup: p.Backup, MED: p.MED,
			NextHop4: p.Link.NextHop4, NextHop6: p.Link.NextHop6, Captive: s.captivity.of == p, RestartTime: s.config.RestartTime,
		},
	}}
	if h != p.handshake {
		p.handshake = h
		s.out.Offer(p.Address, h)
	}
}

func (p *peer) review() {
	p.offer()
	if p.session != nil {
		p.session.review()
	}
}

func (p *peer) configuredClass() hlp.Audience { return hlp.AudienceOf(p.Relation, p.Indirect) }

func (p *peer) isInternal() bool { return p.Relation == hlp.Internal }

func (p *peer) adjacency() (hlp.Adjacency, bool) {
	return p.speaker.adjacencies.Get(hlp.Session{Neighbor: p.Address})
}

// setAdjacency publishes the state of the session. The zero Adjacency says that it is down.
func (p *peer) setAdjacency(adj hlp.Adjacency) {
	s := p.speaker
	if !neighbor.Put(s.adjacencies, hlp.Session{Neighbor: p.Address}, adj) {
		return
	}
	if p.isInternal() {
		s.internal.changed = true
		return
	}
	for _, x := range s.internal.sessions {
		x.relayExit(p.Address)
	}
}

func (p *peer) swept() {
	if p.session == nil {
		p.setAdjacency(hlp.Adjacency{})
	}
}

// SetPeer adds a neighbor, or changes it.
func (s *Speaker) SetPeer(now time.Time, addr netip.Addr, c PeerConfig) {
	p := s.peers[addr]
	if p == nil {
		p = &peer{speaker: s, PeerConfig: c}
		s.peers[addr] = p
		s.set.Add(&p.State, addr, p.swept)
		s.countForCaptivity(p, true)
	} else if p.PeerConfig == c {
		return
	}
	p.PeerConfig = c
	p.SetLimits(c.Limits)
	if p.session != nil {
		p.Check(now)
	}
	p.review()
}

// Remove ends a neighbor's session and gives up its rows. Its address must not be used again until it is released.
func (s *Speaker) Remove(addr netip.Addr) {
	p := s.peers[addr]
	delete(s.peers, addr)
	p.dropSession()
	s.countForCaptivity(p, false)
	p.Remove()
}

// SetLink says how a neighbor is reached. A session does not outlast a change of interface, so Down is then to follow.
func (s *Speaker) SetLink(addr netip.Addr, l neighbor.Link) {
	p := s.peers[addr]
	p.Link = l
	s.internal.changed = s.internal.changed || p.isInternal()
	p.review()
	if kept, exists := p.adjacency(); exists && p.session == nil && !kept.Held && kept.Interface != l.Interface {
		p.Sweep() // it was restarting, and now its link has failed
	}
}

// Forget gives up the rows that are being kept for a neighbor without a session.
func (s *Speaker) Forget(addr netip.Addr) {
	if p := s.peers[addr]; p.session == nil {
		p.Sweep()
	}
}

// Restore takes over what the tables have from before our restart. It keeps the rows of the neighbors that are
// wanted and still the same, as stale.
func (s *Speaker) Restore(now time.Time, wanted func(netip.Addr) bool) {
	for session, old := range s.adjacencies.All() {
		p := s.peers[session.Neighbor]
		if session.Remote() || p == nil || p.ASN != old.ASN || p.Relation != old.Relation || !wanted(p.Address) {
			s.adjacencies.Delete(session) // formGroup puts back those of our group
		} else {
			p.End(now, s.config.RestartTime)
		}
	}
	s.set.Restore(func(addr netip.Addr) bool {
		_, kept := s.adjacencies.Get(hlp.Session{Neighbor: addr})
		return kept
	})
	for k, record := range s.in.records.All() {
		p := s.peers[k.Neighbor]
		p.brought.enter(&p.Used, k.Destination, weighRecord(record))
	}
}

// Status describes a neighbor.
func (s *Speaker) Status(now time.Time, addr netip.Addr) neighbor.Status {
	p := s.peers[addr]
	status := neighbor.Status{Stale: p.IsStale(now), Received: p.received, Sent: p.sent}
	if p.session != nil {
		adj, _ := p.adjacency()
		status.Synced, status.Cost = p.session.synced, adj.Cost
		status.Lacks6 = adj.Interface == neighbor.Routed && !adj.NextHop6.IsValid()
	}
	return status
}
