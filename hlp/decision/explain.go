package decision

import (
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// A Verdict is what became of a neighbor's route.
type Verdict string

// The verdicts. Those that start with "lost" name the step of the selection order that decided.
const (
	Selected Verdict = "selected"

	LostToCustomer  Verdict = "lost: not a customer route"
	LostOnCost      Verdict = "lost: higher cost"
	LostOnHops      Verdict = "lost: more peering links"
	LostOnAS        Verdict = "lost: higher neighbor AS"
	LostOnAddress   Verdict = "lost: higher neighbor address"
	LostByAlgorithm Verdict = "lost: the algorithm prefers another"

	Overridden Verdict = "unusable: the neighbor's FPV overrides link state"
	Denied     Verdict = "unusable: the neighbor says that it has no route"
	Loops      Verdict = "unusable: its path passes through us"
	Suspended  Verdict = "unusable: the link closes a provider cycle"
)

// A Candidate is a neighbor's route, and what became of it.
type Candidate struct {
	hlp.Route
	Verdict Verdict `json:"verdict"`
	Backup  bool    `json:"is_backup"`
}

// An Export compares what a class of neighbor believes of our route with the truth.
type Export struct {
	Class     hlp.Audience `json:"class"`
	Believed  hlp.FPV      `json:"believed"`
	Truth     hlp.FPV      `json:"truth"`
	FromLinks bool         `json:"from_link_state"` // they have no FPV, and go by link state
}

// An Explanation is the engine's account of one destination.
type Explanation struct {
	Self       bool        `json:"self,omitempty"` // the destination is our own AS
	Candidates []Candidate `json:"candidates"`     // the selected one first
	Exports    []Export    `json:"exports"`
}

// Explain accounts for a destination, as of the last Settle.
func (e *Engine) Explain(dest hlp.ASN) (x Explanation) {
	at, known := e.destinations.Find(dest)
	if x.Self = dest == e.Self; !known || x.Self {
		return x
	}
	d := e.destinations.At(at)
	var unusable []Candidate
	e.rejected = func(from flat.Slot, tag hlp.Tag, fpv hlp.FPV, why Verdict) {
		unusable = append(unusable, Candidate{Route: e.route(from, tag, fpv), Verdict: why})
	}
	suggested := e.gather(d)
	e.rejected = nil
	routes := slices.Clone(e.routes)
	choice, best := e.choose(d)

	slices.SortFunc(routes, func(a, b hlp.Route) int { return a.Compare(&b) })
	for _, r := range routes {
		if c := (Candidate{r, verdict(&choice.Route, &r), r.Neighbor == choice.Backup}); c.Verdict == Selected {
			x.Candidates = slices.Insert(x.Candidates, 0, c)
		} else {
			x.Candidates = append(x.Candidates, c)
		}
	}
	x.Candidates = append(x.Candidates, unusable...)
	for i, class := range classes {
		if e.Audience.Includes(class) {
			believed, assumed := e.belief(d, i, suggested)
			x.Exports = append(x.Exports, Export{class, believed, e.advert(class, &best), d.told[i] == 0 && assumed != hlp.NoRoute})
		}
	}
	return x
}

func verdict(best, r *hlp.Route) Verdict {
	switch {
	case *r == *best:
		return Selected
	case r.Compare(best) < 0:
		return LostByAlgorithm
	case best.Tag == hlp.CustomerLSA && r.Tag != hlp.CustomerLSA:
		return LostToCustomer
	case r.Cost != best.Cost:
		return LostOnCost
	case r.PeeringHops != best.PeeringHops:
		return LostOnHops
	case r.Via != best.Via:
		return LostOnAS
	}
	return LostOnAddress
}
