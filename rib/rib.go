// Package rib turns routes from all sources into forwarding entries. This is where prefixes first meet
// HLP's routes, which lead to ASes.
//
// For one prefix, a connected route wins, then a static one, then what our AS originates, then HLP. An HLP
// prefix has an entry only while one of its origins is reachable, so that a covering prefix can take
// over; among several origins, the usual selection order decides.
//
// The input methods only take notes; [RIB.Settle] reworks the prefixes that they touched.
// The package imports hlp, and does no I/O.
package rib

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// A RIB is the routing information base of one router.
type RIB struct {
	self      hlp.ASN
	local     map[netip.Prefix]bool
	statics   map[netip.Prefix]netip.Addr
	subnets   map[netip.Prefix]int // to the interface
	connected Connected
	neighbors map[netip.Addr]neighbor

	igp          map[netip.Addr]Way
	matePrefixes map[netip.Addr]hlp.Prefixes
	matesOf      map[netip.Prefix][]netip.Addr

	distrusted bool
	detours    map[hlp.OriginPrefix]hlp.Choice
	routes     map[hlp.ASN]hlp.Choice
	records    map[hlp.ASN]hlp.Prefixes
	byPrefix   flat.Index[netip.Prefix, flat.List]
	origins    flat.Lists[hlp.ASN]

	stalePrefixes flat.Queue[netip.Prefix, struct{}]
	staleOrigins  flat.Queue[hlp.ASN, struct{}]
}

// New returns the empty RIB of an AS.
func New(self hlp.ASN) *RIB {
	return &RIB{
		self:         self,
		neighbors:    map[netip.Addr]neighbor{},
		routes:       map[hlp.ASN]hlp.Choice{},
		detours:      map[hlp.OriginPrefix]hlp.Choice{},
		igp:          map[netip.Addr]Way{},
		matePrefixes: map[netip.Addr]hlp.Prefixes{},
		records:      map[hlp.ASN]hlp.Prefixes{},
		byPrefix:     flat.NewIndex[netip.Prefix, flat.List](),
	}
}

// Configure notes the prefixes that we originate, and the static routes. Each of those has a next hop,
// or the zero address for a blackhole.
func (r *RIB) Configure(local hlp.Prefixes, statics map[netip.Prefix]netip.Addr) {
	touchAll := func() {
		for p := range r.local {
			r.touch(p)
		}
		for p := range r.statics {
			r.touch(p)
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

// Distrust notes whether HLP's routes have gone too long without anybody looking after them.
// While that is so, they give no entries.
func (r *RIB) Distrust(distrusted bool) {
	if distrusted == r.distrusted {
		return
	}
	r.distrusted = distrusted
	for dest := range r.routes {
		r.staleOrigins.Push(dest, struct{}{})
	}
}

func (r *RIB) touch(p netip.Prefix) { r.stalePrefixes.Push(p, struct{}{}) }

// SetConnected notes the links that we are on.
func (r *RIB) SetConnected(c Connected) {
	for p := range r.subnets {
		r.touch(p)
	}
	r.connected, r.subnets = c, map[netip.Prefix]int{}
	for _, a := range c.addresses {
		if _, seen := r.subnets[a.Subnet]; !seen && hlp.Routable(a.Subnet) {
			r.subnets[a.Subnet] = a.Interface
			r.touch(a.Subnet)
		}
	}
	for p := range r.statics {
		r.touch(p)
	}
	r.resolveNeighbors()
}

// SetDetour notes that a prefix has a choice of its own, which may be none at all; or that it no longer has.
func (r *RIB) SetDetour(p hlp.OriginPrefix, choice hlp.Choice, present bool) {
	if delete(r.detours, p); present {
		r.detours[p] = choice
	}
	r.touch(p.Prefix)
}

// SetRoute notes the route to an AS; the zero Choice says that there is none.
func (r *RIB) SetRoute(dest hlp.ASN, choice hlp.Choice) {
	if delete(r.routes, dest); choice.Exists() {
		r.routes[dest] = choice
	}
	r.staleOrigins.Push(dest, struct{}{})
}

// SetPrefixes notes what an AS originates.
func (r *RIB) SetPrefixes(origin hlp.ASN, prefixes hlp.Prefixes) {
	if origin == r.self || prefixes == r.records[origin] {
		return
	}
	for p := range r.records[origin].All() {
		list, _ := r.byPrefix.Get(p)
		r.origins.Delete(&list, func(o *hlp.ASN) bool { return *o == origin })
		if r.byPrefix.Set(p, list); list == 0 {
			r.byPrefix.Delete(p)
		}
		r.touch(p)
	}
	for p := range prefixes.All() {
		list, _ := r.byPrefix.Get(p)
		r.origins.Push(&list, origin)
		r.byPrefix.Set(p, list)
	}
	r.records[origin] = prefixes
	r.staleOrigins.Push(origin, struct{}{})
}

// Settle yields the entries that may have changed; the zero Entry removes one.
// It stops after about limit of them, so that urgent news can get ahead, and reports whether more remain.
func (r *RIB) Settle(limit int, yield func(netip.Prefix, Entry)) (more bool) {
	for ; limit > 0 && r.stalePrefixes.Len() > 0; limit-- {
		p, _ := r.stalePrefixes.Pop()
		yield(p, r.entry(p))
	}
	for limit > 0 && r.staleOrigins.Len() > 0 {
		origin, _ := r.staleOrigins.Pop()
		for p := range r.records[origin].All() {
			yield(p, r.entry(p))
			limit--
		}
	}
	return r.stalePrefixes.Len() > 0 || r.staleOrigins.Len() > 0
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
	if r.matesOf[p] != nil {
		return r.mateEntry(p)
	}
	entry, _ := r.hlpEntry(p)
	return entry
}

// staticEntry reports whether there is a static route for a prefix, and its next hop is on a working link.
func (r *RIB) staticEntry(p netip.Prefix) (Entry, bool) {
	via, static := r.statics[p]
	if !via.IsValid() {
		return Entry{Source: FromStatic, Action: Blackhole}, static
	}
	link, resolved := r.connected.Toward(via)
	return Entry{Source: FromStatic, Action: Forward, Primary: Gateway{via.WithZone(""), link.Interface}}, resolved
}

func (r *RIB) hlpEntry(p netip.Prefix) (entry Entry, bestOrigin hlp.ASN) {
	if !hlp.Routable(p) || r.distrusted {
		return entry, 0
	}
	var best hlp.Choice
	list, _ := r.byPrefix.Get(p)
	for origin := range r.origins.All(list) {
		choice, detoured := r.detours[hlp.OriginPrefix{Origin: *origin, Prefix: p}]
		if !detoured {
			choice = r.routes[*origin]
		}
		if !choice.Exists() {
			continue
		}
		if best.Exists() {
			if order := choice.Compare(&best); order > 0 || order == 0 && *origin > bestOrigin {
				continue
			}
		}
		if primary, backup := r.gateways(&choice, p.Addr().Is4()); primary.IsValid() {
			best, bestOrigin = choice, *origin
			entry = Entry{Source: FromHLP, Action: Forward, Primary: primary, Backup: backup}
		}
	}
	if r.neighbors[best.Neighbor].Held {
		// Others still send us these packets, so a covering prefix would send them back.
		return Entry{Source: FromHLP, Action: Unreachable}, bestOrigin
	}
	return entry, bestOrigin
}
