package policy

import (
	"crypto/sha256"
	"net/netip"
	"slices"
)

// A Chain is the rules of one direction for one neighbor. The zero Chain accepts every route.
type Chain struct {
	rules    []*compiledRule
	digest   Digest
	byPrefix bool
}

func newChain(rules []*compiledRule) Chain {
	c := Chain{rules: rules}
	for _, r := range rules {
		c.digest = sha256.Sum256(append(c.digest[:], r.digest[:]...))
		c.byPrefix = c.byPrefix || r.prefixes != nil
	}
	return c
}

// Uncompiled returns a neighbor's chain of export rules at no cost, for a few routes. It searches prefix lists
// from end to end, and has no digest.
func Uncompiled(rules Rules, to Neighbor) (c Chain) {
	for i := range rules {
		if rules[i].To.concern(to) {
			c.rules = append(c.rules, &compiledRule{Rule: rules[i], number: i + 1})
			c.byPrefix = c.byPrefix || len(rules[i].Prefixes) > 0
		}
	}
	return c
}

// IsEmpty reports whether the chain has no rule.
func (c *Chain) IsEmpty() bool { return len(c.rules) == 0 }

// Digest tells whether two chains do the same, such as those of two neighbors, or from before and after a reload.
func (c *Chain) Digest() Digest { return c.digest }

// NamesPrefixes reports whether the outcome can differ between two prefixes with the same attributes.
func (c *Chain) NamesPrefixes() bool { return c.byPrefix }

// Passes reports whether a rule has the action Pass.
func (c *Chain) Passes() bool {
	return slices.ContainsFunc(c.rules, func(r *compiledRule) bool { return r.Action == Pass })
}

// AcceptsBySource reports whether the export rule of some number accepts routes from neighbors that it names.
func (c *Chain) AcceptsBySource(number int) bool {
	return slices.ContainsFunc(c.rules, func(r *compiledRule) bool { return r.number == number && r.Action == Accept && len(r.From) > 0 })
}

// Apply gives what [Rules.Apply] gives for a route of the chain's neighbor.
func (c *Chain) Apply(route *Route) Outcome {
	o := Outcome{Action: Accept, Communities: route.Communities}
	for _, r := range c.rules {
		if !r.covers(route.Prefix) || len(r.From) > 0 && !r.cameFrom(route) || !r.matches(route, o.Communities) {
			continue
		}
		o.add(&r.Rule, r.number)
		if r.Action != "" {
			break
		}
	}
	return o
}

func (r *compiledRule) covers(p netip.Prefix) bool {
	if r.prefixes != nil {
		return r.prefixes.contains(p)
	}
	return anyOf(r.Prefixes, func(within PrefixRange) bool { return within.Contains(p) })
}
