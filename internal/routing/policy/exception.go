package policy

import "hlpr/internal/routing"

// An Exception breaks one of the two default rules, for one destination. Without To, routes from From
// are preferred to customer routes. With To, they are passed on to it, against the export rule.
type Exception struct {
	Destination routing.ASN `json:"destination" toml:"destination"`
	From        Selector    `json:"from"        toml:"from"`
	To          Selector    `json:"to,omitzero" toml:"to,omitempty"`
}

// Prefers reports whether the exception is of the first kind.
func (e Exception) Prefers() bool { return e.To == Selector{} }

// A Ranking is one [[ranking]] table: the next hops for the packets of one neighbor, the best first.
// Where none of them has a route that the neighbor may use, it gets the router's own.
type Ranking struct {
	For    routing.ASN   `json:"for"    toml:"for"`
	Prefer []routing.ASN `json:"prefer" toml:"prefer"`
}
