// Package pick is what the decision engines of HLP and BGP do alike with a ranking algorithm: they pick a
// route from some of many, pass over degraded neighbors, share traffic among equals, and follow a
// neighbor's own ranking. Routes are named by their index, and a negative one stands for none.
//
// The package imports hlp, policy and rank, and does no I/O.
package pick

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/rank"
)

// A Picker picks routes. Its zero value needs an Algorithm.
type Picker struct {
	rank.Algorithm
	degraded map[netip.Addr]bool

	// InUse says which neighbors have had the traffic so far, besides the current one. They stay among equals. It may be nil.
	InUse func(netip.Addr) bool

	some    []hlp.Route
	indexes []int
}

// A Test says whether the route at an index may be picked.
type Test func(int) bool

// Any passes every route.
func Any(int) bool { return true }

// Degrade notes the neighbors that traffic should leave, and reports whether that is a change.
func (p *Picker) Degrade(neighbors map[netip.Addr]bool) (changed bool) {
	changed = !maps.Equal(p.degraded, neighbors)
	p.degraded = neighbors
	return changed
}

// Degraded reports whether traffic should leave a route.
func (p *Picker) Degraded(r *hlp.Route) bool { return len(p.degraded) > 0 && p.degraded[r.Neighbor] }

// Among returns the algorithm's choice among the eligible routes.
func (p *Picker) Among(routes []hlp.Route, current int, eligible Test) int {
	p.indexes = p.indexes[:0]
	for i := range routes {
		if eligible(i) {
			p.indexes = append(p.indexes, i)
		}
	}
	switch len(p.indexes) {
	case 0:
		return -1
	case 1:
		return p.indexes[0]
	}
	p.some = p.some[:0]
	for _, i := range p.indexes {
		p.some = append(p.some, routes[i])
	}
	return p.indexes[p.Choose(p.some, slices.Index(p.indexes, current))]
}

func (p *Picker) inUse(r *hlp.Route) bool { return p.InUse != nil && p.InUse(r.Neighbor) }

// Sound returns the chosen route, unless it is degraded and an eligible one of its class is not.
func (p *Picker) Sound(routes []hlp.Route, chosen int, eligible Test) int {
	if chosen < 0 || !p.Degraded(&routes[chosen]) {
		return chosen
	}
	standsIn := func(i int) bool {
		return OfOneClass(&routes[i], &routes[chosen]) && routes[i].Regular() && !p.Degraded(&routes[i]) && eligible(i)
	}
	sound := p.Among(routes, p.Among(routes, -1, func(i int) bool { return p.inUse(&routes[i]) && standsIn(i) }), standsIn)
	if sound < 0 {
		return chosen
	}
	return sound
}

// OfOneClass reports whether an AS may rank two routes either way, and all routes still settle.
func OfOneClass(a, b *hlp.Route) bool {
	return a.BackupLevel == b.BackupLevel && a.Standing == b.Standing && a.Tag.Kind() == b.Tag.Kind()
}

// Equals returns the eligible routes that share the traffic with the one in use: fewer than most, in order.
func (p *Picker) Equals(routes []hlp.Route, used, most int, eligible Test) (equals []int) {
	if most < 2 || !routes[used].Regular() || !eligible(used) {
		return nil
	}
	for i := range routes {
		r := &routes[i]
		asSound := !p.Degraded(r) || p.Degraded(&routes[used])
		if i != used && asSound && r.Regular() && OfOneClass(r, &routes[used]) && rank.Ties(p.Algorithm, routes, i, used) && eligible(i) {
			equals = append(equals, i)
		}
	}
	byName := func(a, b int) int {
		return cmp.Or(cmp.Compare(routes[a].Via, routes[b].Via), routes[a].Neighbor.Compare(routes[b].Neighbor))
	}
	slices.SortFunc(equals, byName)
	if len(equals) >= most {
		newcomers := slices.DeleteFunc(slices.Clone(equals), func(i int) bool { return p.inUse(&routes[i]) })
		equals = append(slices.DeleteFunc(equals, func(i int) bool { return !p.inUse(&routes[i]) }), newcomers...)[:most-1]
		slices.SortFunc(equals, byName)
	}
	return equals
}

// Ranked returns the eligible route that a neighbor's ranking puts first. A last resort does not take the
// place of an ordinary route, and a peer or provider is only ever given one customer route for another.
func (p *Picker) Ranked(routes []hlp.Route, used int, ranking policy.Ranking, theirs hlp.Relation, eligible Test) int {
	own := &routes[used]
	for _, as := range ranking.Prefer {
		first := p.Among(routes, used, func(i int) bool {
			r := &routes[i]
			allowed := theirs == hlp.Customer || r.Tag.Kind() == hlp.Customer && OfOneClass(r, own)
			return r.Via == as && allowed && r.BackupLevel == own.BackupLevel && r.Regular() && !p.Degraded(r) && eligible(i)
		})
		if first >= 0 {
			return first
		}
	}
	return -1
}
