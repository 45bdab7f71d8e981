package speaker

import (
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/flat"
	"hlpr/internal/procs/session/neighbor"
)

// A session's own update closes at either limit.
const (
	updateRows  = 2048
	updateBytes = 64 << 10
)

// outbound is the sending half of a session.
type outbound struct {
	outbox           // unused while it is in a feed
	feed       *feed // nil while it is not
	singledOut bool  // it has had FPVs of its own
	pace       neighbor.Pace

	records            flat.Queue[hlp.ASN, struct{}]
	known              map[hlp.ASN]knownRecord
	owesTerms, owesEnd bool
}

// A knownRecord is the newest that a neighbor has sent or been sent.
type knownRecord struct {
	hlp.Record
	fromUs bool
}

// ChangeRecord notes that a row of the records has changed.
func (s *Speaker) ChangeRecord(origin hlp.ASN, next hlp.FloodedRecord) {
	for _, x := range s.sessions {
		if x.gets(origin, next) {
			x.queueRecords(origin)
		}
	}
}

func (x *session) queueRecords(origins ...hlp.ASN) {
	for _, origin := range origins {
		x.records.Push(origin, struct{}{})
		x.wake()
	}
}

// queueEverything starts a session from a neighbor that believes nothing but what its outbox says.
func (x *session) queueEverything() {
	if x.class == hlp.Customers || x.class == hlp.Providers { // no other gets LSAs
		for link, lsa := range x.speaker.sources.LSAs.All() {
			if lsa.To.Includes(x.class) {
				x.lsas.Push(link, belief[hlp.LSA]{})
			}
		}
	}
	if x.isInternal() {
		x.relayEverything()
	}
	x.changeRecipients()
}

// changeRecipients brings the neighbor from what its old recipients are told to what those of its class are.
func (x *session) changeRecipients() {
	s, old := x.speaker, x.to
	x.to = recipientsOf(x.class, x.Address)
	for _, to := range []*recipients{&old, &x.to} {
		for k := range s.fpvKeys(to) {
			x.singledOut = x.singledOut || k.Class == 0
			x.fpvs.Push(k.Destination, s.fpvFor(&old, k.Destination, nil))
		}
	}
	for origin, record := range s.sources.Records.All() {
		if x.gets(origin, record) {
			x.queueRecords(origin)
		}
	}
}

// gets reports whether a record is for the neighbor. Its own always is, so that it can outbid one from
// before a restart; and so is that of a route that we pass on to it against the export rule.
func (x *session) gets(origin hlp.ASN, record hlp.FloodedRecord) bool {
	return record.To.Includes(x.class) || origin == x.ASN || x.speaker.fpvFor(&x.to, origin, nil).value.CanLoop(x.Relation.Reverse())
}

// originsToVouchFor returns the destinations of an update's routes that go against the export rule.
func (x *session) originsToVouchFor(u *wire.Update) (origins []hlp.ASN) {
	for _, f := range u.FPVs {
		if f.FPV.CanLoop(x.Relation.Reverse()) {
			origins = append(origins, f.Destination)
		}
	}
	return origins
}

// noteKnown reports whether the record is news to the neighbor. An older one is if it takes back what we had sent.
func (x *session) noteKnown(origin hlp.ASN, record hlp.Record, fromUs bool) bool {
	known := x.known[origin]
	news := record.Supersedes(known.Record) || fromUs && known.fromUs && record != known.Record && record.Sequence != 0
	if news {
		if x.known == nil {
			x.known = map[hlp.ASN]knownRecord{}
		}
		x.known[origin] = knownRecord{record, fromUs}
	}
	return news
}

func (x *session) backlog() int { return x.len() + x.records.Len() + x.relayBacklog() }

func (x *session) owes() bool { return x.owesTerms || x.owesEnd || x.backlog() > 0 }

// serve gives a session a turn for what is its own, and returns the work done.
func (x *session) serve(now time.Time) (work int) {
	if x.isOver() || !x.pace.Wants() {
		return 0
	}
	before := x.backlog()
	if b := x.nextBatch(); len(b.Updates) > 0 {
		x.send(now, b)
	}
	work = max(before-x.backlog(), 1)
	if x.backlog() > x.fpvs.Len() || x.backlog() > 0 && x.speaker.complete.fpvs {
		x.wake()
	}
	if x.feed == nil && x.len() == 0 && !x.singledOut && !x.isInternal() && x.speaker.complete.fpvs {
		x.joinFeed()
	}
	return work
}

func (x *session) nextBatch() *Batch {
	s, b := x.speaker, &Batch{}
	if x.owesTerms {
		x.ours, x.owesTerms = x.handshake.ours.Terms, false
		b.Updates = append(b.Updates, &wire.Update{Terms: new(x.ours)})
	}
	if x.isInternal() {
		b.Updates = append(b.Updates, x.nextRelayed()...)
	}
	u := &wire.Update{}
	room := s.take(&x.outbox, u, updateRows)
	for _, origin := range x.originsToVouchFor(u) {
		x.records.Push(origin, struct{}{})
	}
	for size := 0; room > 0 && size < updateBytes && x.records.Len() > 0; room-- {
		origin, _ := x.records.Pop()
		if r, _ := s.sources.Records.Get(origin); x.gets(origin, r) && x.noteKnown(origin, r.Record, true) {
			u.Records = append(u.Records, wire.OriginRecord{Origin: origin, Record: r.Record})
			size += r.Prefixes.Size()
		}
	}
	if !isEmpty(u) {
		b.Updates = append(b.Updates, u)
	}
	if x.owesEnd && x.backlog() == 0 && s.complete.all {
		b.Updates, x.owesEnd = append(b.Updates, &wire.Update{End: true}), false
	}
	return b
}

func (x *session) send(now time.Time, b *Batch) {
	s := x.speaker
	for _, u := range b.Updates {
		tally(&x.sent, u)
	}
	x.pace.Sent()
	s.out.Send(x.Address, b)
	if !x.isInternal() && (x.backlog() == 0 || !s.complete.fpvs) {
		x.pace.Rest(&s.set.Timers, now, s.config.UpdateInterval, x.wake)
	}
}
