package policy

import (
	"crypto/sha256"
	"encoding/json"
	"slices"

	"hlpr/internal/routing"
)

// A Direction says whether rules are for the routes that come in, or for those that go out.
type Direction bool

// The directions.
const (
	Import Direction = false
	Export Direction = true
)

// A Digest stands for what some rules do. Equal digests mean equal outcomes, but for the numbers of the rules.
type Digest [sha256.Size]byte

// A Filter is the compiled rules of one direction. Nothing changes one. The nil Filter has no rules.
type Filter struct {
	named   map[Selector][]*compiledRule // by one of the selector's fields
	unnamed []*compiledRule              // for every external neighbor
	sets    map[Digest]*prefixSet
}

type compiledRule struct {
	Rule     // without the neighbors that it is for, and without its prefixes
	number   int
	prefixes *prefixSet // nil for any
	digest   Digest
}

// Compile prepares rules. It takes over the unchanged prefix lists of the previous filter, which may be nil.
func Compile(rules Rules, d Direction, previous *Filter) *Filter {
	if len(rules) == 0 {
		return nil
	}
	f := &Filter{named: map[Selector][]*compiledRule{}, sets: map[Digest]*prefixSet{}}
	for i, rule := range rules {
		c := &compiledRule{Rule: rule, number: i + 1, prefixes: f.prefixSet(rule.Prefixes, previous)}
		side := &c.From
		if d == Export {
			side = &c.To
		}
		f.index(c, *side)
		*side, c.Prefixes = nil, nil
		c.digest = c.computeDigest()
	}
	return f
}

func (f *Filter) prefixSet(ranges []PrefixRange, previous *Filter) *prefixSet {
	if len(ranges) == 0 {
		return nil
	}
	digest := digestOfRanges(ranges)
	if f.sets[digest] == nil && previous != nil {
		f.sets[digest] = previous.sets[digest]
	}
	if f.sets[digest] == nil {
		f.sets[digest] = newPrefixSet(ranges, digest)
	}
	return f.sets[digest]
}

func (f *Filter) index(c *compiledRule, neighbors Selectors) {
	if len(neighbors) == 0 {
		f.unnamed = append(f.unnamed, c)
	}
	for _, s := range neighbors {
		for _, name := range namesOf(Neighbor(s)) {
			if name != (Selector{}) {
				f.named[name] = append(f.named[name], c)
			}
		}
	}
}

func namesOf(n Neighbor) [3]Selector {
	return [3]Selector{{Address: n.Address}, {ASN: n.ASN}, {Relation: n.Relation}}
}

func (c *compiledRule) computeDigest() Digest {
	text, _ := json.Marshal(c.Rule) // a rule always has a JSON form
	if c.prefixes != nil {
		text = append(text, c.prefixes.digest[:]...)
	}
	return sha256.Sum256(text)
}

// For returns the rules that concern a neighbor. An internal one has only those that name it.
func (f *Filter) For(n Neighbor) Chain {
	if f == nil {
		return Chain{}
	}
	var rules []*compiledRule
	if n.Relation != routing.Internal {
		rules = slices.Clone(f.unnamed)
	}
	for _, name := range namesOf(n) {
		rules = append(rules, f.named[name]...)
	}
	slices.SortFunc(rules, func(a, b *compiledRule) int { return a.number - b.number })
	return newChain(slices.Compact(rules))
}

// HasUnnamed reports whether a rule names no neighbor, and so is for every external one.
func (f *Filter) HasUnnamed() bool { return f != nil && len(f.unnamed) > 0 }
