package speaker

import (
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/procs/session/neighbor"
)

// adjRIBsIn are the tables of what the neighbors have said.
type adjRIBsIn struct {
	lsas         *neighbor.RIB[SessionLink, hlp.LSA]
	fpvs         *neighbor.RIB[SessionDestination, hlp.FPV]
	records      *neighbor.RIB[SessionDestination, hlp.Record]
	members      *neighbor.RIB[netip.Addr, hlp.Member]
	exits        *neighbor.RIB[hlp.Session, hlp.Adjacency]
	internalFPVs *neighbor.RIB[RecipientDestination, hlp.FPV]
}

func (s *Speaker) keepRIBs(t Tables) {
	s.in.records = neighbor.Keep(s.set, neighbor.RIB[SessionDestination, hlp.Record]{
		Table: t.Records, From: func(k SessionDestination) netip.Addr { return k.Neighbor },
		PartOf: func(addr netip.Addr) SessionDestination {
			return SessionDestination{Session: hlp.Session{Neighbor: addr}}
		},
	})
	s.in.lsas = neighbor.Keep(s.set, neighbor.RIB[SessionLink, hlp.LSA]{
		Table: t.LSAs, From: func(k SessionLink) netip.Addr { return k.Neighbor },
		Weigh: func(_ SessionLink, l hlp.LSA) (neighbor.Measure, int) { return neighbor.Links, lsaSize(l) },
		Changed: func(k SessionLink) {
			for _, x := range s.internal.sessions {
				x.relayLSA(k)
			}
		},
	})
	s.in.fpvs = neighbor.Keep(s.set, neighbor.RIB[SessionDestination, hlp.FPV]{
		Table: t.FPVs, From: func(k SessionDestination) netip.Addr { return k.Neighbor },
		Weigh: func(_ SessionDestination, f hlp.FPV) (neighbor.Measure, int) {
			return neighbor.Destinations, fpvSize(f)
		},
	})
	s.in.members = neighbor.Keep(s.set, neighbor.RIB[netip.Addr, hlp.Member]{
		Table: t.Members, From: func(k netip.Addr) netip.Addr { return k },
		Changed: func(netip.Addr) { s.internal.changed = true },
	})
	s.in.exits = neighbor.Keep(s.set, neighbor.RIB[hlp.Session, hlp.Adjacency]{
		Table: t.Exits, From: func(k hlp.Session) netip.Addr { return k.Neighbor },
		Weigh: func(_ hlp.Session, adj hlp.Adjacency) (neighbor.Measure, int) {
			return neighbor.Exits, asnSize * adj.Except.Len()
		},
		Changed: func(hlp.Session) { s.internal.changed = true },
	})
	s.in.internalFPVs = neighbor.Keep(s.set, neighbor.RIB[RecipientDestination, hlp.FPV]{
		Table: t.InternalFPVs, From: func(k RecipientDestination) netip.Addr { return k.Neighbor },
		Weigh: func(_ RecipientDestination, f hlp.FPV) (neighbor.Measure, int) {
			return neighbor.Destinations, fpvSize(f)
		},
	})
}

// Receive takes messages of an established session.
func (s *Speaker) Receive(now time.Time, addr netip.Addr, messages ...bgp.Message) {
	x := s.peers[addr].session
	x.Check(now, messages...)
	for _, m := range messages {
		if x.Refused() || m.Type == bgp.TypeKeepalive {
			continue
		}
		if u, refusal := x.decoder.Decode(m); refusal != nil {
			x.Refuse(refusal)
		} else {
			x.receive(&u)
		}
	}
}

// Apply is Receive for an update that needs no decoding. It does not change the update.
func (s *Speaker) Apply(now time.Time, addr netip.Addr, u *wire.Update) {
	if x := s.peers[addr].session; x.Check(now) {
		x.receive(u)
	}
}

func (x *session) receive(u *wire.Update) {
	tally(&x.received, u)
	if x.isInternal() && x.receiveInternal(u) {
		return
	}
	if u.Terms != nil && *u.Terms != x.theirs && x.spendHeavily() {
		x.theirs = *u.Terms
		x.publish()
		x.noteCaptivity()
	}
	in, from := &x.speaker.in, hlp.Session{Neighbor: x.Address, Exit: u.Subject.Exit}
	for _, l := range u.LSAs {
		in.lsas.Admit(&x.State, SessionLink{from, l.Link}, l.LSA, l.LSA != hlp.LSA{})
	}
	for _, dest := range u.ASDown {
		in.fpvs.Admit(&x.State, SessionDestination{from, dest}, hlp.FPV{}, false)
	}
	for _, f := range u.FPVs {
		in.fpvs.Admit(&x.State, SessionDestination{from, f.Destination}, f.FPV, true)
	}
	for _, r := range u.Records {
		x.receiveRecord(r)
	}
	if u.End && !x.synced {
		x.synced = true
		x.Sweep()
	}
}

// receiveRecord ignores the subject: records belong to no exit, and the ledger has one for each origin.
func (x *session) receiveRecord(r wire.OriginRecord) {
	if x.Refused() {
		return
	}
	w := weighRecord(r.Record)
	x.brought.enter(&x.Used, r.Origin, w)
	if x.Spend(neighbor.WorkOf(int(w.size)) + int64(w.prefixes4+w.prefixes6)) {
		x.speaker.in.records.Store(&x.State, SessionDestination{hlp.Session{Neighbor: x.Address}, r.Origin}, r.Record, true)
		x.noteKnown(r.Origin, r.Record, false)
	}
}

// receiveInternal deals with what is particular to an internal session, and reports whether that was all.
func (x *session) receiveInternal(u *wire.Update) (done bool) {
	in := &x.speaker.in
	if (u.Adjacency != nil || u.Member != nil) && !x.Spend(neighbor.HeavyWork) {
		return true
	}
	if u.Adjacency != nil {
		in.exits.Admit(&x.State, hlp.Session{Neighbor: x.Address, Exit: u.Subject.Exit}, *u.Adjacency, *u.Adjacency != hlp.Adjacency{})
	}
	if u.Subject.Class == hlp.Mates && len(u.Records) > 0 {
		x.theirStatement = u.Records[0].Record.Statement
	}
	if u.Member != nil {
		member := *u.Member
		member.Statement = x.theirStatement
		in.members.Store(&x.State, x.Address, member, true)
	}
	if u.Subject.Class == 0 {
		return false
	}
	by := hlp.Recipient{Class: u.Subject.Class, Neighbor: x.Address}
	for _, dest := range u.ASDown {
		in.internalFPVs.Admit(&x.State, RecipientDestination{by, dest}, hlp.FPV{}, false)
	}
	for _, f := range u.FPVs {
		in.internalFPVs.Admit(&x.State, RecipientDestination{by, f.Destination}, f.FPV, true)
	}
	return true
}

func tally(c *neighbor.Counts, u *wire.Update) {
	c.LSAs += len(u.LSAs)
	c.FPVs += len(u.FPVs) + len(u.ASDown)
	c.Records += len(u.Records)
}
