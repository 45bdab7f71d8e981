package session

import (
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// An update closes at either limit. A session has one on its way at a time.
const (
	updateRows  = 2048
	updateBytes = 64 << 10
)

// told is what the neighbors are to be told. All sessions share it.
type told struct {
	lsas    *bus.Replica[hlp.Link, hlp.FloodedLSA]
	records *bus.Replica[hlp.ASN, hlp.FloodedRecord]
	fpvs    *bus.Replica[schema.RecipientDestination, hlp.FPV]
}

// adjOut is how far one neighbor lags behind told: the keys that have changed, each with what the
// neighbor still believes. So a backlog is bounded, and a change that is undone in time is never sent.
type adjOut struct {
	dueLSAs    flat.Queue[hlp.Link, hlp.LSA]
	dueFPVs    flat.Queue[hlp.ASN, maybeFPV]
	dueRecords flat.Queue[hlp.ASN, bus.None]
	known      map[hlp.ASN]knownRecord

	to                 recipients
	owesTerms, owesEnd bool
}

// A knownRecord is the newest that a neighbor has sent or been sent.
type knownRecord struct {
	hlp.Record
	fromUs bool
}

type maybeFPV struct {
	hlp.FPV
	exists bool
}

func (p *process) followTold() {
	p.lsas = bus.Watch(p.node, schema.LSAs, func(c bus.Change[hlp.Link, hlp.FloodedLSA]) {
		for _, s := range p.hlpStreams {
			if old := c.Old.For(s.neighbor.Class()); old != c.New.For(s.neighbor.Class()) {
				s.dueLSAs.Push(c.Key, old)
			}
		}
	}).Relay(schema.ToldLSAs)
	p.records = bus.Watch(p.node, schema.Records, func(c bus.Change[hlp.ASN, hlp.FloodedRecord]) {
		for _, s := range p.hlpStreams {
			if s.gets(c.Key, c.New) {
				s.dueRecords.Push(c.Key, bus.None{})
			}
		}
	}).Relay(schema.ToldRecords)
	p.fpvs = bus.Watch(p.node, schema.FPVs, func(c bus.Change[schema.RecipientDestination, hlp.FPV]) {
		for _, s := range p.hlpStreams {
			if s.neighbor.Relation == hlp.Internal {
				s.relayFPV(c.Key)
			} else if slices.Contains(s.to[:], c.Key.Recipient) {
				s.dueFPVs.Push(c.Key.Destination, s.fpvFor(s.to, c.Key.Destination, &c))
			}
		}
	}).Relay(schema.ToldFPVs)
}

// recipients are those whose FPVs a neighbor gets. For each destination, the first that has one counts.
type recipients [3]hlp.Recipient

func (n *neighbor) recipients() recipients {
	if n.Relation == hlp.Internal {
		return recipients{} // it gets them all, by relay
	}
	to := recipients{{Neighbor: n.Address}, {Class: n.Class()}}
	if n.Class() == hlp.IndirectPeers { // which tides it over while the mark is set or removed
		to[2].Class = hlp.Peers
	}
	return to
}

// fpvFor returns the FPV that counts; or, given a change, the one that did before it.
func (t *told) fpvFor(to recipients, dest hlp.ASN, undo *bus.Change[schema.RecipientDestination, hlp.FPV]) (f maybeFPV) {
	for i := 0; i < len(to) && !f.exists; i++ {
		k := schema.RecipientDestination{Recipient: to[i], Destination: dest}
		if f.FPV, f.exists = t.fpvs.Get(k); undo != nil && undo.Key == k {
			f = maybeFPV{undo.Old, undo.Existed}
		}
	}
	return f
}

func addFPV(u *wire.Update, dest hlp.ASN, f maybeFPV) {
	if f.exists {
		u.FPVs = append(u.FPVs, wire.DestinationFPV{Destination: dest, FPV: f.FPV})
	} else {
		u.ASDown = append(u.ASDown, dest)
	}
}

// queueEverything starts a session from a neighbor that believes nothing.
// It then gets what any other of its class has been told, by the same code.
func (s *hlpStream) queueEverything() {
	class := s.neighbor.Class()
	s.known, s.owesTerms, s.owesEnd = map[hlp.ASN]knownRecord{}, true, true
	for link, lsa := range s.lsas.All() {
		if lsa.To.Includes(class) {
			s.dueLSAs.Push(link, hlp.LSA{})
		}
	}
	for origin, record := range s.records.All() {
		if s.gets(origin, record) {
			s.dueRecords.Push(origin, bus.None{})
		}
	}
	if class == hlp.Mates {
		s.relayEverything()
	}
	s.changeRecipients(s.neighbor.recipients())
}

// changeRecipients brings the neighbor from what its old recipients are told to what the new ones are.
func (s *hlpStream) changeRecipients(to recipients) {
	old := s.to
	s.to = to
	for k := range s.fpvs.All() {
		if slices.Contains(old[:], k.Recipient) || slices.Contains(to[:], k.Recipient) {
			s.dueFPVs.Push(k.Destination, s.fpvFor(old, k.Destination, nil))
		}
	}
	for origin := range s.records.All() {
		s.dueRecords.Push(origin, bus.None{})
	}
}

// gets reports whether a record is for the neighbor. Its own always is, so that it can outbid one from
// before a restart; and so is that of a route that we pass on to it against the export rule.
func (s *hlpStream) gets(origin hlp.ASN, record hlp.FloodedRecord) bool {
	n := s.neighbor
	return record.To.Includes(n.Class()) || origin == n.ASN || s.fpvFor(s.to, origin, nil).CanLoop(n.Relation.Reverse())
}

// noteKnown reports whether the record is news to the neighbor. An older one is if it takes back what we had sent.
func (s *hlpStream) noteKnown(origin hlp.ASN, record hlp.Record, fromUs bool) bool {
	known := s.known[origin]
	news := record.Supersedes(known.Record) || fromUs && known.fromUs && record != known.Record && record.Sequence != 0
	if news {
		s.known[origin] = knownRecord{record, fromUs}
	}
	return news
}

func (s *hlpStream) backlog() int {
	return s.dueLSAs.Len() + s.dueFPVs.Len() + s.dueRecords.Len() + s.relayBacklog()
}

func (s *hlpStream) next() (data []byte, more bool) {
	var updates []*wire.Update
	if s.neighbor.Relation == hlp.Internal {
		updates = s.nextRelayed()
	}
	for _, u := range append(updates, new(s.nextUpdate())) {
		data = u.Append(data)
		tally(&s.neighbor.sent, u)
	}
	return data, s.backlog() > 0 && s.fpvs.Complete()
}

func (s *hlpStream) nextUpdate() (u wire.Update) {
	class, room := s.neighbor.Class(), updateRows
	if s.owesTerms {
		s.ours, s.owesTerms = s.ourTerms(), false
		u.Terms = &s.ours
	}
	for ; room > 0 && s.dueLSAs.Len() > 0; room-- {
		link, believed := s.dueLSAs.Pop()
		if flooded, _ := s.lsas.Get(link); flooded.For(class) != believed {
			u.LSAs = append(u.LSAs, wire.LinkLSA{Link: link, LSA: flooded.For(class)})
		}
	}
	// Half a table might have a class's FPV, and lack the one that replaces it for this neighbor.
	for ; room > 0 && s.dueFPVs.Len() > 0 && s.fpvs.Complete(); room-- {
		dest, believed := s.dueFPVs.Pop()
		if f := s.fpvFor(s.to, dest, nil); f != believed {
			if addFPV(&u, dest, f); f.CanLoop(s.neighbor.Relation.Reverse()) {
				s.dueRecords.Push(dest, bus.None{})
			}
		}
	}
	for size := 0; room > 0 && size < updateBytes && s.dueRecords.Len() > 0; room-- {
		origin, _ := s.dueRecords.Pop()
		if r, _ := s.records.Get(origin); s.gets(origin, r) && s.noteKnown(origin, r.Record, true) {
			u.Records = append(u.Records, wire.OriginRecord{Origin: origin, Record: r.Record})
			size += r.Prefixes.Size()
		}
	}
	if s.owesEnd && s.backlog() == 0 && s.lsas.Complete() && s.records.Complete() && s.fpvs.Complete() {
		u.End, s.owesEnd = true, false
	}
	return u
}
