// Package screen stands between the neighbors and the link-state base and the prefix map. It lets through the
// links and records that a neighbor is in a position to vouch for, and says why it holds back the others.
//
// What is held back is kept, and passes as soon as whatever it lacks has come, in any order. The input
// methods only take notes; [Screen.Settle] reworks the ASes that they touched.
//
// The package imports hlp, wire and pki, and does no I/O.
package screen

import (
	"maps"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/internal/hlp/pki"
)

// A Screen is that of one router.
type Screen struct {
	self hlp.ASN
	Settings
	sources map[hlp.Session]*source
	ases    map[hlp.ASN]*as
	aspas   map[hlp.ASN]hlp.Path

	staleLinks, staleRecords []*as
	withdrawn                []func()          // what is left to say of copies that have gone
	refused                  []func()          // and of those that there was no room for
	due                      map[*as]time.Time // when time alone changes a judgement
	nextDue                  time.Time
	orphans                  int

	now time.Time
	out Output
}

// Settings are a router's choices.
type Settings struct {
	Anchors *pki.Anchors // nil if signatures are not checked
	Enforce bool         // what fails that check is held back, and not only reported
	Alone   bool         // no other router speaks for our AS
}

// Output receives what follows from the inputs.
type Output interface {
	// Link passes on a neighbor's copy of an LSA. The zero LSA takes it back.
	Link(from hlp.Session, link hlp.Link, lsa hlp.LSA)
	// Record passes on the record to believe; the zero Record takes it back. For our own AS it is one to outbid.
	Record(origin hlp.ASN, record hlp.Record)
	// Judge says what is wrong with a claim; with the zero Finding, that nothing is any more.
	Judge(hlp.Claim, Finding)
	// Progress is called with each check of a signature, of which one Settle may have very many.
	Progress()
}

// A source is a session. It keeps its last adjacency, since its rows outlast that for a moment.
type source struct {
	hlp.Session
	standing
	crowdedOut map[hlp.Link]bool
}

type standing struct {
	asn      hlp.ASN // zero until it has been up
	customer bool
	stub     bool
	up       bool
}

type as struct {
	asn      hlp.ASN
	up, down []*linkCopy // to its providers, and to its customers
	cones    []*source   // the customers that have it in their cone, by their own word

	copies    []*recordCopy
	kept      *record // the one that is believed; it outlasts the session that brought it
	told      *record
	retracted *record   // a session has replaced this with an older one
	orphaned  time.Time // since when no session has had a copy

	linksStale, recordStale bool
}

// New returns the screen of an AS.
func New(self hlp.ASN) *Screen {
	return &Screen{
		self: self, sources: map[hlp.Session]*source{}, ases: map[hlp.ASN]*as{}, aspas: map[hlp.ASN]hlp.Path{}, due: map[*as]time.Time{},
	}
}

// Configure changes the settings.
func (s *Screen) Configure(settings Settings) {
	if settings != s.Settings {
		s.Settings = settings
		s.touchIf(func(*as) bool { return true })
	}
}

// SetNeighbor notes that a session is up, or has changed. The zero Adjacency says that it is down.
func (s *Screen) SetNeighbor(session hlp.Session, adj hlp.Adjacency) {
	from := s.source(session)
	next := standing{adj.ASN, adj.Relation == hlp.Customer, adj.Stub, true}
	from.up = adj.ASN != 0
	if !from.up || from.standing == next {
		return
	}
	from.standing = next
	s.touchIf(func(a *as) bool {
		return a.copyFrom(from) != nil || slices.ContainsFunc(a.up, func(l *linkCopy) bool { return l.from == from })
	})
}

// SetASPA notes the providers that a customer has authorized in the RPKI, or that it has no such record.
func (s *Screen) SetASPA(customer hlp.ASN, providers hlp.Path, exists bool) {
	s.aspas[customer] = providers
	if !exists {
		delete(s.aspas, customer)
	}
	if a := s.ases[customer]; a != nil {
		s.touchLinks(a)
	}
}

func (s *Screen) source(session hlp.Session) *source {
	if s.sources[session] == nil {
		s.sources[session] = &source{Session: session, crowdedOut: map[hlp.Link]bool{}}
	}
	return s.sources[session]
}

func (s *Screen) as(asn hlp.ASN) *as {
	if s.ases[asn] == nil {
		s.ases[asn] = &as{asn: asn}
	}
	return s.ases[asn]
}

func (s *Screen) touchIf(concerned func(*as) bool) {
	for _, a := range s.ases {
		if concerned(a) {
			s.touchLinks(a)
			s.touchRecord(a)
		}
	}
}

func (s *Screen) touchLinks(a *as) {
	if !a.linksStale {
		a.linksStale, s.staleLinks = true, append(s.staleLinks, a)
	}
}

func (s *Screen) touchRecord(a *as) {
	if !a.recordStale {
		a.recordStale, s.staleRecords = true, append(s.staleRecords, a)
	}
}

// touchAround is for when an AS names other providers, or other keys.
func (s *Screen) touchAround(a *as) {
	s.touchLinks(a)
	for _, l := range a.down {
		s.touchLinks(l.customer)
	}
}

func (s *Screen) revisit(a *as, at time.Time) {
	if earlier, due := s.due[a]; !due || at.Before(earlier) {
		s.due[a] = at
	}
	if s.nextDue.IsZero() || at.Before(s.nextDue) {
		s.nextDue = at
	}
}

func (s *Screen) touchDue() {
	if s.nextDue.IsZero() || s.now.Before(s.nextDue) {
		return
	}
	s.nextDue = time.Time{}
	maps.DeleteFunc(s.due, func(a *as, at time.Time) bool {
		if s.now.Before(at) {
			s.revisit(a, at)
			return false
		}
		s.touchAround(a)
		s.touchRecord(a)
		return true
	})
}

// Settle works off the inputs. Call it every few seconds even without any, since certificates expire.
func (s *Screen) Settle(now time.Time, out Output) {
	s.now, s.out = now, out
	for _, report := range append(s.withdrawn, s.refused...) {
		report()
	}
	s.withdrawn, s.refused = nil, nil
	for s.touchDue(); len(s.staleLinks)+len(s.staleRecords) > 0; {
		s.reviewLinks()
		records := s.staleRecords
		s.staleRecords = nil
		for _, a := range records {
			a.recordStale = false
			s.reviewRecord(a)
		}
	}
}

// prune forgets an AS of which nothing is left.
func (s *Screen) prune(a *as) {
	if len(a.up)+len(a.down)+len(a.copies) == 0 && a.kept == nil && a.told == nil && s.ases[a.asn] == a {
		delete(s.ases, a.asn)
		delete(s.due, a)
	}
}
