package locrib

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/internal/bgp/route"
)

// An Explanation is the account of one prefix.
type Explanation struct {
	Choice route.Choice
	// Candidates start with the path in use, and get worse. Each of the others has its Loss.
	Candidates []Candidate
	Refused    []Refusal
}

// A Refusal is a path that is not a candidate.
type Refusal struct {
	Candidate
	Flaw route.Flaw
}

// Explain accounts for a prefix.
func (r *RIB) Explain(p netip.Prefix) (x Explanation) {
	s := r.gather(p, func(c Candidate, flaw route.Flaw) { x.Refused = append(x.Refused, Refusal{c, flaw}) })
	slices.SortFunc(x.Refused, func(a, b Refusal) int { return cmp.Or(a.From.Compare(b.From), cmp.Compare(a.ID, b.ID)) })
	if len(s.candidates) == 0 {
		return x
	}
	used := s.choose()
	x.Choice, _ = s.conclude(used)

	losers := s.losers(used)
	losses := map[*Candidate]Loss{}
	for _, c := range losers {
		losses[c] = c.Loss
	}
	slices.SortFunc(losers, func(a, b *Candidate) int { return falseFirst(s.beats(b, a), s.beats(a, b)) })
	for _, c := range slices.Concat([]*Candidate{used}, losers) {
		c.Loss = losses[c]
		x.Candidates = append(x.Candidates, *c)
	}
	return x
}

// losers returns the other candidates, each marked with its loss.
func (s *selection) losers(used *Candidate) []*Candidate {
	passedOver := func(c *Candidate) bool { return c.degraded && !used.degraded && ofOneClass(c, used) }
	for i := range s.candidates {
		s.candidates[i].Loss = LostByAlgorithm
	}
	s.best(used, func(c *Candidate) bool { return !passedOver(c) })
	losers := slices.Clone(s.where(func(c *Candidate) bool { return c != used }))
	for _, c := range losers {
		switch {
		case passedOver(c):
			c.Loss = LostAsDegraded
		case c.Loss == LostToCurrent:
			s.beats(used, c) // which marks it again, if it loses in any case
		}
	}
	return losers
}

// beats reports whether one candidate wins over another, if neither is in use.
func (s *selection) beats(a, b *Candidate) bool {
	return s.Algorithm.best([]*Candidate{a, b}, nil) == a
}
