package speaker

import (
	"fmt"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/procs/session/neighbor"
)

// A session is an established one.
type session struct {
	*peer
	theirs wire.Open
	agreed wire.Session
	local  netip.Addr
	iface  int
	inbound
	outbound
}

func (p *peer) newSession(open []byte, local netip.Addr) *session {
	theirs, _ := wire.ParseOpen(open) // the handshake has accepted it
	agreed := p.handshake.ours.Session(theirs)
	old, _ := p.speaker.published.Get(p.Address)
	p.session = &session{
		peer: p, theirs: theirs, agreed: agreed, local: local, iface: p.Link.Interface,
		inbound:  inbound{decoder: wire.NewDecoder(agreed), nextHop4: old.NextHop4, nextHop6: old.NextHop6},
		outbound: outbound{encoder: wire.NewEncoder(agreed)},
	}
	return p.session
}

func (p *peer) dropSession() {
	x := p.session
	if x == nil {
		return
	}
	p.session = nil
	for prefix := range x.faulty {
		x.acquit(prefix)
	}
	x.headFor(nil)
	x.leaveGroup()
	x.lag = lag{}
}

// sessionWith returns nil if there is none.
func (s *Speaker) sessionWith(addr netip.Addr) *session {
	if p := s.peers[addr]; p != nil {
		return p.session
	}
	return nil
}

func (s *Speaker) wakeSessions() {
	for _, p := range s.sortedPeers() {
		if p.session != nil {
			p.session.wake()
		}
	}
}

func (x *session) wake() { x.speaker.dueSessions.Join(x) }

// isOver reports whether the session has ended, or is about to.
func (x *session) isOver() bool {
	return x.session != x || x.Refused() || x.iface != x.Link.Interface
}

func (x *session) spendHeavily() bool { return x.SpendHeavily(x.speaker.adverts.len()) }

// review is for when the peer's settings or its link may have changed.
func (x *session) review() {
	x.regroup()
	x.publish()
}

func (x *session) publish() {
	if x.isOver() {
		return
	}
	p := route.Peer{
		Settings: x.Settings, RouterID: x.theirs.ID, Cost: x.LinkCost.Plus(x.Link.Metric), Interface: x.iface,
		NextHop4: x.nextHop4, NextHop6: x.nextHop6,
	}
	if old, kept := x.speaker.published.Get(x.Address); kept && x.Link.Unsure {
		p.Cost = old.Cost
	}
	// In the family of the session itself, we know an address that works.
	for _, addr := range []netip.Addr{x.Address, x.OtherAddress} {
		if addr.Is4() {
			p.NextHop4 = addr
		} else if addr.Is6() {
			p.NextHop6 = addr.WithZone("")
		}
	}
	x.speaker.published.Swap(x.Address, p)
}

// ourEncoding prefers as next hops the session's own address, then those of its link, and then those for our own packets.
func (x *session) ourEncoding() encoding {
	candidates := []netip.Addr{x.local, x.Link.NextHop4, x.Link.NextHop6, x.Link.LinkLocal}
	if x.iface == neighbor.Routed {
		candidates = append(candidates, x.speaker.config.Sources...)
	}
	var v4, v6 route.NextHops
	for _, addr := range slices.Backward(candidates) {
		switch {
		case addr.Is4():
			v4.Global = addr
		case addr.IsLinkLocalUnicast():
			v6.LinkLocal = addr
		case addr.Is6():
			v6.Global = addr
		}
	}
	if !v4.Global.IsValid() && x.agreed.ExtendedNextHop {
		v4 = v6
	}
	e := encoding{Session: x.agreed}
	if x.agreed.Families.Has(wire.IPv4) {
		e.nextHops4 = v4
	}
	if x.agreed.Families.Has(wire.IPv6) {
		e.nextHops6 = v6
	}
	return e
}

// AskAgain sends a peer a ROUTE-REFRESH for each family.
func (s *Speaker) AskAgain(addr netip.Addr) error {
	x := s.sessionWith(addr)
	if x == nil || !x.theirs.RouteRefresh {
		return fmt.Errorf("%v has no BGP session that offers route refresh", addr)
	}
	x.asks = true
	x.wake()
	return nil
}

// Wrote notes that a peer's socket has taken the data of one Send.
func (s *Speaker) Wrote(addr netip.Addr) {
	x := s.peers[addr].session
	x.pace.Wrote()
	x.resume()
}
