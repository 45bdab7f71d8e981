package session

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// A relay is how far a mate lags behind our external sessions, and behind what we tell them.
type relay struct {
	relayExits flat.Queue[netip.Addr, bus.None]
	relayLSAs  flat.Queue[schema.SessionLink, bus.None]
	relayFPVs  flat.Queue[schema.RecipientDestination, bus.None]
	owesMember bool

	sentStatement, mateStatement hlp.Statement
}

func (r *relay) relayBacklog() int { return r.relayExits.Len() + r.relayLSAs.Len() + r.relayFPVs.Len() }

func (p *process) toMates(note func(*hlpStream)) {
	for _, s := range p.mateStreams {
		note(s)
	}
}

func (s *hlpStream) relayExit(session hlp.Session) {
	if !session.Remote() {
		s.relayExits.Push(session.Neighbor, bus.None{})
	}
}

func (s *hlpStream) relayLSA(k schema.SessionLink) {
	if !k.Remote() {
		s.relayLSAs.Push(k, bus.None{})
	}
}

func (s *hlpStream) relayFPV(k schema.RecipientDestination) {
	if _, relayed := wire.SubjectOf(k.Recipient); relayed {
		s.relayFPVs.Push(k, bus.None{})
	}
}

func (s *hlpStream) relayEverything() {
	s.owesMember = true
	for session := range s.adjacencies.All() {
		s.relayExit(session)
	}
	for k := range s.heardLSAs.All() {
		s.relayLSA(k)
	}
	for k := range s.fpvs.All() {
		s.relayFPV(k)
	}
}

// nextRelayed returns an update for each subject that has news.
func (s *hlpStream) nextRelayed() (updates []*wire.Update) {
	about := func(subject wire.Subject) *wire.Update {
		at := slices.IndexFunc(updates, func(u *wire.Update) bool { return u.Subject == subject })
		if at < 0 {
			at, updates = len(updates), append(updates, &wire.Update{Subject: subject})
		}
		return updates[at]
	}
	for s.relayExits.Len() > 0 {
		exit, _ := s.relayExits.Pop()
		if adj, _ := s.adjacency(exit); adj.Relation != hlp.Internal {
			about(wire.Subject{Exit: exit}).Adjacency = &adj
		}
	}
	room := updateRows
	for ; room > 0 && s.relayLSAs.Len() > 0; room-- {
		k, _ := s.relayLSAs.Pop()
		lsa, _ := s.heardLSAs.Get(k)
		u := about(wire.Subject{Exit: k.Neighbor})
		u.LSAs = append(u.LSAs, wire.LinkLSA{Link: k.Link, LSA: lsa})
	}
	for ; room > 0 && s.relayFPVs.Len() > 0; room-- {
		k, _ := s.relayFPVs.Pop()
		subject, _ := wire.SubjectOf(k.Recipient)
		fpv, exists := s.fpvs.Get(k)
		addFPV(about(subject), k.Destination, maybeFPV{fpv, exists})
	}
	// A new mate takes us into its group, and so uses our exits, only once it knows all about them.
	if s.owesMember && s.member.Leader.IsValid() && (!s.owesEnd || s.relayBacklog() == 0 && s.fpvs.Complete()) {
		u := &wire.Update{Subject: wire.Subject{Class: hlp.Mates}, Member: new(s.member)}
		if s.member.Statement != s.sentStatement {
			u.Records = []wire.OriginRecord{{Origin: s.router.ASN, Record: hlp.Record{Sequence: 1, Statement: s.member.Statement}}}
		}
		updates, s.owesMember, s.sentStatement = append(updates, u), false, s.member.Statement
	}
	return updates
}
