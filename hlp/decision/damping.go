package decision

import (
	"maps"
	"slices"
	"time"

	"hlpr/hlp"
)

// Routes are sure to settle while nobody passes one on against the export rule. Where somebody does, and
// others prefer such routes, there may be no stable state. Only those two kinds of AS can end that, so they
// count how often the route changes, and give up what they do differently: first the preference, which
// costs nobody a route, and then the passing on.
const (
	changesPerStep = 32
	countingTime   = 5 * time.Minute
	dampingTime    = 10 * time.Minute
)

// A Damping is what a router has given up to make a destination settle.
type Damping uint8

// The steps. Each includes the one before.
const (
	PreferencesIgnored Damping = iota + 1
	NothingPassedOn
)

func (d Damping) String() string {
	if d == PreferencesIgnored {
		return "exceptions and rules do not prefer any route"
	}
	return "no route is preferred, or passed on against the export rule"
}

type restlessness struct {
	of        map[hlp.ASN]*history
	sweepAt   time.Time
	pardoning bool
}

type history struct {
	last    hlp.Route
	changes int
	damping Damping
	until   time.Time
}

func (r *restlessness) damping(dest hlp.ASN) Damping {
	if h := r.of[dest]; h != nil {
		return h.damping
	}
	return 0
}

// watch counts a change of route, and reports whether that has made us damp the destination further.
// A change that comes from our own sessions or configuration is no oscillation.
func (e *Engine) watch(now time.Time, s *study, out Output) (damped bool) {
	h := e.restless.of[s.dest]
	if h == nil && s.contended && !e.allStale {
		h = (&history{until: now.Add(countingTime)})
		if e.restless.of == nil {
			e.restless.of = map[hlp.ASN]*history{}
		}
		e.restless.of[s.dest] = h
	}
	if h == nil || h.last == s.best.Route || e.allStale {
		return false
	}
	h.last = s.best.Route
	h.changes++
	if h.changes%changesPerStep != 0 || h.damping == NothingPassedOn {
		return false
	}
	h.damping, h.until = h.damping+1, now.Add(dampingTime)
	out.Damp(s.dest, h.damping)
	return true
}

// pardonAll gives every destination a fresh start at the next Settle.
func (e *Engine) pardonAll() { e.restless.pardoning = true }

func (e *Engine) expireDampings(now time.Time, out Output) {
	const sweepInterval = 10 * time.Second
	r := &e.restless
	if len(r.of) > 0 && (r.pardoning || now.After(r.sweepAt)) {
		for _, dest := range slices.Sorted(maps.Keys(r.of)) {
			if h := r.of[dest]; r.pardoning || now.After(h.until) {
				delete(r.of, dest)
				if h.damping != 0 {
					out.Damp(dest, 0)
					e.touch(dest)
				}
			}
		}
		r.sweepAt = now.Add(sweepInterval)
	}
	r.pardoning = false
}
