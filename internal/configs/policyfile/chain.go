package policyfile

import (
	"encoding/binary"
	"slices"

	"hlpr/hlp/policy"
)

// A budget is the work that a search has left, in steps of about one comparison of a rule's condition.
// It counts steps and not time, so that a file loads everywhere or nowhere.
type budget int

const (
	fullBudget budget = 100_000_000

	stepsPerRun    = 10
	stepsPerRule   = 3
	stepsPerEdit   = 40 // for each community that a rule adds or removes
	stepsPerByte   = 2  // of the communities that an edit packs anew
	stepsPerLookup = 10 // in a map
)

func (b *budget) spend(steps int) { *b -= budget(steps) }
func (b *budget) exhausted() bool { return *b < 0 }

// A chain is the rules of one direction that bear on one neighbor.
type chain struct {
	rules   policy.Rules
	indices []int // of each rule, in the policy
	steps   int   // that one run takes at most, if the route has few communities
	edits   int   // the rules that change communities
}

func chainOf(rules policy.Rules, indices []int) chain {
	c := chain{rules: make(policy.Rules, 0, len(indices)), indices: indices, steps: stepsPerRun}
	for _, i := range indices {
		r := rules[i]
		c.rules = append(c.rules, r)
		c.steps += stepsPerRule + len(r.From) + len(r.To) + len(r.Destinations) + len(r.Prefixes) + len(r.Communities) +
			stepsPerEdit*(len(r.AddCommunities)+len(r.RemoveCommunities))
		if editsCommunities(r) {
			c.edits++
		}
	}
	return c
}

func (s *search) run(c chain, route policy.Route) policy.Outcome {
	o := c.rules.Apply(&route)
	s.work.spend(c.steps + c.edits*stepsPerByte*(route.Communities.Size()+o.Communities.Size()))
	return o
}

func (c chain) conditions() (rules []*policy.Rule) {
	for i := range c.rules {
		rules = append(rules, &c.rules[i])
	}
	return rules
}

// lastMatch returns the index in the policy of the last rule of some kind that a route meets, or -1.
func (c chain) lastMatch(route policy.Route, kind func(policy.Rule) bool) int {
	for i, r := range slices.Backward(c.rules) {
		if kind(r) && c.rules[:i+1].Apply(&route).Rule == i+1 {
			return c.indices[i]
		}
	}
	return -1
}

// indicesOf lists the members of a list that pass a test.
func indicesOf[T any](list []T, test func(*T) bool) (indices []int) {
	for i := range list {
		if test(&list[i]) {
			indices = append(indices, i)
		}
	}
	return indices
}

// keyOf packs lists of indices into a key for a map.
func keyOf(lists ...[]int) string {
	var b []byte
	for _, list := range lists {
		b = binary.AppendUvarint(b, uint64(len(list)))
		for _, i := range list {
			b = binary.AppendUvarint(b, uint64(i))
		}
	}
	return string(b)
}

// upToLast drops the rules after the last one that matters.
func upToLast(rules policy.Rules, indices []int, matters func(policy.Rule) bool) []int {
	for len(indices) > 0 && !matters(rules[indices[len(indices)-1]]) {
		indices = indices[:len(indices)-1]
	}
	return indices
}
