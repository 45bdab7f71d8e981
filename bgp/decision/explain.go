package decision

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/rank"
	"hlpr/internal/pick"
)

// The verdicts on the best BGP route, where packets do not take it.
const (
	LostToHLP hlpdecision.Verdict = "lost: the best BGP route, but HLP's wins"
	LostToOwn hlpdecision.Verdict = "lost: we originate this prefix"
)

// A Candidate is a neighbor's route, and what became of it.
type Candidate struct {
	hlpdecision.Candidate
	Heard wire.Attributes `json:"heard"`
}

// An Explanation is the engine's account of one prefix.
type Explanation struct {
	Prefix     netip.Prefix `json:"prefix"`
	Candidates []Candidate  `json:"candidates"` // the best one first
}

// Explain accounts for the prefixes that cover an address and for which a neighbor has sent a route,
// from the longest to the first that has a usable one.
func (e *Engine) Explain(addr netip.Addr) (all []Explanation) {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		p, _ := addr.Prefix(bits)
		var unusable []Candidate
		l := e.gather(p, func(in *imported, flaw hlpdecision.Verdict) {
			unusable = append(unusable, Candidate{hlpdecision.Candidate{Route: in.route, Verdict: flaw, Rule: in.rule}, in.heard})
		})
		if candidates := append(e.explainUsable(p, l), unusable...); len(candidates) > 0 {
			all = append(all, Explanation{p, candidates})
		}
		if len(l.routes) > 0 {
			break
		}
	}
	return all
}

func (e *Engine) explainUsable(p netip.Prefix, l *lineup) (candidates []Candidate) {
	used := e.choose(l)
	if used < 0 {
		return nil
	}
	choice, _ := e.conclude(p, l, used)
	for i, r := range l.routes {
		c := hlpdecision.Candidate{Route: r, Backup: r.Neighbor == choice.Backup.Neighbor, Rule: l.candidates[i].rule}
		c.Verdict = e.verdict(l, i, used, &choice)
		for v := range choice.Views.All() {
			if v.Neighbor == r.Neighbor {
				c.For = append(c.For, v.For)
			}
		}
		candidates = append(candidates, Candidate{c, e.attributes.Value(l.candidates[i].heard.attributes)})
	}
	candidates[used].Verdict = e.verdictOnBest(p, &choice)
	candidates[0], candidates[used] = candidates[used], candidates[0]
	slices.SortFunc(candidates[1:], func(a, b Candidate) int { return cmp.Or(e.picker.Compare(&a.Route, &b.Route), a.Compare(&b.Route)) })
	return candidates
}

func (e *Engine) verdict(l *lineup, i, used int, choice *Choice) hlpdecision.Verdict {
	switch r, best := &l.routes[i], &l.routes[used]; {
	case choice.sharesWith(r.Neighbor):
		return hlpdecision.Shares
	case e.picker.Degraded(r) && !e.picker.Degraded(best) && pick.OfOneClass(r, best):
		return hlpdecision.LostAsDegraded
	case l.candidates[i].distance > l.candidates[used].distance && rank.Ties(e.picker.Algorithm, l.routes, i, used):
		return hlpdecision.LostOnDistance
	default:
		return hlpdecision.Loss(e.picker.Algorithm, best, r)
	}
}

func (e *Engine) verdictOnBest(p netip.Prefix, choice *Choice) hlpdecision.Verdict {
	if e.own[p] {
		return LostToOwn
	} else if origin, island := e.Island.Best(p, anyRoute); origin != 0 && !choice.Beats(&island.Route) {
		return LostToHLP
	}
	return hlpdecision.Selected
}
