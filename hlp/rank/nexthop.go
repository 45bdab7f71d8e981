package rank

import (
	"cmp"

	"hlpr/hlp"
)

// NextHop is the next-hop routing of Schapira, Zhu and Rexford. A route's rank follows from the neighbor
// that offers it, never from its cost or path (rule I), and the route in use stays among equals (rule II).
type NextHop struct{}

// Compare implements Algorithm. Where policy ranks two neighbors alike, a peer goes before a provider.
//
// HLP routes that somebody has passed on against the export rule lie outside the paper's proofs, and only
// their costs make them settle. So they come last, in the standard order.
func (NextHop) Compare(a, b *hlp.Route) int {
	switch {
	case a.BackupLevel != b.BackupLevel, a.Standing != b.Standing, a.Preference != b.Preference, !a.Regular() && !b.Regular():
		return a.CompareWorth(b)
	case a.Regular() != b.Regular():
		return cmp.Compare(a.PeeringHops, b.PeeringHops)
	}
	return cmp.Compare(a.Tag.Kind(), b.Tag.Kind())
}

// Choose implements Algorithm.
func (n NextHop) Choose(routes []hlp.Route, current int) int { return choose(n, routes, current) }
