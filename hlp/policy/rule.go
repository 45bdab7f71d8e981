package policy

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
)

// An Action ends a run of rules.
type Action string

// The actions. A route that meets none is accepted.
const (
	Accept Action = "accept" // as far as the relations allow
	Reject Action = "reject"
	Pass   Action = "pass" // export it even against the export rule; only in a complex relationship
)

// A Rule is one [[import]] or [[export]] table. A list among its conditions holds if any member does.
type Rule struct {
	From         Selectors       `json:"from,omitempty"         toml:"from,omitempty"`
	To           Selectors       `json:"to,omitempty"           toml:"to,omitempty"`
	Destinations []hlp.ASN       `json:"destinations,omitempty" toml:"destinations,omitempty"`
	Prefixes     []PrefixRange   `json:"prefixes,omitempty"     toml:"prefixes,omitempty"`
	Communities  []hlp.Community `json:"communities,omitempty"  toml:"communities,omitempty"`
	Through      []hlp.ASN       `json:"through,omitempty"      toml:"through,omitempty"`
	Class        hlp.Relation    `json:"class,omitzero"         toml:"class,omitzero"`
	CostAbove    hlp.Cost        `json:"cost_above,omitzero"    toml:"cost_above,omitzero"`

	Action            Action          `json:"action,omitempty"             toml:"action,omitempty"`
	Preference        *hlp.Preference `json:"preference,omitempty"         toml:"preference,omitempty"`
	Backup            bool            `json:"backup,omitzero"              toml:"backup,omitempty"`
	AddCost           hlp.Cost        `json:"add_cost,omitzero"            toml:"add_cost,omitzero"`
	MED               *uint32         `json:"med,omitempty"                toml:"med,omitempty"`
	AddCommunities    []hlp.Community `json:"add_communities,omitempty"    toml:"add_communities,omitempty"`
	RemoveCommunities []hlp.Community `json:"remove_communities,omitempty" toml:"remove_communities,omitempty"`
}

// Rules are the rules of one direction.
type Rules []Rule

// A Route is what rules can ask of a route.
type Route struct {
	From, To    Neighbor // From is zero for a route of our own, and To on import
	Destination hlp.ASN
	Prefix      netip.Prefix // unset for a route to an AS as a whole, which no rule with prefixes matches
	Communities hlp.Communities
	Path        Path
	Class       hlp.Relation
	Cost        hlp.Cost
}

// A Path is the ASes that a route is known to cross.
type Path interface{ Contains(hlp.ASN) bool }

// An Outcome is what rules make of a route.
type Outcome struct {
	Action      Action
	Rule        int // the last rule that matched, from 1; zero if none did
	Preference  hlp.Preference
	Backup      bool
	AddCost     hlp.Cost
	MED         uint32
	Communities hlp.Communities
}

// Apply runs the rules on a route. A rule sees the communities as the rules before it have left them.
func (rules Rules) Apply(route *Route) Outcome {
	o := Outcome{Action: Accept, Communities: route.Communities}
	for i := range rules {
		r := &rules[i]
		if !r.matches(route, o.Communities) {
			continue
		}
		o.Rule, o.Backup, o.AddCost = i+1, o.Backup || r.Backup, o.AddCost.Plus(r.AddCost)
		o.Communities = o.Communities.Edit(r.RemoveCommunities, r.AddCommunities)
		if r.Preference != nil {
			o.Preference = *r.Preference
		}
		if r.MED != nil {
			o.MED = *r.MED
		}
		if r.Action != "" {
			o.Action = r.Action
			break
		}
	}
	return o
}

func (r *Rule) matches(route *Route, communities hlp.Communities) bool {
	crosses := func(as hlp.ASN) bool {
		return as != route.Destination && (as == route.From.ASN || route.Path.Contains(as))
	}
	return r.From.Select(route.From) && r.To.Select(route.To) &&
		(r.Class == 0 || r.Class == route.Class) && (r.CostAbove == 0 || route.Cost > r.CostAbove) &&
		anyOf(r.Destinations, func(as hlp.ASN) bool { return as == route.Destination }) &&
		anyOf(r.Communities, communities.Contains) && anyOf(r.Through, crosses) &&
		anyOf(r.Prefixes, func(within PrefixRange) bool { return within.Contains(route.Prefix) })
}

func anyOf[T any](list []T, holds func(T) bool) bool {
	return len(list) == 0 || slices.ContainsFunc(list, holds)
}

// NamePrefixes reports whether any rule has prefixes among its conditions.
func (rules Rules) NamePrefixes() bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return len(r.Prefixes) > 0 })
}
