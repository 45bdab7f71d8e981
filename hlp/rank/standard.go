package rank

import "hlpr/hlp"

// Standard is HLP's selection order, which for BGP routes is BGP's: policy first, and then the least cost.
type Standard struct{}

// Compare implements Algorithm.
func (Standard) Compare(a, b *hlp.Route) int { return a.CompareWorth(b) }

// Choose implements Algorithm.
func (s Standard) Choose(routes []hlp.Route, _ int) int { return choose(s, routes, -1) }

// PreferRecent is Standard with the option "prefer recent route" (PRR): the route in use stays among equals.
type PreferRecent struct{ Standard }

// Choose implements Algorithm.
func (p PreferRecent) Choose(routes []hlp.Route, current int) int { return choose(p, routes, current) }
