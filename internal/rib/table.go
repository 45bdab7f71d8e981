package rib

import (
	"iter"
	"net/netip"

	"hlpr/internal/bgp/route"
	"hlpr/internal/flat"
	"hlpr/internal/rib/byvalue"
	"hlpr/internal/routing"
)

// A table is a Bulk whose routes are keyed by prefix. It holds the next hops of each distinct route.
type table[R comparable] struct {
	rib    *RIB
	routes *flat.Map[netip.Prefix, R]
	index  *byvalue.Index[R]
	hops   func(*R) iter.Seq[route.NextHop]
	offer  func(r *R, is4 bool) (Entry, Distance)
	last   offered[R]
}

// offered is the outcome of an offer. Most prefixes have the same as the one before.
type offered[R comparable] struct {
	ref      flat.Ref
	is4      bool
	route    R
	entry    Entry
	distance Distance
}

func (t *table[R]) init(r *RIB, hops func(*R) iter.Seq[route.NextHop], offer func(*R, bool) (Entry, Distance)) {
	t.rib, t.routes, t.hops, t.offer = r, flat.NewMap[netip.Prefix, R](), hops, offer
	t.index = byvalue.New[R](t.routes)
}

// set stores a route, or deletes it for the zero value.
func (t *table[R]) set(p netip.Prefix, next R) {
	var old, none R
	if next != none {
		old, _, _ = t.routes.Swap(p, next)
	} else {
		old, _ = t.routes.Get(p)
		t.routes.Delete(p)
	}
	if old == next {
		return
	}
	first, last := t.index.Move(p, old, next)
	if first {
		t.each(next, t.rib.NextHops.Hold)
	}
	if last {
		t.each(old, t.rib.NextHops.Release)
		t.last.ref = 0 // it is free for another route
	}
	t.rib.Touch(p)
}

func (t *table[R]) each(r R, do func(route.NextHop)) {
	for hop := range t.hops(&r) {
		do(hop)
	}
}

// Prefixes yields those that have a route.
func (t *table[R]) Prefixes(yield func(netip.Prefix) bool) {
	for p := range t.routes.All() {
		if !yield(p) {
			return
		}
	}
}

// Offer implements Source.
func (t *table[R]) Offer(p netip.Prefix) (Entry, Distance) {
	ref, is4, last := t.routes.Ref(p), p.Addr().Is4(), &t.last
	if ref == 0 || !routing.Routable(p) {
		return Entry{}, 0
	}
	if ref != last.ref || is4 != last.is4 {
		last.ref, last.is4, last.route = ref, is4, t.routes.Value(ref)
		last.entry, last.distance = t.offer(&last.route, is4)
	}
	return last.entry, last.distance
}

// Rework implements Bulk.
func (t *table[R]) Rework(changes *Changes) {
	t.last.ref = 0
	if !changes.All && len(changes.Hops) == 0 {
		return
	}
	t.index.Mark(func(r *R) bool {
		for hop := range t.hops(r) {
			if changes.Hops[hop] {
				return true
			}
		}
		return changes.All
	})
}

// Stale implements Bulk.
func (t *table[R]) Stale(limit int) iter.Seq[netip.Prefix] { return t.index.Stale(limit) }

// HasStale implements Bulk.
func (t *table[R]) HasStale() bool { return t.index.HasStale() }
