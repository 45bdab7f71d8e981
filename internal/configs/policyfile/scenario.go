package policyfile

import (
	"iter"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
)

// A scenario is what the routes that compete have in common. A zero field stands for what no rule names.
// They all arrive with the same communities: to withhold a route for its own label is not to rank its neighbor.
type scenario struct {
	destination hlp.ASN
	prefix      netip.Prefix
	communities hlp.Communities
}

func (c scenario) route(from Neighbor) policy.Route {
	return policy.Route{From: from.Neighbor, Destination: c.destination, Prefix: c.prefix, Communities: c.communities}
}

// scenarios yields a scenario of each kind that some rules tell apart, the plainest first, while the budget lasts.
// The excepted destinations are each tried, and a target's members do not stand for other destinations.
func (s *search) scenarios(rules []*policy.Rule, excepted []hlp.ASN, members []Neighbor) iter.Seq[scenario] {
	return func(yield func(scenario) bool) {
		for _, d := range s.destinations(rules, excepted, members) {
			forAS := s.narrow(rules, func(r *policy.Rule) bool { return len(r.Destinations) == 0 || slices.Contains(r.Destinations, d) })
			for _, p := range s.prefixes(forAS) {
				holds := func(r policy.PrefixRange) bool { return r.Contains(p) }
				forPrefix := s.narrow(forAS, func(r *policy.Rule) bool { return len(r.Prefixes) == 0 || slices.ContainsFunc(r.Prefixes, holds) })
				for _, c := range s.communities(forPrefix) {
					if s.work.exhausted() || !yield(scenario{d, p, c}) {
						return
					}
				}
			}
		}
	}
}

func (s *search) narrow(rules []*policy.Rule, applies func(*policy.Rule) bool) (kept []*policy.Rule) {
	for _, r := range rules {
		s.work.spend(stepsPerRule + len(r.Destinations) + len(r.Prefixes))
		if applies(r) {
			kept = append(kept, r)
		}
	}
	return kept
}

// destinations returns zero, and one of the named ASes for each set of rules that name them.
func (s *search) destinations(rules []*policy.Rule, excepted []hlp.ASN, members []Neighbor) []hlp.ASN {
	named, namedBy := slices.Clone(excepted), map[hlp.ASN][]int{}
	for i, r := range rules {
		for _, d := range r.Destinations {
			named, namedBy[d] = append(named, d), append(namedBy[d], i)
		}
	}
	s.work.spend(len(rules) + 10*stepsPerLookup*len(named))
	slices.Sort(named)
	list, seen := []hlp.ASN{0}, map[string]bool{}
	for _, d := range slices.Compact(named) {
		switch key := keyOf(namedBy[d]); {
		case d == s.ASN: // our own route has no rival
		case len(s.exceptions[d]) > 0 || hasAS(members, d):
			list = append(list, d)
		case !seen[key]:
			list, seen[key] = append(list, d), true
		}
	}
	return list
}

// communities returns the empty set, and each community that makes a difference to some rules.
func (s *search) communities(rules []*policy.Rule) []hlp.Communities {
	list, seen := []hlp.Communities{{}}, map[hlp.Community]bool{}
	for _, r := range rules {
		s.work.spend(1 + stepsPerEdit*(len(r.Communities)+len(r.RemoveCommunities)))
		for i, c := range slices.Concat(r.Communities, r.RemoveCommunities) {
			if !seen[c] && (i < len(r.Communities) || slices.Contains(confining, c)) {
				list, seen[c] = append(list, hlp.CommunitiesOf(c)), true
			}
		}
	}
	return list
}
