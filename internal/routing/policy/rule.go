package policy

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/internal/routing"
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
	From         Selectors           `json:"from,omitempty"         toml:"from,omitempty"`
	To           Selectors           `json:"to,omitempty"           toml:"to,omitempty"`
	Destinations []routing.ASN       `json:"destinations,omitempty" toml:"destinations,omitempty"`
	Prefixes     []PrefixRange       `json:"prefixes,omitempty"     toml:"prefixes,omitempty"`
	Communities  []routing.Community `json:"communities,omitempty"  toml:"communities,omitempty"`
	Through      []routing.ASN       `json:"through,omitempty"      toml:"through,omitempty"`
	Class        routing.Relation    `json:"class,omitzero"         toml:"class,omitzero"`
	CostAbove    routing.Cost        `json:"cost_above,omitzero"    toml:"cost_above,omitzero"`

	Action            Action              `json:"action,omitempty"             toml:"action,omitempty"`
	Preference        *routing.Preference `json:"preference,omitempty"         toml:"preference,omitempty"`
	LocalPref         *uint32             `json:"local_pref,omitempty"         toml:"local_pref,omitempty"` // only for BGP
	Backup            bool                `json:"backup,omitzero"              toml:"backup,omitempty"`
	AddCost           routing.Cost        `json:"add_cost,omitzero"            toml:"add_cost,omitzero"`
	MED               *uint32             `json:"med,omitempty"                toml:"med,omitempty"`
	AddCommunities    []routing.Community `json:"add_communities,omitempty"    toml:"add_communities,omitempty"`
	RemoveCommunities []routing.Community `json:"remove_communities,omitempty" toml:"remove_communities,omitempty"`
}

// Rules are the rules of one direction.
type Rules []Rule

// A Route is what rules can ask of a route.
type Route struct {
	From, To    Neighbor // From is zero for a route of our own, and To on import
	Destination routing.ASN
	Prefix      netip.Prefix // unset for a route to an AS as a whole, which no rule with prefixes matches
	Communities routing.Communities
	Path        Path
	Class       routing.Relation
	Cost        routing.Cost
	Internal    bool // on export: it came over an internal BGP session
}

// A Path is the ASes that a route is known to cross.
type Path interface{ Contains(routing.ASN) bool }

// An Outcome is what rules make of a route.
type Outcome struct {
	Action      Action
	Rule        int // the last rule that matched, from 1; zero if none did
	Preference  routing.Preference
	LocalPref   *uint32 // nil if no rule has set it
	Backup      bool
	AddCost     routing.Cost
	MED         uint32
	Communities routing.Communities
}

// Apply runs the rules on a route, one by one and without preparation. A rule sees the communities as the
// rules before it have left them.
func (rules Rules) Apply(route *Route) Outcome {
	o := Outcome{Action: Accept, Communities: route.Communities}
	for i := range rules {
		r := &rules[i]
		inRange := func(within PrefixRange) bool { return within.Contains(route.Prefix) }
		if !r.cameFrom(route) || !r.To.concern(route.To) || !anyOf(r.Prefixes, inRange) || !r.matches(route, o.Communities) {
			continue
		}
		o.add(r, i+1)
		if r.Action != "" {
			break
		}
	}
	return o
}

// add notes the effects of a rule that matches.
func (o *Outcome) add(r *Rule, number int) {
	o.Rule = number
	o.Action = cmp.Or(r.Action, o.Action)
	o.LocalPref = cmp.Or(r.LocalPref, o.LocalPref)
	o.Backup = o.Backup || r.Backup
	o.AddCost = o.AddCost.Plus(r.AddCost)
	o.Communities = o.Communities.Edit(r.RemoveCommunities, r.AddCommunities)
	if r.Preference != nil {
		o.Preference = *r.Preference
	}
	if r.MED != nil {
		o.MED = *r.MED
	}
}

func (r *Rule) cameFrom(route *Route) bool {
	return r.From.concern(route.From) || route.Internal && slices.Contains(r.From, internalPeers)
}

// matches tests the conditions other than neighbors and prefixes.
func (r *Rule) matches(route *Route, communities routing.Communities) bool {
	crosses := func(as routing.ASN) bool {
		return as != route.Destination && (as == route.From.ASN || route.Path.Contains(as))
	}
	return (r.Class == 0 || r.Class == route.Class) && (r.CostAbove == 0 || route.Cost > r.CostAbove) &&
		anyOf(r.Destinations, func(as routing.ASN) bool { return as == route.Destination }) &&
		anyOf(r.Communities, communities.Contains) && anyOf(r.Through, crosses)
}

func anyOf[T any](list []T, holds func(T) bool) bool {
	return len(list) == 0 || slices.ContainsFunc(list, holds)
}

// NamePrefixes reports whether any rule has prefixes among its conditions.
func (rules Rules) NamePrefixes() bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return len(r.Prefixes) > 0 })
}
