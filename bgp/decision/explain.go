package decision

import (
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	hlpdecision "hlpr/hlp/decision"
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
		l := e.gather(p, func(in *imported) {
			unusable = append(unusable, Candidate{hlpdecision.Candidate{Route: in.route, Verdict: in.flaw, Rule: in.rule}, in.heard})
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
	best, choice := &l.routes[used], e.choiceOf(l, used)
	for i, r := range l.routes {
		c := hlpdecision.Candidate{Route: r, Verdict: hlpdecision.Loss(best, &r), Backup: r.Neighbor == choice.Backup.Neighbor, Rule: l.candidates[i].rule}
		if farther := l.candidates[i].distance > l.candidates[used].distance; farther && r.CompareWorth(best) == 0 && !r.LosesOnMED(l.routes) {
			c.Verdict = hlpdecision.LostOnDistance
		}
		candidates = append(candidates, Candidate{c, e.attributes.Value(l.candidates[i].heard.attributes)})
	}
	candidates[used].Verdict = e.verdictOnBest(p, &choice)
	candidates[0], candidates[used] = candidates[used], candidates[0]
	slices.SortFunc(candidates[1:], func(a, b Candidate) int { return a.Compare(&b.Route) })
	return candidates
}

func (e *Engine) verdictOnBest(p netip.Prefix, choice *Choice) hlpdecision.Verdict {
	if e.own[p] {
		return LostToOwn
	} else if origin, island := e.Island.Best(p, anyRoute); origin != 0 && !choice.Beats(&island.Route) {
		return LostToHLP
	}
	return hlpdecision.Selected
}
