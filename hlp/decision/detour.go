package decision

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// Routes lead to ASes, but a prefix can take a detour: when its origin's route does not carry it, or
// when policy steers it to a comparable route.

type detour struct {
	prefix  netip.Prefix
	outcome // its best is the best route that carries the prefix, which decides who is told that we do
	steered bool
}

// A keptDetour is what the engine remembers of a detour.
type keptDetour struct {
	prefix  netip.Prefix
	session flat.Slot // plus one
}

// prefixTerms is what one route says of one prefix.
type prefixTerms struct {
	excepted, steered bool
	preference        hlp.Preference
}

func (e *Engine) findDetours(s *study) {
	var special map[netip.Prefix][]prefixTerms
	termsOf := func(p netip.Prefix, route int) *prefixTerms {
		if special == nil {
			special = map[netip.Prefix][]prefixTerms{}
		}
		if special[p] == nil {
			special[p] = make([]prefixTerms, len(s.routes))
		}
		return &special[p][route]
	}
	for i := range s.routes {
		if s.routes[i].Marks == (hlp.Marks{}) {
			continue
		}
		a := s.routes[i].Marks.Get()
		for p := range a.Except.All() {
			termsOf(p, i).excepted = true
		}
		for p, preference := range a.Steering.All() {
			terms := termsOf(p, i)
			terms.steered, terms.preference = true, preference
		}
	}
	if special == nil {
		return
	}
	for _, p := range slices.SortedFunc(maps.Keys(special), netip.Prefix.Compare) {
		if d := e.routePrefix(s, p, special[p]); d.best != s.best || d.choice != s.choice {
			s.detours = append(s.detours, d)
		}
	}
}

func (e *Engine) routePrefix(s *study, p netip.Prefix, terms []prefixTerms) detour {
	var carriers, fromCustomers, alike lineup
	for i, r := range s.routes {
		if terms[i].excepted {
			continue
		}
		if carriers.add(r, s.candidates[i]); r.Tag.Kind() == hlp.Customer {
			fromCustomers.add(r, s.candidates[i])
		}
	}
	// Providers hear of the prefix at the backup level of the whole route. If a last resort among our
	// customers then lost to their route, which leads back to us, the prefix would never settle.
	if s.best.Tag.Kind() == hlp.Customer && len(fromCustomers.routes) > 0 {
		carriers = fromCustomers
	}
	own := e.keptFor(s.dest, p)
	current := s.kept // among equals, a prefix rejoins its origin's route
	if carriers.index(current) < 0 {
		current = own
	}
	d := detour{prefix: p, outcome: e.choose(s, &carriers, current)}

	steered := false
	for i, r := range s.routes {
		if !terms[i].excepted && e.comparable(&r, &d.best.Route) && e.bySession.At(d.best.from).passedOnLike(e.bySession.At(s.candidates[i].from)) {
			if terms[i].steered {
				r.Preference, steered = terms[i].preference, true
			}
			alike.add(r, s.candidates[i])
		}
	}
	if steered {
		if o := e.choose(s, &alike, cmp.Or(own, d.kept)); o.choice.Session != d.choice.Session || o.choice.Equals != d.choice.Equals {
			d.choice, d.kept, d.steered = o.choice, o.kept, true
		}
	}
	return d
}

// comparable reports whether using one route for the other is a change that we could keep to ourselves:
// cost hiding would, or the algorithm goes by no cost.
func (e *Engine) comparable(a, b *hlp.Route) bool {
	alike := a.BackupLevel == b.BackupLevel && a.Standing == b.Standing && (a.Regular() && b.Regular() || parallel(a, b))
	dearer := *a
	dearer.Cost = b.Cost
	return alike && (hlp.Threshold(max(a.Cost, b.Cost)-min(a.Cost, b.Cost)) <= e.threshold() || e.Algorithm.Compare(a, &dearer) == 0)
}

func (e *Engine) keptFor(dest hlp.ASN, p netip.Prefix) flat.Slot {
	if at, found := findKept(e.detoured[dest], p); found {
		return e.detoured[dest][at].session
	}
	return 0
}

func findKept(kept []keptDetour, p netip.Prefix) (at int, found bool) {
	return slices.BinarySearchFunc(kept, p, func(d keptDetour, p netip.Prefix) int { return d.prefix.Compare(p) })
}

// Keep takes over the session that a destination, or a detour if the prefix is set, used before a restart.
// An algorithm that keeps the route in use then moves no traffic. The next Settle reports on the destination.
func (e *Engine) Keep(p hlp.OriginPrefix, session hlp.Session) {
	d, kept := e.touch(p.Origin), e.bySession.Ensure(session)+1
	if !p.Prefix.IsValid() {
		d.current = kept
	} else if at, found := findKept(e.detoured[p.Origin], p.Prefix); !found {
		e.detoured[p.Origin] = slices.Insert(e.detoured[p.Origin], at, keptDetour{p.Prefix, kept})
	}
}

func (s *study) detourFor(p netip.Prefix) *detour {
	at, found := slices.BinarySearchFunc(s.detours, p, func(d detour, p netip.Prefix) int { return d.prefix.Compare(p) })
	if !found {
		return nil
	}
	return &s.detours[at]
}

func (e *Engine) publishDetours(s *study, out Output) {
	if len(e.detoured)+len(s.detours) == 0 {
		return
	}
	for _, old := range e.detoured[s.dest] {
		if s.detourFor(old.prefix) == nil {
			out.Rejoin(hlp.OriginPrefix{Origin: s.dest, Prefix: old.prefix})
		}
	}
	delete(e.detoured, s.dest)
	for _, d := range s.detours {
		out.Detour(hlp.OriginPrefix{Origin: s.dest, Prefix: d.prefix}, d.choice)
		e.detoured[s.dest] = append(e.detoured[s.dest], keptDetour{d.prefix, d.kept})
	}
}
