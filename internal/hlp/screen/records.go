package screen

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
)

// A record that no session has any more is kept, so that a link failure changes nothing in the prefix map.
// Its origin renews it daily, so after a week it is gone for good.
const (
	orphanLife  = 7 * 24 * time.Hour
	mostOrphans = 250_000
)

// A record is shared by all the copies that are equal.
type record struct {
	hlp.Record
	proof
	vouched    bool   // somebody in a position to know has had it
	refuted    bool   // it has yielded to such a source once. Taking it again might change the cones back, for ever
	usurpation string // the detail of that finding, if the record was believed in spite of it
}

var noRecord = &record{}

// A recordCopy is what one session says of one origin.
type recordCopy struct {
	*record
	from     *source
	reported Finding
}

func (a *as) copyFrom(from *source) *recordCopy {
	if at := slices.IndexFunc(a.copies, func(c *recordCopy) bool { return c.from == from }); at >= 0 {
		return a.copies[at]
	}
	return nil
}

func (a *as) believed() *record {
	if a.kept == nil {
		return noRecord
	}
	return a.kept
}

func (a *as) intern(r hlp.Record) *record {
	if at := slices.IndexFunc(a.copies, func(c *recordCopy) bool { return c.record != nil && c.Record == r }); at >= 0 {
		return a.copies[at].record
	} else if a.believed().Record == r {
		return a.kept
	}
	return &record{Record: r}
}

// bearsOnLinks reports whether links may be judged otherwise by one record than by another.
func bearsOnLinks(a, b *record) bool { return a.Providers != b.Providers || a.Keys != b.Keys }

// HearRecord notes a neighbor's copy of a record; the zero Record says that its session has gone.
func (s *Screen) HearRecord(session hlp.Session, origin hlp.ASN, r hlp.Record) {
	from, a := s.source(session), s.as(origin)
	c := a.copyFrom(from)
	s.touchRecord(a)
	if c == nil {
		c = &recordCopy{from: from}
		a.copies = append(a.copies, c)
	} else if bearsOnLinks(c.record, a.believed()) {
		s.touchAround(a)
	}
	if r == (hlp.Record{}) {
		a.copies = slices.DeleteFunc(a.copies, func(other *recordCopy) bool { return other == c })
		s.withdrawn = append(s.withdrawn, func() { s.judge(from, hlp.Claim{Kind: hlp.RecordClaim, AS: origin}, &c.reported, Finding{}) })
		return
	}
	if c.record == a.kept && a.kept != nil && a.kept.Supersedes(r) {
		a.retracted = a.kept
	}
	c.record = a.intern(r)
	if bearsOnLinks(c.record, a.believed()) {
		s.touchAround(a)
	}
}

// Adopt takes a record as believed: our own, or one from before a restart.
func (s *Screen) Adopt(origin hlp.ASN, r hlp.Record) {
	a := s.as(origin)
	s.keep(a, a.intern(r))
	a.kept.vouched = true
	s.touchRecord(a)
}

func (s *Screen) keep(a *as, r *record) {
	before := a.believed()
	a.kept = r
	if before != a.believed() && (bearsOnLinks(before, a.believed()) || before.Chain != a.believed().Chain) {
		s.touchAround(a)
	}
}

// known returns the record by which a session's links are judged. Its own copy counts if that is newer:
// a customer's record passes only with a link to that customer, and the link only with the record.
func (s *Screen) known(a *as, from *source) *record {
	if c := a.copyFrom(from); c != nil && a.asn != s.self && c.Supersedes(a.believed().Record) && !s.inspectRecord(a, c).blocks() {
		return c.record
	}
	return a.believed()
}

// inspectRecord finds what is wrong with a copy, wherever its origin stands.
func (s *Screen) inspectRecord(a *as, c *recordCopy) Finding {
	switch {
	case c.from.stub && a.asn != c.from.asn && a.asn != s.self:
		return Finding{Reason: FromStub}
	case s.premature(a, c.Sequence):
		return Finding{Reason: FromFuture}
	}
	if finding := s.authenticate(a, c.record); finding.Reason != "" || c.record == a.kept {
		return finding
	}
	return s.checkSuccession(c.record)
}

// beyond reports whether a customer speaks of an AS outside its cone.
func (a *as) beyond(from *source) bool { return from.customer && !a.inConeOf(from) }

// hearsay reports whether a customer speaks of an AS outside its cone, of which others know better. It may
// if nobody does, since a record goes with a route that is passed up by exception.
func (s *Screen) hearsay(a *as, from *source) bool {
	if !a.beyond(from) {
		return false
	}
	for _, other := range s.sources {
		if other.up && other.asn == a.asn {
			return true
		}
	}
	return len(a.cones) > 0 || slices.ContainsFunc(a.copies, func(c *recordCopy) bool { return c.from.asn != 0 && !a.beyond(c.from) })
}

func (s *Screen) reviewRecord(a *as) {
	if a.asn == s.self {
		s.reviewOwn(a)
		return
	}
	if a.kept != nil && (s.abandoned(a) || s.authenticate(a, a.kept).blocks()) {
		s.keep(a, nil)
	} else if a.kept != nil && s.discredited(a) {
		a.kept.refuted = true
		s.keep(a, nil)
	}
	a.retracted = nil
	for _, c := range a.copies {
		if c.from.asn == 0 || !c.Supersedes(a.believed().Record) {
			continue
		} else if finding := s.judgeCopy(a, c); !finding.blocks() {
			s.keep(a, c.record)
			if finding.Reason == Usurped {
				c.usurpation = finding.Detail
			}
		}
	}
	for _, c := range a.copies {
		var finding Finding
		if c.from.asn != 0 && !a.believed().Supersedes(c.Record) {
			finding = s.judgeCopy(a, c)
		}
		c.vouched = c.vouched || c.from.asn != 0 && !a.beyond(c.from)
		s.judge(c.from, hlp.Claim{Kind: hlp.RecordClaim, AS: a.asn}, &c.reported, finding)
	}
	if a.kept != a.told {
		if a.told != nil && !a.believed().Supersedes(a.told.Record) {
			s.out.Record(a.asn, hlp.Record{})
		}
		a.told = a.kept
		if a.kept != nil {
			s.out.Record(a.asn, a.kept.Record)
		}
	}
	s.prune(a)
}

// discredited reports whether the believed record is to yield even to an older one. It is if all who had it have taken it
// back; or if only customers outside whose cones it lies have had it, and they have gone or somebody knows better.
func (s *Screen) discredited(a *as) bool {
	held, credible := false, false
	for _, c := range a.copies {
		if c.record == a.kept {
			held, credible = true, credible || !s.hearsay(a, c.from)
		}
	}
	return a.retracted == a.kept && !held || !a.kept.vouched && !credible
}

// Claimants returns the origins of the rejected records that cover an address.
func (s *Screen) Claimants(addr netip.Addr) (origins []hlp.ASN) {
	covers := func(c *recordCopy) bool {
		return c.reported.blocks() && slices.ContainsFunc(slices.Collect(c.Prefixes.All()), func(p netip.Prefix) bool { return p.Contains(addr) })
	}
	for _, a := range s.ases {
		if slices.ContainsFunc(a.copies, covers) {
			origins = append(origins, a.asn)
		}
	}
	slices.Sort(origins)
	return origins
}

func (s *Screen) judgeCopy(a *as, c *recordCopy) Finding {
	finding := s.inspectRecord(a, c)
	if !finding.blocks() && c.record != a.kept && (s.hearsay(a, c.from) || c.refuted && a.beyond(c.from)) {
		return Finding{Reason: OutsideCone}
	}
	return finding
}

func (s *Screen) abandoned(a *as) bool {
	if orphan := len(a.copies) == 0; orphan && a.orphaned.IsZero() {
		a.orphaned, s.orphans = s.now, s.orphans+1
	} else if !orphan && !a.orphaned.IsZero() {
		a.orphaned, s.orphans = time.Time{}, s.orphans-1
	}
	if a.orphaned.IsZero() {
		return false
	} else if end := a.orphaned.Add(orphanLife); s.now.Before(end) && s.orphans <= mostOrphans {
		s.revisit(a, end)
		return false
	}
	a.orphaned, s.orphans = time.Time{}, s.orphans-1
	return true
}

// reviewOwn passes on what others say of us, so that it is outbid. Of a forgery, only the number passes.
func (s *Screen) reviewOwn(a *as) {
	for _, c := range a.copies {
		var finding Finding
		if own := a.believed(); c.Supersedes(own.Record) {
			finding = s.inspectRecord(a, c)
			switch {
			case finding.Reason == FromFuture:
			case finding.blocks():
				s.out.Record(a.asn, hlp.Record{Sequence: c.Sequence, Statement: own.Statement})
			default:
				s.out.Record(a.asn, c.Record)
			}
			if s.Alone && a.kept != nil && c.Statement != own.Statement && finding.Reason != FromFuture {
				finding = Finding{Reason: NotOurs}
			}
		}
		s.judge(c.from, hlp.Claim{Kind: hlp.RecordClaim, AS: a.asn}, &c.reported, finding)
	}
}
