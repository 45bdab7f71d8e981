package decision

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
)

// A Verdict is what became of a neighbor's route.
type Verdict string

// The verdicts. Those that start with "lost" name the step of the selection order that decided.
const (
	Selected Verdict = "selected"
	Steered  Verdict = "selected: a rule steers this prefix to it"
	Nearest  Verdict = "selected: the nearest of equal exits"

	LostAsBackup     Verdict = "lost: a last resort, over a backup link or by an exception"
	LostToCustomer   Verdict = "lost: not a customer route"
	LostToException  Verdict = "lost: an exception prefers another"
	LostAsSuspect    Verdict = "lost: it comes out of our cone, and may lead back to us"
	LostOnPreference Verdict = "lost: lower preference"
	LostOnCost       Verdict = "lost: higher cost"
	LostOnHops       Verdict = "lost: more peering links"
	LostOnOrigin     Verdict = "lost: worse origin"
	LostOnAS         Verdict = "lost: higher neighbor AS"
	LostOnMED        Verdict = "lost: higher MED"
	LostOnAddress    Verdict = "lost: higher neighbor address"
	LostOnDistance   Verdict = "lost: a farther exit"
	LostToSteering   Verdict = "lost: a rule steers this prefix elsewhere"
	LostByAlgorithm  Verdict = "lost: the algorithm prefers another"

	Overridden   Verdict = "unusable: the neighbor's FPV overrides link state"
	Denied       Verdict = "unusable: the neighbor says that it has no route"
	DeniedByMate Verdict = "unusable: the router with this exit cannot use it"
	Loops        Verdict = "unusable: its path passes through us"
	Suspended    Verdict = "unusable: the link closes a provider cycle"
	OutsideCone  Verdict = "unusable: link state does not have the destination in our cone"
	Refused      Verdict = "unusable: we refuse this customer's exceptions"
	Filtered     Verdict = "unusable: import policy rejects it"
	Overfiltered Verdict = "unusable: import policy rejects more of its prefixes than a route can leave out"
	NotCarried   Verdict = "unusable: it does not carry this prefix"
)

// A Candidate is a neighbor's route, and what became of it.
type Candidate struct {
	hlp.Route
	Verdict Verdict `json:"verdict"`
	Backup  bool    `json:"is_backup"`
	Rule    int     `json:"import_rule,omitzero"` // the last that matched, from 1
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

	way := &detour{best: s.best, choice: s.choice}
	if s.originated {
		way.best.Route = s.choice.Route
	}
	if d := s.detourFor(p.Prefix); d != nil {
		way = d
	}
	for i, r := range s.routes {
		backup := r.Session == hlp.Session{Neighbor: way.choice.Backup}
		x.Candidates = append(x.Candidates, Candidate{r, e.verdict(way, &r, p.Prefix), backup, s.candidates[i].rule})
	}
	slices.SortFunc(x.Candidates, func(a, b Candidate) int { return a.Compare(&b.Route) })
	if used := slices.IndexFunc(x.Candidates, func(c Candidate) bool { return c.Session == way.choice.Session }); used > 0 {
		x.Candidates = slices.Concat(x.Candidates[used:used+1], x.Candidates[:used], x.Candidates[used+1:])
	}
	x.Candidates = append(x.Candidates, unusable...)
	return x
}

func (e *Engine) explainExports(s *study) (exports []Export) {
	add := func(to *target, x Export) {
		x.Passed = x.Truth != hlp.NoRoute && !valleyFree(&s.best.Route, to.class)
		exports = append(exports, x)
	}
	for i := range classes {
		var t telling
		if e.tell(s, i, &t); !e.audience.Includes(classes[i].class) {
			continue
		}
		add(&classes[i], Export{
			Recipient: hlp.Recipient{Class: classes[i].class}, Believed: t.believed, Truth: t.truth,
			FromLinks: !t.explicit && t.assumed != hlp.NoRoute, Rule: t.rule,
		})
		for _, to := range e.singledOut {
			if fpv, rule, differs := e.override(s, &to, &t); to.class == classes[i].class && differs {
				truth, _ := e.advert(s, &to)
				add(&to, Export{Recipient: hlp.Recipient{Neighbor: to.Address}, Believed: fpv, Truth: truth, Rule: rule})
			}
		}
	}
	return exports
}

func (e *Engine) verdict(way *detour, r *hlp.Route, p netip.Prefix) Verdict {
	best, used := &way.best.Route, r.Session == way.choice.Session
	switch {
	case slices.Contains(slices.Collect(r.Marks.Get().Except.All()), p):
		return NotCarried
	case used && way.steered:
		return Steered
	case used && r.Session != best.Session:
		return Nearest
	case used:
		return Selected
	case way.steered && e.comparable(r, best):
		return LostToSteering
	case r.Remote() && canStandIn(r, best) && r.Neighbor != way.choice.Neighbor && (r.Via != best.Via || r.MED == best.MED):
		return LostOnDistance
	}
	return Loss(best, r)
}

// Loss names the step of the selection order at which a route loses to the best one.
func Loss(best, r *hlp.Route) Verdict {
	switch {
	case r.Compare(best) < 0:
		return LostByAlgorithm
	case r.BackupLevel != best.BackupLevel:
		return LostAsBackup
	case r.Standing != best.Standing && r.Standing == hlp.Suspect:
		return LostAsSuspect
	case r.Standing != best.Standing && (best.Standing == hlp.Preferred || r.Standing == hlp.Withdrawn):
		return LostToException
	case r.Standing != best.Standing:
		return LostToCustomer
	case r.Preference != best.Preference:
		return LostOnPreference
	case r.Cost != best.Cost:
		return LostOnCost
	case r.PeeringHops != best.PeeringHops:
		return LostOnHops
	case r.Origin != best.Origin:
		return LostOnOrigin
	case r.Via != best.Via:
		return LostOnAS
	case r.MED != best.MED:
		return LostOnMED
	}
	return LostOnAddress
}
