package rib

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/internal/bgp/route"
	"hlpr/internal/rib/nexthop"
)

// NextHops tracks the neighbors, and the next hops that routes have. Its answers are as of the last [RIB.Track].
//
// A next hop is an address and the neighbor that names it. An external neighbor's is on that neighbor's link.
// That of an internal or multihop neighbor, or of none, is resolved through connected, static and IGP routes.
type NextHops struct {
	tracker   *nexthop.Tracker
	neighbors map[netip.Addr]*neighbor // the zero address has the next hops that no neighbor names
	watchlist nexthop.Watchlist[*hop]
	stale     []*hop
	changes   Changes
	vetted    bool

	// A gateway is lost while it leads to a neighbor that is down, and no session that is up has a use for it.
	gateways map[Gateway]uses
	doubted  []Gateway
}

type uses struct{ live, dead int }

type hop struct {
	key      route.NextHop // without an address, it leads to the neighbor itself
	neighbor *neighbor
	holders  int
	dropped  bool

	resolved families
	watched  [2]netip.Addr
	counted  uses // what it adds to each of its gateways
}

type families struct {
	v4, v6    Hop
	recursive bool
}

func (f *families) of(is4 bool) *Hop {
	if is4 {
		return &f.v4
	}
	return &f.v6
}

// unresolved is never changed.
var unresolved Hop

func newNextHops(tracker *nexthop.Tracker) *NextHops {
	return &NextHops{tracker: tracker, neighbors: map[netip.Addr]*neighbor{}, gateways: map[Gateway]uses{}}
}

// Hold has a next hop tracked, until as many calls of Release. One without an address is ignored.
func (t *NextHops) Hold(key route.NextHop) {
	if !key.Address.IsValid() {
		return
	}
	n := t.neighbor(key.Neighbor)
	if n.hops[key.Address] == nil {
		h := &hop{key: key, neighbor: n}
		n.hops[key.Address], n.unused = h, false
		t.resolve(h) // at once, since no route has it yet that would need reworking
	}
	n.hops[key.Address].holders++
}

// Release undoes Hold.
func (t *NextHops) Release(key route.NextHop) {
	if !key.Address.IsValid() {
		return
	}
	n := t.neighbors[key.Neighbor]
	h := n.hops[key.Address]
	h.holders--
	if h.holders == 0 {
		t.drop(h)
		delete(n.hops, key.Address)
	}
	if len(n.hops) == 0 && n.own == nil {
		delete(t.neighbors, key.Neighbor)
	}
}

// Get returns a next hop that is held, as resolved for a prefix of one family.
func (t *NextHops) Get(key route.NextHop, is4 bool) *Hop {
	if n := t.neighbors[key.Neighbor]; n != nil && n.hops[key.Address] != nil {
		return n.hops[key.Address].resolved.of(is4)
	}
	return &unresolved
}

func (t *NextHops) drop(h *hop) {
	t.watch(h, [2]netip.Addr{})
	t.count(h, -1)
	h.dropped = true
}

// touch is for when the route of a prefix may have changed.
func (t *NextHops) touch(p netip.Prefix) { t.stale = slices.AppendSeq(t.stale, t.watchlist.Within(p)) }

func (t *NextHops) note(h *hop) {
	if t.changes.Hops == nil {
		t.changes.Hops = map[route.NextHop]bool{}
	}
	t.changes.Hops[h.key] = true
}

func (t *NextHops) settle(lost func(Gateway, bool)) (changes Changes) {
	for _, h := range t.stale {
		t.rework(h)
		if h == h.neighbor.own { // its other next hops follow its session, and fall back on this one
			for _, other := range h.neighbor.hops {
				t.rework(other)
			}
		}
	}
	for _, g := range t.doubted {
		lost(g, t.gateways[g].dead > 0 && t.gateways[g].live == 0)
	}
	changes, t.changes, t.stale, t.doubted = t.changes, Changes{}, nil, nil
	return changes
}

func (t *NextHops) rework(h *hop) {
	if !h.dropped && t.resolve(h) {
		t.note(h)
	}
}

func (t *NextHops) resolve(h *hop) (changed bool) {
	n, addresses := h.neighbor, [2]netip.Addr{h.key.Address, h.key.Address}
	if h == n.own {
		addresses = [2]netip.Addr{cmp.Or(n.NextHop4, n.NextHop6), n.NextHop6} // IPv4 can use an IPv6 next hop
	}
	named := h.key.Neighbor.IsValid()
	if n.Recursive || !named {
		t.watch(h, addresses)
	} else {
		t.watch(h, [2]netip.Addr{})
	}

	old := h.resolved
	t.count(h, -1)
	h.resolved = families{t.hop(h, addresses[0], true), t.hop(h, addresses[1], false), n.Recursive}
	switch {
	case n.up || !named:
		h.counted = uses{live: 1}
	case h == n.own:
		h.counted = uses{dead: 1}
	default:
		h.counted = uses{}
	}
	t.count(h, +1)
	return h.resolved != old
}

// hop resolves one address of a next hop for one family.
func (t *NextHops) hop(h *hop, addr netip.Addr, is4 bool) Hop {
	n := h.neighbor
	switch {
	case !h.key.Neighbor.IsValid():
		return hopOf(addr, t.tracker.Resolve(addr).For(is4), 1)
	case n.own == nil || !addr.IsValid():
		return Hop{}
	case !n.Recursive || nexthop.IsLinkLocal(addr) && n.Interface > 0:
		link := nexthop.Resolved{Gateways: nexthop.SetOf(Gateway{Addr: addr, Interface: n.Interface}), Source: nexthop.Connected}
		return hopOf(addr, link.For(is4), n.Weight)
	}
	resolved := hopOf(addr, t.tracker.Resolve(addr).For(is4), n.Weight)
	if !resolved.Resolves() && h != n.own && !t.vetted {
		return *n.own.resolved.of(is4)
	}
	return resolved
}

// SetVetted notes whether selection passes over the routes whose next hops do not resolve. A decision process of
// version 1.0 does not, and the packets of such a route then go to the neighbor that sent it.
func (t *NextHops) SetVetted(vetted bool) {
	if vetted == t.vetted {
		return
	}
	t.vetted = vetted
	for _, n := range t.neighbors {
		if n.Recursive {
			t.stale = append(t.stale, n.own)
		}
	}
}

func (t *NextHops) watch(h *hop, addresses [2]netip.Addr) {
	if addresses == h.watched {
		return
	}
	for _, addr := range h.watched {
		t.watchlist.Remove(addr, h)
	}
	for _, addr := range addresses {
		t.watchlist.Add(addr, h)
	}
	h.watched = addresses
}

func (t *NextHops) count(h *hop, sign int) {
	for _, resolved := range []*Hop{&h.resolved.v4, &h.resolved.v6} {
		for g := range resolved.gateways.All() {
			old := t.gateways[g]
			next := uses{old.live + sign*h.counted.live, old.dead + sign*h.counted.dead}
			put(t.gateways, g, next)
			if old.dead+next.dead > 0 {
				t.doubted = append(t.doubted, g)
			}
		}
	}
}
