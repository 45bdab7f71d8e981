package decision

import "hlpr/hlp"

// Neighbor-specific routing: a neighbor with a ranking is told of a route of its own, and its packets follow that.

type view struct {
	neighbor hlp.ASN
	selected
}

// findViews gives none to a destination with detours, whose prefixes do not all follow one route.
func (e *Engine) findViews(s *study) {
	used := s.index(s.best.from + 1)
	if len(e.ranked) == 0 || !s.best.Exists() || len(s.detours) > 0 {
		return
	}
	var views []hlp.View
	for i := range e.ranked {
		to := &e.ranked[i]
		first := e.picker.Ranked(s.routes, used, to.Ranking, to.Relation, func(i int) bool { return e.serves(s, i, &to.target) })
		if first < 0 || s.routes[first].Session == s.choice.Session && s.choice.Equals.IsZero() && first == used {
			continue
		}
		r := selected{s.routes[first], s.candidates[first]}
		s.views, views = append(s.views, view{to.For, r}), append(views, hlp.View{For: to.For, Route: r.Route, Trail: r.trail})
	}
	s.choice.Views = hlp.ListOf(views...)
}

// serves reports whether a neighbor may have a route, and none of its packets would come back by it.
func (e *Engine) serves(s *study, i int, to *target) bool {
	r := selected{s.routes[i], s.candidates[i]}
	leadsBack := r.Path.Contains(to.ASN) || r.trail.Contains(to.ASN) || !e.safeBackup(s, &s.choice.Route, &r.Route, r.candidate)
	if leadsBack || r.Marks.Get().Except.Size() > 0 {
		return false
	}
	fpv, _ := e.advert(s, &r, to)
	return fpv != hlp.NoRoute
}

// routeFor returns the route that a neighbor is told of.
func (s *study) routeFor(to *target) *selected {
	for i := range s.views {
		if s.views[i].neighbor == to.ASN {
			return &s.views[i].selected
		}
	}
	return &s.best
}
