// Package policy is the policy language: import and export rules, HLP's exceptions, and the choice of
// algorithm. The relation with a neighbor is the default policy, so this holds only what an AS does differently.
//
// A rule is a set of conditions, all of which must hold, and what then happens to the route. Rules run
// in order. Their changes add up, and the first one with an action ends the run.
//
// The package imports hlp and rank, and does no I/O.
package policy

import (
	"slices"

	"hlpr/hlp"
)

// A Policy is all that one router does differently from the default.
type Policy struct {
	Decision   Decision    `json:"decision,omitzero"   toml:"decision,omitempty"`
	Rankings   []Ranking   `json:"ranking,omitempty"   toml:"ranking,omitempty"`
	Exceptions []Exception `json:"exception,omitempty" toml:"exception,omitempty"`
	Import     Rules       `json:"import,omitempty"    toml:"import,omitempty"`
	Export     Rules       `json:"export,omitempty"    toml:"export,omitempty"`
}

// IsDefault reports whether the policy says nothing.
func (p Policy) IsDefault() bool {
	return p.Decision == Decision{} && len(p.Rankings)+len(p.Exceptions)+len(p.Import)+len(p.Export) == 0
}

// NeedsTrails reports whether a rule asks which ASes a route crosses.
func (p Policy) NeedsTrails() bool {
	return slices.ContainsFunc(slices.Concat(p.Import, p.Export), func(r Rule) bool { return len(r.Through) > 0 })
}

// Withdrawn lists the destinations whose customer routes are withdrawn by an exception.
func (p Policy) Withdrawn() hlp.Path {
	var ases []hlp.ASN
	for _, e := range p.Exceptions {
		if e.Prefers() {
			ases = append(ases, e.Destination)
		}
	}
	slices.Sort(ases)
	return hlp.PathOf(slices.Compact(ases)...)
}

// SinglesOut reports whether export treats a neighbor otherwise than the rest of its relation.
func (p Policy) SinglesOut(n Neighbor) bool {
	names := func(s Selector) bool { return s.Relation == 0 && s.Selects(n) }
	return slices.ContainsFunc(p.Rankings, func(r Ranking) bool { return r.For == n.ASN }) ||
		slices.ContainsFunc(p.Exceptions, func(e Exception) bool { return names(e.To) }) ||
		slices.ContainsFunc(p.Export, func(r Rule) bool { return slices.ContainsFunc(r.To, names) })
}

// An Arrangement is a relationship that is published as peering, and is more than that.
type Arrangement string

// The arrangements.
const (
	// Sibling ASes give each other every route, and pass on each other's customer routes to everybody.
	Sibling Arrangement = "sibling"
	// Complex leaves it to export rules what is passed on.
	Complex Arrangement = "complex"
)
