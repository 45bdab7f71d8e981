package decision

import (
	"fmt"
	"maps"
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/locrib"
	"hlpr/internal/bgp/route"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib/nexthop"
)

// serveBGP wires BGP's selection to the peers and their Adj-RIBs-In, and answers for it.
func (d *Decider) serveBGP() {
	n, paths := d.node, d.border.BGP
	d.peers = bus.Follow(n, schema.BGPPeers, func(c bus.Change[netip.Addr, route.Peer]) {
		if c.Present {
			d.prepareFor(&c.New.Settings, !d.restored)
		}
		d.linksChanged = true
		d.border.SetPeer(c.Key, c.New)
		d.hlp.SetBorder(d.border.LeadsOutside())
	})
	update := func(k schema.NeighborPrefix, a wire.Attributes, _ bool) { paths.Update(k.Neighbor, k.Prefix, 0, a) }
	bus.FollowInto(n, schema.HeardRoutes, update, func(yield func(schema.NeighborPrefix) bool) {
		for k := range paths.Keys() {
			if !yield(schema.NeighborPrefix{Neighbor: k.From, Prefix: k.Prefix}) {
				return
			}
		}
	})
	paths.OnOffense = d.listOffense
	bus.Handle(n, schema.ExplainBGP, func(addr netip.Addr) ([]border.Explanation, error) { return d.border.Explain(addr), nil })
	bus.Handle(n, schema.StrayLocalPrefs, func(bus.None) ([]locrib.StrayLocalPref, error) { return paths.StrayLocalPrefs(), nil })
	bus.Handle(n, schema.UnresolvedNextHops, func(bus.None) ([]locrib.Unresolved, error) { return paths.UnresolvedNextHops(), nil })
}

func (d *Decider) listOffense(from netip.Addr, p netip.Prefix, a wire.Attributes, flaw route.Flaw) {
	claim := hlp.Claim{Kind: hlp.RouteClaim, Neighbor: from, Prefix: p}
	if flaw == 0 {
		d.node.Acquit(claim)
		return
	}
	d.node.Reject(claim, schema.Rejection{Reason: border.VerdictOn(flaw).Reason(), Detail: fmt.Sprintf("its path is %.100s", a.Path())})
}

// prepareFor starts what a router needs only once it has such a peer.
func (d *Decider) prepareFor(peer *route.Settings, starting bool) {
	if peer.Recursive() && d.nextHops.copy == nil {
		d.followNextHops(starting)
	}
	if d.bordering {
		return
	}
	d.bordering = true
	for origin, record := range d.records.All() {
		d.border.SetPrefixes(origin, record.Prefixes)
	}
	for dest, choice := range d.routes.All() {
		d.border.Island.SetRoute(dest, choice)
	}
	for p, choice := range d.detours.All() {
		d.border.Island.SetDetour(p, choice, true)
	}
}

// nextHops is our copy of the rib's table of next hops.
type nextHops struct {
	copy    *bus.Follower // nil until it is first wanted
	table   nexthop.Table
	changed bool
	absent  bool // the rib is too old to have it
}

// followNextHops makes a process that is starting wait for the table, so that a restart withdraws no route.
func (d *Decider) followNextHops(starting bool) {
	h := &d.nextHops
	follow := bus.WatchInto[netip.Prefix, nexthop.Route]
	if starting {
		follow = bus.FollowInto
	}
	h.changed = true
	h.copy = bus.Optional(follow(d.node, schema.NextHops, h.put, h.prefixes))
}

func (h *nextHops) put(p netip.Prefix, r nexthop.Route, present bool) {
	h.changed = true
	if present {
		h.table.Set(p, r)
	} else {
		h.table.Delete(p)
	}
}

// prefixes yields from a list of its own, since rows are deleted meanwhile.
func (h *nextHops) prefixes(yield func(netip.Prefix) bool) {
	for p := range maps.Collect(h.table.All()) {
		if !yield(p) {
			return
		}
	}
}

func (d *Decider) trackNextHops() {
	h := &d.nextHops
	if h.copy == nil || !h.changed && h.absent == bus.Absent(h.copy) {
		return
	}
	h.changed, h.absent = false, bus.Absent(h.copy)
	if _, partial := h.table.Get(nexthop.Partial); h.absent || partial {
		d.border.BGP.TrackNextHops(nil)
	} else {
		d.border.BGP.TrackNextHops(&h.table)
	}
}
