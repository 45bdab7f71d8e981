package schema

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/rib/nexthop"
	"hlpr/rib"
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

	// Covering returns the prefixes that cover an address, from the longest to the first with an entry.
	Covering = method[netip.Addr, []rib.Match](RIB, "look_up")
)
