package decision

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/hlp/pick"
)

// A Candidate is a neighbor's route, and what became of it.
type Candidate struct {
	hlp.Route
	Verdict Verdict   `json:"verdict"`
	Backup  bool      `json:"is_backup"`
	Rule    int       `json:"import_rule,omitzero"`      // the last that matched, from 1
	For     []hlp.ASN `json:"ranked_first_by,omitempty"` // the neighbors whose packets take it, by their own rankings
}

// An Export compares what a class of neighbor, or a single one, believes of our route with the truth.
type Export struct {
	hlp.Recipient
	Believed  hlp.FPV `json:"believed"`
	Truth     hlp.FPV `json:"truth"`
	FromLinks bool    `json:"from_link_state"`      // they have no FPV, and go by link state
	Rule      int     `json:"export_rule,omitzero"` // the last that matched, from 1
	Passed    bool    `json:"passed_on,omitzero"`   // against the export rule
}

// An Explanation is the engine's account of one destination.
type Explanation struct {
	Self       bool        `json:"self,omitempty"` // the destination is our own AS
	Candidates []Candidate `json:"candidates"`     // the selected one first
	Exports    []Export    `json:"exports"`
	Detours    int         `json:"detours,omitzero"` // how many of its prefixes go another way
	Damping    Damping     `json:"damping,omitzero"`
}

// Explain accounts for a destination as of the last Settle; or for one of its prefixes, if that is set.
func (e *Engine) Explain(p hlp.OriginPrefix) (x Explanation) {
	at, known := e.destinations.Find(p.Origin)
	if !known {
		return x
	}
	var unusable []Candidate
	s := e.study(p.Origin, e.destinations.At(at), func(c Candidate) { unusable = append(unusable, c) })
	x = Explanation{Self: p.Origin == e.Self, Detours: len(s.detours), Damping: s.damping, Exports: e.explainExports(s)}

	way := &detour{outcome: s.outcome}
	if s.originated {
		way.best.Route = s.choice.Route
	}
	if d := s.detourFor(p.Prefix); d != nil {
		way = d
	}
	for i, r := range s.routes {
		backup := r.Session == hlp.Session{Neighbor: way.choice.Backup}
		c := Candidate{Route: r, Verdict: e.verdict(s, way, i, p.Prefix), Backup: backup, Rule: s.candidates[i].rule}
		for v := range way.choice.Views.All() {
			if v.Session == r.Session {
				c.For = append(c.For, v.For)
			}
		}
		x.Candidates = append(x.Candidates, c)
	}
	slices.SortFunc(x.Candidates, func(a, b Candidate) int { return cmp.Or(e.Algorithm.Compare(&a.Route, &b.Route), a.Compare(&b.Route)) })
	if used := slices.IndexFunc(x.Candidates, func(c Candidate) bool { return c.Session == way.choice.Session }); used > 0 {
		x.Candidates = slices.Concat(x.Candidates[used:used+1], x.Candidates[:used], x.Candidates[used+1:])
	}
	x.Candidates = append(x.Candidates, unusable...)
	return x
}

func (e *Engine) explainExports(s *study) (exports []Export) {
	add := func(to *target, x Export) {
		x.Passed = x.Truth != hlp.NoRoute && !valleyFree(&s.routeFor(to).Route, to.class)
		exports = append(exports, x)
	}
	for i := range classes {
		var t telling
		e.tell(s, i, &t)
		if !e.audience.Includes(classes[i].class) {
			continue
		}
		add(&classes[i], Export{
			Recipient: hlp.Recipient{Class: classes[i].class}, Believed: t.believed, Truth: t.truth,
			FromLinks: !t.explicit && t.assumed != hlp.NoRoute, Rule: t.rule,
		})
		for _, to := range e.singledOut {
			if fpv, rule, differs := e.override(s, &to, &t); to.class == classes[i].class && differs {
				truth, _ := e.advert(s, s.routeFor(&to), &to)
				add(&to, Export{Recipient: hlp.Recipient{Neighbor: to.Address}, Believed: fpv, Truth: truth, Rule: rule})
			}
		}
	}
	return exports
}

func (e *Engine) verdict(s *study, way *detour, i int, p netip.Prefix) Verdict {
	if e.invalid[s.dest].Contains(p) {
		return InvalidOrigin
	}
	r, winner := &s.routes[i], slices.IndexFunc(s.routes, func(r hlp.Route) bool { return r.Session == way.best.Session })
	if winner < 0 {
		return NotCarried
	}
	best, used := &s.routes[winner], r.Session == way.choice.Session
	switch {
	case r.Marks.Get().Except.Contains(p):
		return NotCarried
	case used && way.steered:
		return Steered
	case used && r.Session != best.Session:
		return Nearest
	case used:
		return Selected
	case !r.Remote() && way.choice.Equals.Contains(r.Neighbor):
		return Shares
	case e.picker.Degraded(r) && !e.picker.Degraded(&way.choice.Route) && pick.OfOneClass(r, best):
		return LostAsDegraded
	case way.steered && e.comparable(r, best):
		return LostToSteering
	case !e.standsIn(&s.lineup, i, winner) || !e.audience.Includes(hlp.Mates):
		return Loss(e.Algorithm, best, r)
	case r.Remote() && r.Neighbor != way.choice.Neighbor:
		return LostOnDistance
	}
	return Loss(e.Algorithm, &way.choice.Route, r)
}
