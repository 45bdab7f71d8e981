package speaker

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/flat"
)

// A relay is how far an internal neighbor lags behind our external sessions, and behind what we tell them.
type relay struct {
	relayExits flat.Queue[netip.Addr, struct{}]
	relayLSAs  flat.Queue[SessionLink, struct{}]
	relayFPVs  flat.Queue[RecipientDestination, struct{}]
	owesMember bool

	ourStatement, theirStatement hlp.Statement // as last sent
}

func (r *relay) relayBacklog() int { return r.relayExits.Len() + r.relayLSAs.Len() + r.relayFPVs.Len() }

func (x *session) relayExit(addr netip.Addr) {
	x.relayExits.Push(addr, struct{}{})
	x.wake()
}

func (x *session) relayLSA(k SessionLink) {
	if !k.Remote() {
		x.relayLSAs.Push(k, struct{}{})
		x.wake()
	}
}

func (x *session) relayFPV(k RecipientDestination) {
	if _, relayed := wire.SubjectOf(k.Recipient); relayed {
		x.relayFPVs.Push(k, struct{}{})
		x.wake()
	}
}

func (x *session) relayEverything() {
	s := x.speaker
	x.owesMember = true
	for session, adj := range s.adjacencies.All() {
		if !session.Remote() && adj.Relation != hlp.Internal {
			x.relayExit(session.Neighbor)
		}
	}
	for k := range s.in.lsas.All() {
		x.relayLSA(k)
	}
	for k := range s.sources.FPVs.All() {
		x.relayFPV(k)
	}
}

// subjects gathers an update for each subject.
type subjects struct {
	updates []*wire.Update
	index   map[wire.Subject]*wire.Update
}

func (s *subjects) about(subject wire.Subject) *wire.Update {
	u := s.index[subject]
	if u == nil {
		u = &wire.Update{Subject: subject}
		s.index[subject], s.updates = u, append(s.updates, u)
	}
	return u
}

// nextRelayed returns an update for each subject that has news.
func (x *session) nextRelayed() []*wire.Update {
	s, news := x.speaker, subjects{index: map[wire.Subject]*wire.Update{}}
	for x.relayExits.Len() > 0 {
		exit, _ := x.relayExits.Pop()
		adj, _ := s.adjacencies.Get(hlp.Session{Neighbor: exit})
		if adj.Relation == hlp.Internal { // a reload has given the address to another neighbor
			adj = hlp.Adjacency{}
		}
		adj.Interface, adj.NextHop4, adj.NextHop6 = 0, netip.Addr{}, netip.Addr{}
		news.about(wire.Subject{Exit: exit}).Adjacency = &adj
	}
	room := updateRows
	for ; room > 0 && x.relayLSAs.Len() > 0; room-- {
		k, _ := x.relayLSAs.Pop()
		lsa, _ := s.in.lsas.Get(k)
		u := news.about(wire.Subject{Exit: k.Neighbor})
		u.LSAs = append(u.LSAs, wire.LinkLSA{Link: k.Link, LSA: lsa})
	}
	for ; room > 0 && x.relayFPVs.Len() > 0; room-- {
		k, _ := x.relayFPVs.Pop()
		subject, _ := wire.SubjectOf(k.Recipient)
		fpv, exists := s.sources.FPVs.Get(k)
		addFPV(news.about(subject), k.Destination, fpv, exists)
	}
	// A new neighbor takes us into its group, and so uses our exits, only once it knows all about them.
	if x.owesMember && s.internal.self.Leader.IsValid() && (!x.owesEnd || x.relayBacklog() == 0 && s.complete.fpvs) {
		return append(news.updates, x.takeMember())
	}
	return news.updates
}

func (x *session) takeMember() *wire.Update {
	self := x.speaker.internal.self
	u := &wire.Update{Subject: wire.Subject{Class: hlp.Mates}, Member: &self}
	if self.Statement != x.ourStatement {
		u.Records = []wire.OriginRecord{{Origin: x.speaker.config.ASN, Record: hlp.Record{Sequence: 1, Statement: self.Statement}}}
	}
	x.owesMember, x.ourStatement = false, self.Statement
	return u
}
