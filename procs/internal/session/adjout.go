package session

import (
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/flat"
	"hlpr/ipc"
)

// An update closes at either limit. A session has one on its way at a time.
const (
	updateRows  = 2048
	updateBytes = 64 << 10
)

// told is what the neighbors are to be told. All sessions share it.
type told struct {
	lsas    *ipc.Replica[hlp.Link, hlp.FloodedLSA]
	records *ipc.Replica[hlp.ASN, hlp.FloodedRecord]
	fpvs    *ipc.Replica[ipc.ClassDestination, hlp.FPV]
}

// adjOut is how far one neighbor lags behind told: the keys that have changed, each with what the
// neighbor still believes. So a backlog is bounded, and a change that is undone in time is never sent.
type adjOut struct {
	dueLSAs    flat.Queue[hlp.Link, hlp.LSA]
	dueFPVs    flat.Queue[hlp.ASN, maybeFPV]
	dueRecords flat.Queue[hlp.ASN, ipc.None]
	known      map[hlp.ASN]hlp.Record // the records that the neighbor has sent or been sent

	owesTerms, owesEnd bool
	writing            bool
	notBefore          time.Time
}

type maybeFPV struct {
	hlp.FPV
	exists bool
}

func (p *process) followTold() {
	p.lsas = ipc.Watch(p.node, ipc.LSAs, func(c ipc.Change[hlp.Link, hlp.FloodedLSA]) {
		for n, s := range p.streams {
			if old := c.Old.For(n.Class()); old != c.New.For(n.Class()) {
				s.dueLSAs.Push(c.Key, old)
			}
		}
	}).Relay(ipc.ToldLSAs)
	p.records = ipc.Watch(p.node, ipc.Records, func(c ipc.Change[hlp.ASN, hlp.FloodedRecord]) {
		for n, s := range p.streams {
			if n.gets(c.Key, c.New) {
				s.dueRecords.Push(c.Key, ipc.None{})
			}
		}
	}).Relay(ipc.ToldRecords)
	p.fpvs = ipc.Watch(p.node, ipc.FPVs, func(c ipc.Change[ipc.ClassDestination, hlp.FPV]) {
		for n, s := range p.streams {
			if c.Key.Class == n.Class() {
				s.dueFPVs.Push(c.Key.Destination, maybeFPV{c.Old, c.Existed})
			}
		}
	}).Relay(ipc.ToldFPVs)
}

// queueEverything starts a session from a neighbor that believes nothing.
// It then gets what any other of its class has been told, by the same code.
func (s *stream) queueEverything() {
	class := s.neighbor.Class()
	s.known, s.owesTerms, s.owesEnd = map[hlp.ASN]hlp.Record{}, true, true
	for link, lsa := range s.lsas.All() {
		if lsa.To.Includes(class) {
			s.dueLSAs.Push(link, hlp.LSA{})
		}
	}
	for origin, record := range s.records.All() {
		if s.neighbor.gets(origin, record) {
			s.dueRecords.Push(origin, ipc.None{})
		}
	}
	for k := range s.fpvs.All() {
		if k.Class == class {
			s.dueFPVs.Push(k.Destination, maybeFPV{})
		}
	}
}

// changeClass brings a neighbor from what its old class was told to what its new one is.
func (s *stream) changeClass(old hlp.Audience) {
	for k := range s.fpvs.All() {
		if k.Class == old || k.Class == s.neighbor.Class() {
			believed, exists := s.fpvs.Get(ipc.ClassDestination{Class: old, Destination: k.Destination})
			s.dueFPVs.Push(k.Destination, maybeFPV{believed, exists})
		}
	}
	for origin := range s.records.All() {
		s.dueRecords.Push(origin, ipc.None{})
	}
}

// gets reports whether a record is for a neighbor. Its own always is, so that it can outbid one from
// before a restart.
func (n *neighbor) gets(origin hlp.ASN, record hlp.FloodedRecord) bool {
	return record.To.Includes(n.Class()) || origin == n.ASN
}

// noteKnown reports whether the record is news to the neighbor.
func (s *stream) noteKnown(origin hlp.ASN, record hlp.Record) bool {
	news := record.Supersedes(s.known[origin])
	if news {
		s.known[origin] = record
	}
	return news
}

func (s *stream) backlog() int { return s.dueLSAs.Len() + s.dueFPVs.Len() + s.dueRecords.Len() }

// send hands the writer the next update, if it is idle.
func (s *stream) send(now time.Time) {
	if s.writing || now.Before(s.notBefore) {
		return
	}
	u := s.nextUpdate()
	data := u.Append(nil)
	if len(data) == 0 {
		if s.backlog() > 0 {
			s.node.Wake()
		}
		return
	}
	tally(&s.neighbor.sent, &u)
	s.writing = true
	s.conn.send(data, func() { s.node.Post(func() { s.writing = false }) })

	if interval := s.settings.UpdateInterval; interval > 0 && s.backlog() == 0 {
		s.notBefore = now.Add(interval)
		time.AfterFunc(interval, s.node.Wake)
	}
}

func (s *stream) nextUpdate() (u wire.Update) {
	class, room := s.neighbor.Class(), updateRows
	if s.owesTerms {
		u.Terms, s.owesTerms = new(s.neighbor.ourTerms()), false
	}
	for ; room > 0 && s.dueLSAs.Len() > 0; room-- {
		link, believed := s.dueLSAs.Pop()
		if flooded, _ := s.lsas.Get(link); flooded.For(class) != believed {
			u.LSAs = append(u.LSAs, wire.LinkLSA{Link: link, LSA: flooded.For(class)})
		}
	}
	for ; room > 0 && s.dueFPVs.Len() > 0; room-- {
		dest, believed := s.dueFPVs.Pop()
		switch fpv, exists := s.fpvs.Get(ipc.ClassDestination{Class: class, Destination: dest}); {
		case believed == maybeFPV{fpv, exists}:
		case exists:
			u.FPVs = append(u.FPVs, wire.DestinationFPV{Destination: dest, FPV: fpv})
		default:
			u.ASDown = append(u.ASDown, dest)
		}
	}
	for size := 0; room > 0 && size < updateBytes && s.dueRecords.Len() > 0; room-- {
		origin, _ := s.dueRecords.Pop()
		if r, _ := s.records.Get(origin); s.neighbor.gets(origin, r) && s.noteKnown(origin, r.Record) {
			u.Records = append(u.Records, wire.OriginRecord{Origin: origin, Record: r.Record})
			size += r.Prefixes.Size()
		}
	}
	if s.owesEnd && s.backlog() == 0 && s.lsas.Complete() && s.records.Complete() && s.fpvs.Complete() {
		u.End, s.owesEnd = true, false
	}
	return u
}
