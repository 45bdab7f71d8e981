package policy

import (
	"net/netip"

	"hlpr/internal/routing/policy"
)

// These are the parts of the language that HLP shares with BGP.
type (
	// A Rule is one [[import]] or [[export]] table. A list among its conditions holds if any member does.
	Rule = policy.Rule
	// Rules are the rules of one direction. Their method Apply runs them on a Route.
	Rules = policy.Rules
	// An Action ends a run of rules.
	Action = policy.Action
	// A Route is what rules can ask of a route.
	Route = policy.Route
	// A Path is the ASes that a route is known to cross.
	Path = policy.Path
	// An Outcome is what rules make of a route.
	Outcome = policy.Outcome
	// A PrefixRange is the prefixes within one, of some lengths.
	PrefixRange = policy.PrefixRange
	// A Neighbor is what policy knows of a neighbor: its address, AS and relation.
	Neighbor = policy.Neighbor
	// A Selector picks neighbors by one of those three. The zero Selector picks none.
	Selector = policy.Selector
	// Selectors pick the neighbors that any of them picks. No selectors pick all.
	Selectors = policy.Selectors
	// An Exception breaks one of the two default rules, for one destination.
	Exception = policy.Exception
	// A Ranking is one [[ranking]] table: the next hops for the packets of one neighbor, the best first.
	Ranking = policy.Ranking
)

// The actions. A route that meets none is accepted.
const (
	Accept = policy.Accept // as far as the relations allow
	Reject = policy.Reject
	Pass   = policy.Pass // export it even against the export rule; only in a complex relationship
)

// Exactly returns the range that holds only p.
func Exactly(p netip.Prefix) PrefixRange { return policy.Exactly(p) }
