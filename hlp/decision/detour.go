package decision

import (
	"maps"
	"net/netip"
	"slices"

	"hlpr/hlp"
)

// Routes lead to ASes, but a prefix can take a detour: when its origin's route does not carry it, or
// when policy steers it to a comparable route.

type detour struct {
	prefix  netip.Prefix
	best    selected // the best route that carries it, which decides who is told that we do
	choice  hlp.Choice
	steered bool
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
	d := detour{prefix: p}
	d.best, d.choice = e.choose(s, &carriers)

	// An indirect peer's route may have gone to other such peers, whose packets we carry to nobody else.
	indirect := func(c candidate) bool { return e.bySession.At(c.from).Indirect }
	steered := false
	for i, r := range s.routes {
		if !terms[i].excepted && e.comparable(&r, &d.best.Route) && (!indirect(d.best.candidate) || indirect(s.candidates[i])) {
			if terms[i].steered {
				r.Preference, steered = terms[i].preference, true
			}
			alike.add(r, s.candidates[i])
		}
	}
	if steered {
		if _, choice := e.choose(s, &alike); choice.Session != d.choice.Session {
			d.choice, d.steered = choice, true
		}
	}
	return d
}

// comparable reports whether using one route for the other is a change that cost hiding could keep to itself.
func (e *Engine) comparable(a, b *hlp.Route) bool {
	return a.BackupLevel == b.BackupLevel && a.Standing == b.Standing && (a.Regular() && b.Regular() || parallel(a, b)) &&
		hlp.Threshold(max(a.Cost, b.Cost)-min(a.Cost, b.Cost)) <= e.threshold()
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
	for _, p := range e.detoured[s.dest] {
		if s.detourFor(p) == nil {
			out.Rejoin(hlp.OriginPrefix{Origin: s.dest, Prefix: p})
		}
	}
	delete(e.detoured, s.dest)
	for _, d := range s.detours {
		out.Detour(hlp.OriginPrefix{Origin: s.dest, Prefix: d.prefix}, d.choice)
		e.detoured[s.dest] = append(e.detoured[s.dest], d.prefix)
	}
}
