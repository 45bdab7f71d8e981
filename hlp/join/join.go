// Package join is where HLP's routes, which lead to ASes, meet the prefix map.
//
// A prefix has a route while one of its origins is reachable by a route that carries it. Among several
// origins the usual selection order decides, and then the lowest origin.
//
// The package imports hlp, policy and rank, and does no I/O.
package join

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/rank"
	"hlpr/internal/flat"
)

// A Join holds routes and records. Each method that changes it says which prefixes that concerns.
type Join struct {
	algorithm rank.Algorithm
	routes    map[hlp.ASN]hlp.Choice
	detours   map[hlp.OriginPrefix]hlp.Choice
	records   map[hlp.ASN]hlp.Prefixes
	byPrefix  flat.Index[netip.Prefix, flat.List]
	origins   flat.Lists[hlp.ASN]

	stalePrefixes flat.Backlog[netip.Prefix]
	staleOrigins  flat.Queue[hlp.ASN, struct{}]
}

// New returns a Join that knows only the prefixes of [hlp.Outside].
func New() *Join {
	j := &Join{
		routes: map[hlp.ASN]hlp.Choice{}, detours: map[hlp.OriginPrefix]hlp.Choice{}, records: map[hlp.ASN]hlp.Prefixes{},
		byPrefix: flat.NewIndex[netip.Prefix, flat.List](), algorithm: rank.Standard{},
	}
	j.index(hlp.Outside, hlp.DefaultRoutes)
	return j
}

// Configure sets the algorithm that ranks the origins of one prefix.
func (j *Join) Configure(d policy.Decision) {
	if algorithm := d.Ranker(); algorithm != j.algorithm {
		j.algorithm = algorithm
		j.TouchIf(func(*hlp.Choice) bool { return true })
	}
}

// SetRoute notes the route to an AS; the zero Choice says that there is none.
func (j *Join) SetRoute(dest hlp.ASN, choice hlp.Choice) {
	if choice == j.routes[dest] {
		return
	}
	delete(j.routes, dest)
	if choice.Exists() {
		j.routes[dest] = choice
	}
	j.staleOrigins.Push(dest, struct{}{})
}

// SetDetour notes that a prefix has a choice of its own, which may be none at all; or that it no longer has.
func (j *Join) SetDetour(p hlp.OriginPrefix, choice hlp.Choice, present bool) {
	delete(j.detours, p)
	if present {
		j.detours[p] = choice
	}
	j.Touch(p.Prefix)
}

// SetPrefixes notes what an AS originates.
func (j *Join) SetPrefixes(origin hlp.ASN, prefixes hlp.Prefixes) {
	if origin == hlp.Outside || prefixes == j.records[origin] {
		return
	}
	for p := range j.records[origin].All() {
		list, _ := j.byPrefix.Get(p)
		j.origins.Delete(&list, func(o *hlp.ASN) bool { return *o == origin })
		j.byPrefix.Set(p, list)
		if list == 0 {
			j.byPrefix.Delete(p)
		}
		j.Touch(p)
	}
	j.index(origin, prefixes)
	j.staleOrigins.Push(origin, struct{}{})
}

func (j *Join) index(origin hlp.ASN, prefixes hlp.Prefixes) {
	for p := range prefixes.All() {
		list, _ := j.byPrefix.Get(p)
		j.origins.Push(&list, origin)
		j.byPrefix.Set(p, list)
	}
	j.records[origin] = prefixes
	if prefixes.Size() == 0 {
		delete(j.records, origin)
	}
}

// Touch has a prefix looked at again.
func (j *Join) Touch(p netip.Prefix) { j.stalePrefixes.Push(p) }

// TouchIf has the prefixes of some routes looked at again.
func (j *Join) TouchIf(concerned func(*hlp.Choice) bool) {
	for dest, choice := range j.routes {
		if concerned(&choice) {
			j.staleOrigins.Push(dest, struct{}{})
		}
	}
	for p, choice := range j.detours {
		if concerned(&choice) {
			j.Touch(p.Prefix)
		}
	}
}

// Stale yields the prefixes that are to be looked at again. It stops after about limit of them.
func (j *Join) Stale(limit int) iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for ; limit > 0 && j.stalePrefixes.Len() > 0; limit-- {
			if !yield(j.stalePrefixes.Pop()) {
				return
			}
		}
		for limit > 0 && j.staleOrigins.Len() > 0 {
			origin, _ := j.staleOrigins.Pop()
			for p := range j.records[origin].All() {
				limit--
				if !yield(p) {
					return
				}
			}
		}
	}
}

// HasStale reports whether Stale would yield any more.
func (j *Join) HasStale() bool { return j.stalePrefixes.Len()+j.staleOrigins.Len() > 0 }

// Prefixes returns what an AS originates.
func (j *Join) Prefixes(origin hlp.ASN) hlp.Prefixes { return j.records[origin] }

// Shared reports whether a prefix has several origins.
func (j *Join) Shared(p netip.Prefix) bool {
	list, _ := j.byPrefix.Get(p)
	origins := 0
	return j.origins.Find(list, func(*hlp.ASN) bool { origins++; return origins > 1 }) != nil
}

// Origins returns the ASes that originate a prefix, in order.
func (j *Join) Origins(p netip.Prefix) (origins []hlp.ASN) {
	list, _ := j.byPrefix.Get(p)
	for origin := range j.origins.All(list) {
		origins = append(origins, *origin)
	}
	slices.Sort(origins)
	return origins
}

// Best returns the best of the usable routes for a prefix, and its origin; zero if there is none.
func (j *Join) Best(p netip.Prefix, usable func(*hlp.Choice) bool) (bestOrigin hlp.ASN, best hlp.Choice) {
	list, _ := j.byPrefix.Get(p)
	for origin := range j.origins.All(list) {
		choice, detoured := j.detours[hlp.OriginPrefix{Origin: *origin, Prefix: p}]
		if !detoured {
			choice = j.routes[*origin]
		}
		if !choice.Exists() || !hlp.Routable(p) || !usable(&choice) {
			continue
		}
		if bestOrigin == 0 || cmp.Or(j.compare(choice, best), cmp.Compare(*origin, bestOrigin)) < 0 {
			bestOrigin, best = *origin, choice
		}
	}
	return bestOrigin, best
}

// compare orders the choices for two origins of one prefix, in the same way at every router of an AS.
// A path keeps only its own origin's route from looping, and a packet may change origins at each hop.
// So valleys count ahead of all that policy can prefer: no hop then has more of them ahead than the last.
func (j *Join) compare(a, b hlp.Choice) int {
	return cmp.Or(
		cmp.Compare(a.BackupLevel, b.BackupLevel),
		cmp.Compare(max(a.PeeringHops, 1), max(b.PeeringHops, 1)),
		j.algorithm.Compare(&a.Route, &b.Route),
		cmp.Compare(cmp.Or(a.Instead, a.Via), cmp.Or(b.Instead, b.Via)),
	)
}
