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
	marked := slices.ContainsFunc(s.routes, func(r hlp.Route) bool {
		return r.Marks != hlp.Marks{} && (r.Marks.Get().Except.Size() > 0 || r.Marks.Get().Steering != hlp.Steering{})
	})
	if !marked && e.invalid[s.dest].Size() == 0 {
		return
	}
	special := e.specialPrefixes(s)
	for _, p := range slices.SortedFunc(maps.Keys(special), netip.Prefix.Compare) {
		if d := e.routePrefix(s, p, special[p]); d.best != s.best || d.choice != s.choice {
			s.detours = append(s.detours, d)
		}
	}
}

// specialPrefixes returns what each route says of the prefixes that any of them names. Only those of the
// destination's record count, or a neighbor could make a million detours with one message.
func (e *Engine) specialPrefixes(s *study) map[netip.Prefix][]prefixTerms {
	special, recorded := map[netip.Prefix][]prefixTerms{}, e.statements[s.dest].Prefixes.Set()
	var ignored prefixTerms
	termsOf := func(p netip.Prefix, route int) *prefixTerms {
		if !recorded[p] {
			return &ignored
		} else if special[p] == nil {
			special[p] = make([]prefixTerms, len(s.routes))
		}
		return &special[p][route]
	}
	for i := range s.routes {
		a := s.routes[i].Marks.Get()
		for _, excepted := range []hlp.Prefixes{a.Except, e.invalid[s.dest]} {
			for p := range excepted.All() {
				termsOf(p, i).excepted = true
			}
		}
		for p, preference := range a.Steering.All() {
			terms := termsOf(p, i)
			terms.steered, terms.preference = true, preference
		}
	}
	return special
}

func (e *Engine) routePrefix(s *study, p netip.Prefix, terms []prefixTerms) detour {
	var able, fromCustomers, alike lineup
	for i, r := range s.routes {
		if terms[i].excepted {
			continue
		}
		able.add(r, s.candidates[i])
		if r.Tag.Kind() == hlp.Customer {
			fromCustomers.add(r, s.candidates[i])
		}
	}
	// Providers hear of the prefix at the backup level of the whole route. If a last resort among our
	// customers then lost to their route, which leads back to us, the prefix would never settle.
	if s.best.Tag.Kind() == hlp.Customer && len(fromCustomers.routes) > 0 {
		able = fromCustomers
	}
	own := e.keptFor(s.dest, p)
	current := s.kept // among equals, a prefix rejoins its origin's route
	if able.index(current) < 0 {
		current = own
	}
	d := detour{prefix: p, outcome: e.choose(s, &able, current)}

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

// Keep takes over the choice that a destination, or a detour if the prefix is set, had before a restart.
// An algorithm that keeps the route in use then moves no traffic. The next Settle reports on the destination.
func (e *Engine) Keep(p hlp.OriginPrefix, choice hlp.Choice) {
	d, kept := e.touch(p.Origin), e.bySession.Ensure(choice.Session)+1
	if !p.Prefix.IsValid() {
		d.current, e.inUse[p.Origin] = kept, carriers{choice.Neighbor, choice.Equals}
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
