// Package rib turns routes from all sources into forwarding entries.
//
// For one prefix, a connected route wins, then a static one, then what our AS originates. After those, a
// customer route wins whatever its protocol, and then HLP wins over BGP. An HLP prefix has an entry only
// while one of its origins is reachable, so that a covering prefix can take over.
//
// The input methods only take notes; [RIB.Settle] reworks the prefixes that they touched.
// The package imports hlp, join and the BGP engine, and does no I/O.
package rib

import (
	"iter"
	"net/netip"

	"hlpr/bgp/decision"
	"hlpr/hlp"
	"hlpr/hlp/join"
)

// A RIB is the routing information base of one router.
type RIB struct {
	self  hlp.ASN
	local map[netip.Prefix]bool
	conflicts
	ownRecord hlp.Prefixes
	announced map[netip.Prefix]bool // by our AS, which may be on behalf of a router that we have lost
	statics   map[netip.Prefix]netip.Addr
	subnets   map[netip.Prefix]int // to the interface
	connected Connected
	neighbors map[netip.Addr]neighbor
	weights   map[netip.Addr]uint8

	igp          map[netip.Addr]Way
	matePrefixes map[netip.Addr]hlp.Prefixes
	matesOf      map[netip.Prefix][]netip.Addr

	// Island takes HLP's routes. It also keeps the list of prefixes to rework.
	Island     *join.Join
	bgp        BGPRoutes
	distrusted map[Source]bool
}

// BGPRoutes is the table of the best BGP route for each prefix. The RIB reads it rather than keep a copy.
type BGPRoutes interface {
	Get(netip.Prefix) (decision.Choice, bool)
	All() iter.Seq2[netip.Prefix, decision.Choice]
}

// New returns the empty RIB of an AS. Each change in the BGP routes must be followed by a call of Touch.
func New(self hlp.ASN, bgp BGPRoutes) *RIB {
	return &RIB{
		self: self, bgp: bgp, Island: join.New(), neighbors: map[netip.Addr]neighbor{},
		igp: map[netip.Addr]Way{}, matePrefixes: map[netip.Addr]hlp.Prefixes{}, distrusted: map[Source]bool{},
		conflicts: conflicts{anycast: map[hlp.ASN]map[netip.Prefix]bool{}, disputed: map[netip.Prefix]hlp.Path{}},
	}
}

// Configure notes the prefixes that we originate, and the static routes. Each of those has a next hop,
// or the zero address for a blackhole.
func (r *RIB) Configure(local hlp.Prefixes, statics map[netip.Prefix]netip.Addr) {
	touchAll := func() {
		for p := range r.local {
			r.Touch(p)
		}
		for p := range r.statics {
			r.Touch(p)
		}
	}
	touchAll()
	r.local, r.statics = map[netip.Prefix]bool{}, statics
	for p := range local.All() {
		r.local[p] = true
	}
	touchAll()
	r.resolveNeighbors()
}

// Distrust notes whether the routes of HLP or BGP have gone too long without anybody looking after them.
// While that is so, they give no entries.
func (r *RIB) Distrust(source Source, distrusted bool) {
	if distrusted != r.distrusted[source] {
		r.distrusted[source] = distrusted
		r.touchVia(func(netip.Addr) bool { return true })
	}
}

// Touch has a prefix looked at again.
func (r *RIB) Touch(p netip.Prefix) { r.Island.Touch(p) }

// touchVia touches the prefixes whose routes lead to some neighbors.
func (r *RIB) touchVia(concerned func(neighbor netip.Addr) bool) {
	r.Island.TouchIf(func(c *hlp.Choice) bool { return c.Uses(concerned) })
	for p, c := range r.bgp.All() {
		if c.Uses(concerned) {
			r.Touch(p)
		}
	}
}

// SetConnected notes the links that we are on.
func (r *RIB) SetConnected(c Connected) {
	for p := range r.subnets {
		r.Touch(p)
	}
	r.connected, r.subnets = c, map[netip.Prefix]int{}
	for _, a := range c.addresses {
		if _, seen := r.subnets[a.Subnet]; !seen && hlp.Routable(a.Subnet) {
			r.subnets[a.Subnet] = a.Interface
			r.Touch(a.Subnet)
		}
	}
	for p := range r.statics {
		r.Touch(p)
	}
	r.resolveNeighbors()
	r.touchInternalRoutes()
}

// Settle yields the entries that may have changed; the zero Entry removes one.
// It stops after about limit of them, so that urgent news can get ahead, and reports whether more remain.
func (r *RIB) Settle(limit int, yield func(netip.Prefix, Entry)) (more bool) {
	for p := range r.Island.Stale(limit) {
		yield(p, r.entry(p))
	}
	return r.Island.HasStale()
}

func (r *RIB) entry(p netip.Prefix) Entry {
	if iface, connected := r.subnets[p]; connected {
		return Entry{Source: FromConnected, Action: Deliver, Primary: Gateway{Interface: iface}}
	}
	if entry, static := r.staticEntry(p); static {
		return entry
	}
	if r.local[p] {
		// Without this, packets for an unused address of ours would bounce off a provider's covering prefix.
		return Entry{Source: FromLocal, Action: Unreachable}
	}
	if r.hidesIGP(p) {
		return Entry{}
	}
	if r.matesOf[p] != nil || r.announced[p] {
		return r.mateEntry(p)
	}
	entry, _ := r.learnedEntry(p)
	return entry
}

// staticEntry reports whether there is a static route for a prefix, and its next hop is on a working link.
func (r *RIB) staticEntry(p netip.Prefix) (Entry, bool) {
	via, static := r.statics[p]
	if !via.IsValid() {
		return Entry{Source: FromStatic, Action: Blackhole}, static
	}
	link, resolved := r.connected.Toward(via)
	return Entry{Source: FromStatic, Action: Forward, Primary: Gateway{Addr: via.WithZone(""), Interface: link.Interface}}, resolved
}
