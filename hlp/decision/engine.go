// Package decision selects a route to each destination AS, and decides what neighbors are told.
//
// Each session offers at most one route to a destination: the neighbor's FPV if it sent one, and
// otherwise what link state suggests through it. Import policy edits or rejects it, and a ranking
// algorithm picks among the rest. Export then follows the relations: customers hear of every route, peers and
// providers of customer routes.
//
// Providers, and customers that have our link state, can work out a route of ours for themselves. They
// get an FPV only where that would mislead them, so an FPV is a correction to link state. That is why no
// policy can leave a neighbor pointing into a black hole. With cost hiding, a correction is sent only
// when what they believe is off by more than the threshold.
//
// The routers of one AS see each other's sessions, after import policy, and so select the same route.
// Each then forwards by the nearest exit that is as good.
//
// The input methods only take notes; [Engine.Settle] reworks the destinations that they touched.
// The package imports hlp, policy and rank, and does no I/O.
package decision

import (
	"math"
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/internal/flat"
	"hlpr/internal/hlp/pick"
)

// An Engine is the decision process of one router.
type Engine struct {
	settings
	// WarmingUp says that the router has just started, and that the first routes it hears may not be the
	// best. While it is set, no improvement on an FPV is hidden, so that a start leaves true costs behind.
	WarmingUp bool

	neighbors
	destinations flat.Slab[hlp.ASN, destination]
	heard        flat.Lists[heardFPV]
	extras       flat.Lists[extraFPV]
	recipients   flat.Pool[hlp.Recipient]
	fpvs         flat.Pool[hlp.FPV]
	reaches      flat.Pool[hlp.Reach]
	statements   map[hlp.ASN]hlp.Statement
	invalid      map[hlp.ASN]hlp.Prefixes
	detoured     map[hlp.ASN][]keptDetour // in order
	inUse        map[hlp.ASN]carriers
	askedOfCone  map[hlp.ASN]bool // the destinations whose choice depends on who else is in our cone
	restless     restlessness

	stale               []flat.Slot
	allStale, revealing bool

	ourPath  hlp.Path
	extended struct{ from, to hlp.Path } // the last path that we put ourselves in front of
	work     study
	picker   pick.Picker
}

type destination struct {
	reach   flat.Ref
	heard   flat.List
	told    [len(classes)]flat.Ref
	extras  flat.List // what is told to other recipients than a class
	current flat.Slot // the session that stays among equals, plus one
	stale   bool
}

type heardFPV struct {
	from    flat.Slot
	fpv     flat.Ref
	offense uint8 // as last reported; an index into offenses
}

// New returns an engine that knows no route.
func New(c Config) *Engine {
	e := &Engine{
		ourPath: hlp.PathOf(c.Self), neighbors: newNeighbors(),
		statements: map[hlp.ASN]hlp.Statement{hlp.Outside: {Prefixes: hlp.DefaultRoutes}}, invalid: map[hlp.ASN]hlp.Prefixes{},
		detoured: map[hlp.ASN][]keptDetour{}, askedOfCone: map[hlp.ASN]bool{}, inUse: map[hlp.ASN]carriers{},
	}
	e.picker.InUse = e.carries
	e.Configure(c)
	e.touch(c.Self)
	return e
}

// SetReach notes what link state knows of a destination.
func (e *Engine) SetReach(dest hlp.ASN, reach hlp.Reach) {
	at := e.destinations.Ensure(dest)
	d := e.destinations.At(at)
	wasInCone := e.reaches.Value(d.reach).InCone
	if e.reaches.Replace(&d.reach, reach) {
		e.markStale(at)
	}
	if wasInCone != reach.InCone && len(e.askedOfCone) > 0 {
		for other := range e.askedOfCone {
			e.touch(other)
		}
		clear(e.askedOfCone)
	}
}

// SetStatement notes what an AS says of itself in the prefix map.
func (e *Engine) SetStatement(origin hlp.ASN, s hlp.Statement) {
	if origin == hlp.Outside {
		return
	}
	providers := e.statements[origin].Providers
	e.statements[origin] = s
	if s == (hlp.Statement{}) {
		delete(e.statements, origin)
	}
	if at, known := e.destinations.Find(origin); known {
		e.markStale(at)
	}
	e.allStale = e.allStale || providers != s.Providers && len(e.sessions[origin]) > 0
}

// SetInvalid notes the prefixes that an AS has no right to originate. No route carries them.
func (e *Engine) SetInvalid(origin hlp.ASN, prefixes hlp.Prefixes) {
	if prefixes != e.invalid[origin] {
		e.invalid[origin] = prefixes
		if prefixes.Size() == 0 {
			delete(e.invalid, origin)
		}
		e.touch(origin)
	}
}

// Hear notes a neighbor's FPV. It counts only while the session is up, and may arrive before it is.
func (e *Engine) Hear(from hlp.Session, dest hlp.ASN, fpv hlp.FPV) {
	n, d := e.bySession.Ensure(from), e.touch(dest)
	h := e.heardFrom(d, n)
	if h == nil {
		h = e.heard.Push(&d.heard, heardFPV{from: n})
	}
	e.fpvs.Replace(&h.fpv, fpv)
}

func (e *Engine) heardFrom(d *destination, n flat.Slot) *heardFPV {
	return e.heard.Find(d.heard, func(h *heardFPV) bool { return h.from == n })
}

// Forget notes that a neighbor has withdrawn its FPV.
func (e *Engine) Forget(from hlp.Session, dest hlp.ASN) {
	e.forget(e.bySession.Ensure(from), e.destinations.Ensure(dest))
	e.touch(dest)
}

// Flush forgets all that was heard on one session.
func (e *Engine) Flush(from hlp.Session) {
	n := e.bySession.Ensure(from)
	for at := range e.destinations.All() {
		e.forget(n, at)
	}
	for k := range e.matesTold {
		if from == (hlp.Session{Neighbor: k.by.Neighbor}) {
			e.ForgetMate(k.by, k.dest)
		}
	}
}

func (e *Engine) forget(n, at flat.Slot) {
	if h, found := e.heard.Delete(&e.destinations.At(at).heard, func(h *heardFPV) bool { return h.from == n }); found {
		e.fpvs.Release(h.fpv)
		e.markStale(at)
	}
}

func (e *Engine) touch(dest hlp.ASN) *destination {
	at := e.destinations.Ensure(dest)
	e.markStale(at)
	return e.destinations.At(at)
}

func (e *Engine) markStale(at flat.Slot) {
	if d := e.destinations.At(at); !d.stale {
		d.stale = true
		e.stale = append(e.stale, at)
	}
}

// Output receives what follows from the inputs.
type Output interface {
	// Route gives the choice for a destination; the zero Choice if there is no route. It may be no change.
	Route(dest hlp.ASN, choice hlp.Choice)
	// Detour gives one prefix another choice than its origin has, which may be the zero Choice. Rejoin ends that.
	Detour(p hlp.OriginPrefix, choice hlp.Choice)
	Rejoin(p hlp.OriginPrefix)
	// Announce and Withdraw change what is told.
	Announce(to hlp.Recipient, dest hlp.ASN, fpv hlp.FPV)
	Withdraw(to hlp.Recipient, dest hlp.ASN)
	// Reject says that an FPV is one that an honest neighbor does not send, or with no verdict that it no longer is.
	// Nothing is said of one that is withdrawn.
	Reject(from netip.Addr, dest hlp.ASN, why Verdict)
	// Damp says what is done about a destination that oscillates. The zero Damping says that it is over.
	Damp(dest hlp.ASN, damping Damping)
}

// Settle works off the inputs. Call it every few seconds even without any, so that dampings can end.
func (e *Engine) Settle(now time.Time, out Output) { e.SettleSome(now, math.MaxInt, out) }

// SettleSome is Settle for at most limit destinations. It reports whether more remain.
func (e *Engine) SettleSome(now time.Time, limit int, out Output) (more bool) {
	e.expireDampings(now, out)
	if self, _ := e.destinations.Find(e.Self); e.destinations.At(self).stale || e.allStale {
		e.surveyNeighbors(e.destinations.At(self))
	}
	if e.allStale {
		for at := range e.destinations.All() {
			e.markStale(at)
		}
		e.allStale = false
	}
	for ; limit > 0 && len(e.stale) > 0; limit-- { // a destination that is damped comes round again
		at := e.stale[0]
		e.stale = e.stale[1:]
		e.decide(now, at, out)
	}
	if len(e.stale) > 0 {
		return true
	}
	e.stale, e.revealing = nil, false
	return false
}

func (e *Engine) decide(now time.Time, at flat.Slot, out Output) {
	dest, d := e.destinations.Key(at), e.destinations.At(at)
	d.stale = false
	s := e.study(dest, d, nil)
	if dest != e.Self {
		out.Route(dest, s.choice)
		e.publishDetours(s, out)
	}
	for _, o := range s.offenses {
		o.heard.offense = o.offense
		out.Reject(e.bySession.Key(o.heard.from).Neighbor, dest, offenses[o.offense])
	}
	e.export(s, out)
	if e.watch(now, s, out) {
		e.markStale(at)
		return
	}

	unused := d.heard == 0 && d.extras == 0 && d.told == [len(classes)]flat.Ref{} && s.reach == hlp.Reach{}
	if unused && dest != e.Self && (dest != hlp.Outside || !e.border) {
		e.reaches.Release(d.reach)
		e.destinations.Free(at)
	}
}

// Choice returns the choice for a destination as of the last Settle; or for one of its prefixes, if that is set.
func (e *Engine) Choice(p hlp.OriginPrefix) hlp.Choice {
	at, known := e.destinations.Find(p.Origin)
	if !known || p.Origin == e.Self {
		return hlp.Choice{}
	}
	s := e.study(p.Origin, e.destinations.At(at), nil)
	if d := s.detourFor(p.Prefix); d != nil {
		return d.choice
	}
	return s.choice
}
