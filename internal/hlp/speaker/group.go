package speaker

import (
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/internal/hlp/group"
)

// With iHLP each router relays to its internal neighbors all that its external ones say (relay.go). Their sessions
// then appear in our tables beside our own, for as long as that router is in our group.
type internalPeers struct {
	sessions []*session
	former   *group.Former
	briefed  []netip.Addr // those that the former has heard of
	self     hlp.Member   // what we say of ourselves
	changed  bool         // the group may have
	reviewAt time.Time
}

// formGroup works out who is in our group, and publishes their sessions.
func (s *Speaker) formGroup(now time.Time) {
	in := &s.internal
	if !in.changed {
		return
	}
	in.changed = false
	s.briefFormer()
	g, self, again := in.former.Settle(now)
	s.out.SetGroup(g)
	if !again.IsZero() && !again.Equal(in.reviewAt) {
		in.reviewAt = again
		s.set.At(again, func() { in.changed = true })
	}
	if self != in.self {
		in.self = self
		for _, x := range in.sessions {
			x.owesMember = true
			x.wake()
		}
	}
	for session := range s.adjacencies.All() {
		if _, exists := s.in.exits.Get(session); session.Remote() && (!exists || !in.former.Includes(session.Neighbor)) {
			s.adjacencies.Delete(session)
		}
	}
	for session, adj := range s.in.exits.All() {
		if in.former.Includes(session.Neighbor) {
			s.adjacencies.Swap(session, adj)
		}
	}
}

func (s *Speaker) briefFormer() {
	in := &s.internal
	for _, addr := range in.briefed {
		if _, still := s.in.members.Get(addr); !still {
			in.former.Hear(addr, hlp.Member{})
		}
	}
	in.briefed = in.briefed[:0]
	for addr, member := range s.in.members.All() {
		if _, up := s.adjacencies.Get(hlp.Session{Neighbor: addr}); !up || s.peers[addr].Link.CutOff {
			member = hlp.Member{}
		}
		in.former.Hear(addr, member)
		in.briefed = append(in.briefed, addr)
	}
}
