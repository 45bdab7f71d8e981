package schema

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/rib"
	"hlpr/internal/rib/island"
	"hlpr/internal/rib/nexthop"
)

// The rib process turns routes into forwarding entries.
var (
	RIB = bus.Interface{Name: "rib", Major: 1}

	// Entries is the forwarding table as it should be.
	Entries = table[netip.Prefix, rib.Entry](RIB, "entries")
	// LostGateways has the gateways whose sessions are down. It changes before Entries does.
	LostGateways = table[rib.Gateway, bus.None](RIB, "lost_gateways")

	// RankedInterfaces is the rib's copy of Ingress.
	RankedInterfaces = table[int, hlp.ASN](RIB, "ingress")

	// NextHops has the connected, static and IGP routes with their recursion worked out: the rows of a nexthop.Table.
	// It is served before the rib has the tables of the decision process, which reads it.
	NextHops = table[netip.Prefix, nexthop.Route](since(1, RIB), "next_hops")

	// Ways has the way to each address of an internal neighbor, if there is one.
	Ways = table[netip.Addr, rib.Way](RIB, "ways")

	// RefusedRoutes has the reason for each row of a source of routes that the rib does not take.
	RefusedRoutes = table[SourcePrefix, string](since(1, RIB), "refused_routes")

	// UnresolvedStatics lists the static routes whose gateways do not resolve.
	UnresolvedStatics = method[bus.None, []netip.Prefix](since(1, RIB), "unresolved_statics")
	// Covering returns the prefixes that cover an address, from the longest to the first with an entry.
	Covering = method[netip.Addr, []island.Match](RIB, "look_up")
)

// RoutesSuffix ends the name of an interface that is a source of routes. What comes before it names the source.
const RoutesSuffix = "-routes"

// RouteSource returns the interface that a process offers in order to be a source of routes.
func RouteSource(name string) bus.Interface {
	return bus.Interface{Name: name + RoutesSuffix, Major: 1}
}

// SourceRoutes returns the table that such a process owns.
func SourceRoutes(name string) bus.Spec[netip.Prefix, rib.Route] {
	return table[netip.Prefix, rib.Route](RouteSource(name), "routes")
}

// A SourcePrefix names a row of a source of routes.
type SourcePrefix struct {
	Source nexthop.Source `json:"source"`
	Prefix netip.Prefix   `json:"prefix"`
}
