// Package nexthop resolves addresses to gateways: a BGP route's NEXT_HOP, a multihop peer, a static route's gateway.
//
// A [Table] holds the connected, static and IGP routes with their recursion already worked out, so whoever has a copy
// resolves any address by one longest match. BGP and HLP routes are never in it, so no route depends on itself.
//
// The package imports only routing, and does no I/O.
package nexthop

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"hlpr/internal/routing"
)

// A Gateway is a next hop on a link. The zero Gateway stands for none.
type Gateway struct {
	Addr      netip.Addr `json:"address"`
	Interface int        `json:"interface"` // the kernel's index
}

// IsValid reports whether g is a gateway at all.
func (g Gateway) IsValid() bool { return g.Addr.IsValid() }

// Compare orders gateways by address, and then by interface.
func (g Gateway) Compare(other Gateway) int {
	return cmp.Or(g.Addr.Compare(other.Addr), cmp.Compare(g.Interface, other.Interface))
}

// SetOf returns an ECMP set: some gateways in order, each once. So equal sets are equal lists.
func SetOf(gateways ...Gateway) routing.List[Gateway] {
	return routing.ListOf(slices.Compact(slices.SortedFunc(slices.Values(gateways), Gateway.Compare))...)
}

// A Source is where a route comes from.
type Source string

// The sources of the routes in a Table.
const (
	Connected Source = "connected"
	Static    Source = "static"
	IGP       Source = "igp"   // any route that another program has put in the kernel
	Local     Source = "local" // an address of our own
)

// A Route says how the addresses of a prefix are reached. One without gateways says that they are not: it is a
// blackhole, or an address of our own.
type Route struct {
	// Gateways is the ECMP set. A gateway without an address says that the prefix is on that interface's link.
	Gateways routing.List[Gateway] `json:"gateways,omitzero"`
	Metric   routing.Cost          `json:"metric,omitzero"`
	Source   Source                `json:"source"`
}

// OnLink returns the route for a prefix whose addresses are their own gateways.
func OnLink(iface int, source Source) Route {
	return Route{Gateways: SetOf(Gateway{Interface: iface}), Source: source}
}

// toward returns the route's gateways for one address.
func (r Route) toward(addr netip.Addr) routing.List[Gateway] {
	if _, onLink := r.Gateways.Find(func(g Gateway) bool { return !g.IsValid() }); !onLink {
		return r.Gateways
	}
	gateways := slices.Collect(r.Gateways.All())
	for i := range gateways {
		gateways[i].Addr = cmp.Or(gateways[i].Addr, addr)
	}
	return SetOf(gateways...)
}

// Resolved is a resolved next hop. It is zero for an address that does not resolve.
type Resolved struct {
	Gateways routing.List[Gateway] `json:"gateways"` // the ECMP set; each has an address
	Metric   routing.Cost          `json:"metric"`
	Source   Source                `json:"source"`
	Prefix   netip.Prefix          `json:"prefix"` // of the route that resolves it
}

// Carries reports whether the next hop can take the packets of an IPv4 or an IPv6 prefix.
func (r Resolved) Carries(is4 bool) bool {
	_, found := r.Gateways.Find(func(g Gateway) bool { return g.Carries(is4) })
	return found
}

// Carries reports whether the gateway can take the packets of an IPv4 or an IPv6 prefix.
// IPv4 can use an IPv6 gateway, but not the reverse.
func (g Gateway) Carries(is4 bool) bool { return g.Addr.Is6() || is4 && g.Addr.Is4() }

// Partial is the key of a row that says that a table may lack the IGP's routes, because a fea of version 1.0 reports
// only some. An address that does not resolve may then be reachable all the same.
var Partial = netip.PrefixFrom(netip.IPv4Unspecified(), 32)

// A Table resolves addresses. The zero Table is empty and ready to use.
type Table struct{ routes bart.Table[Route] }

// Set gives a prefix its route.
func (t *Table) Set(p netip.Prefix, r Route) { t.routes.Insert(p, r) }

// Delete removes a prefix's route.
func (t *Table) Delete(p netip.Prefix) { t.routes.Delete(p) }

// Get returns the route of exactly that prefix.
func (t *Table) Get(p netip.Prefix) (Route, bool) { return t.routes.Get(p) }

// All yields the routes in no particular order.
func (t *Table) All() iter.Seq2[netip.Prefix, Route] { return t.routes.All() }

// Resolve finds the gateways for an address by longest match. A default route proves nothing, and does not count.
// Nor does an IPv6 link-local address resolve: it is on the link of the peer that names it.
//
// The answer can change only with a route whose prefix contains the address.
func (t *Table) Resolve(addr netip.Addr) Resolved {
	if !addr.IsValid() || IsLinkLocal(addr) {
		return Resolved{}
	}
	addr = addr.WithZone("")
	prefix, route, found := t.routes.LookupPrefixLPM(netip.PrefixFrom(addr, addr.BitLen()))
	if !found {
		return Resolved{}
	}
	return route.Resolve(prefix, addr)
}

// Resolve returns what the route of a prefix makes of an address in it.
func (r Route) Resolve(prefix netip.Prefix, addr netip.Addr) Resolved {
	if prefix.Bits() == 0 || r.Gateways.IsZero() {
		return Resolved{}
	}
	return Resolved{Gateways: r.toward(addr), Metric: r.Metric, Source: r.Source, Prefix: prefix}
}

// IsLinkLocal reports whether an address is an IPv6 link-local one, which means nothing without its interface.
func IsLinkLocal(addr netip.Addr) bool { return addr.Is6() && addr.IsLinkLocalUnicast() }

// For returns the next hop with just the gateways that can take the packets of an IPv4 or an IPv6 prefix.
// It is zero if none can.
func (r Resolved) For(is4 bool) Resolved {
	if _, mixed := r.Gateways.Find(func(g Gateway) bool { return !g.Carries(is4) }); !mixed {
		return r
	}
	var fit []Gateway
	for g := range r.Gateways.All() {
		if g.Carries(is4) {
			fit = append(fit, g)
		}
	}
	if fit == nil {
		return Resolved{}
	}
	r.Gateways = routing.ListOf(fit...)
	return r
}
