// Package decision selects a route to each destination AS, and decides what neighbors are told.
//
// Each neighbor offers at most one route to a destination: its FPV if it sent one, and otherwise what
// link state suggests through it. An [Algorithm] picks among these. Export then follows the relations:
// customers hear of every route, peers of customer routes, providers of none (link state tells them).
//
// Customers that have our link state can work out a route of ours for themselves. They get an FPV only
// where that would mislead them, so an FPV is a correction to link state. With cost hiding, a
// correction is sent only when what they believe is off by more than the threshold.
//
// The input methods only take notes; [Engine.Settle] reworks the destinations that they touched.
// The package imports hlp, and does no I/O.
package decision

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// Config is the policy of one AS.
type Config struct {
	Self      hlp.ASN
	Scope     hlp.Scope
	Threshold hlp.Threshold
	Audience  hlp.Audience // the classes of which we have neighbors, up or not
	Algorithm Algorithm    // Standard if nil
}

// An Engine is the decision process of one AS.
type Engine struct {
	Config
	// WarmingUp says that the router has just started, and that the first routes it hears may not be the
	// best. While it is set, no improvement on an FPV is hidden, so that a start leaves true costs behind.
	WarmingUp bool

	neighbors
	destinations flat.Slab[hlp.ASN, destination]
	heard        flat.Lists[heardFPV]
	fpvs         flat.Pool[hlp.FPV]
	offers       flat.Pool[hlp.Offers]

	stale    []flat.Slot
	allStale bool

	ourPath    hlp.Path
	extended   struct{ from, to hlp.Path } // the last path that we put ourselves in front of
	candidates []candidate
	routes     []hlp.Route
	rejected   func(from flat.Slot, tag hlp.Tag, fpv hlp.FPV, why Verdict) // set while explaining
}

type destination struct {
	offers  flat.Ref
	heard   flat.List
	told    [len(classes)]flat.Ref
	current flat.Slot // the neighbor in use, plus one
	stale   bool
}

type heardFPV struct {
	from flat.Slot
	fpv  flat.Ref
}

// New returns an engine that knows no route.
func New(c Config) *Engine {
	e := &Engine{ourPath: hlp.PathOf(c.Self)}
	e.Configure(c)
	e.sessions = map[hlp.ASN][]flat.Slot{}
	e.suspended = map[hlp.ASN]bool{}
	e.touch(c.Self)
	return e
}

// Configure changes the policy, but for its AS number.
func (e *Engine) Configure(c Config) {
	if c.Algorithm == nil {
		c.Algorithm = Standard{}
	}
	e.Config, e.allStale = c, true
}

// SetOffers notes what link state suggests for a destination.
func (e *Engine) SetOffers(dest hlp.ASN, offers hlp.Offers) {
	at := e.destinations.Ensure(dest)
	if d := e.destinations.At(at); e.offers.Replace(&d.offers, offers) {
		e.markStale(at)
	}
}

// Hear notes a neighbor's FPV. It counts only while the neighbor is up, and may arrive before it is.
func (e *Engine) Hear(from netip.Addr, dest hlp.ASN, fpv hlp.FPV) {
	n, d := e.byAddress.Ensure(from), e.touch(dest)
	h := e.heard.Find(d.heard, func(h *heardFPV) bool { return h.from == n })
	if h == nil {
		h = e.heard.Push(&d.heard, heardFPV{from: n})
	}
	e.fpvs.Replace(&h.fpv, fpv)
}

// Forget notes that a neighbor has withdrawn its FPV.
func (e *Engine) Forget(from netip.Addr, dest hlp.ASN) {
	e.forget(e.byAddress.Ensure(from), e.destinations.Ensure(dest))
	e.touch(dest)
}

// Flush forgets all the FPVs of one neighbor.
func (e *Engine) Flush(from netip.Addr) {
	n := e.byAddress.Ensure(from)
	for at := range e.destinations.All() {
		e.forget(n, at)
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
	// Announce and Withdraw change what a class of neighbor is told.
	Announce(to hlp.Audience, dest hlp.ASN, fpv hlp.FPV)
	Withdraw(to hlp.Audience, dest hlp.ASN)
}

// Settle works off the inputs.
func (e *Engine) Settle(out Output) {
	if self, _ := e.destinations.Find(e.Self); e.destinations.At(self).stale || e.allStale {
		e.findPeersAbove(e.destinations.At(self))
	}
	if e.allStale {
		for at := range e.destinations.All() {
			e.markStale(at)
		}
	}
	for _, at := range e.stale {
		e.decide(at, out)
	}
	e.stale, e.allStale = nil, false
}

func (e *Engine) decide(at flat.Slot, out Output) {
	dest, d := e.destinations.Key(at), e.destinations.At(at)
	d.stale = false
	if dest == e.Self {
		e.exportSelf(d, out)
		return
	}

	suggested := e.gather(d)
	choice, best := e.choose(d)
	out.Route(dest, choice)
	e.export(dest, d, best, suggested, out)

	unused := d.heard == 0 && d.told == [len(classes)]flat.Ref{} && e.offers.Value(d.offers) == hlp.Offers{}
	if unused {
		e.offers.Release(d.offers)
		e.destinations.Free(at)
	}
}

// Choice returns the choice for a destination, as of the last Settle.
func (e *Engine) Choice(dest hlp.ASN) hlp.Choice {
	at, known := e.destinations.Find(dest)
	if !known || dest == e.Self {
		return hlp.Choice{}
	}
	d := e.destinations.At(at)
	e.gather(d)
	choice, _ := e.choose(d)
	return choice
}
