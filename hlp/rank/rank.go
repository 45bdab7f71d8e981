// Package rank holds the algorithms that choose among routes, for HLP and BGP alike. The decision engines
// know them only as an [Algorithm], so an experiment can bring its own.
//
// The package imports hlp, and does no I/O.
package rank

import (
	"cmp"
	"slices"

	"hlpr/hlp"
)

// An Algorithm ranks routes. HLP is sure to settle only if it puts the backup level and the standing first.
type Algorithm interface {
	// Compare is negative if a is the better route, and zero if the two are equally ranked.
	Compare(a, b *hlp.Route) int
	// Choose returns the index of the route to use, of one or more.
	// The route in use is at index current, which is negative if it is not among them.
	Choose(routes []hlp.Route, current int) int
}

// Ties reports whether one of some routes is as good as the best of them: it is equally ranked, and no
// such route through the same AS has a lower MED.
func Ties(a Algorithm, routes []hlp.Route, one, best int) bool {
	r := &routes[one]
	return a.Compare(r, &routes[best]) == 0 && (r.MED == 0 || !slices.ContainsFunc(routes, func(rival hlp.Route) bool {
		return rival.Via == r.Via && rival.MED < r.MED && a.Compare(&rival, r) == 0
	}))
}

// choose keeps the current route if it ties with the best. Otherwise the lowest neighbor AS wins among
// equals, then the lowest MED and the lowest address.
func choose(a Algorithm, routes []hlp.Route, current int) (best int) {
	for i := 1; i < len(routes); i++ {
		r, holder := &routes[i], &routes[best]
		order := a.Compare(r, holder)
		if order == 0 {
			order = cmp.Or(cmp.Compare(r.Via, holder.Via), cmp.Compare(r.MED, holder.MED), r.Address().Compare(holder.Address()))
		}
		if order < 0 {
			best = i
		}
	}
	if current >= 0 && current != best && Ties(a, routes, current, best) {
		return current
	}
	return best
}
