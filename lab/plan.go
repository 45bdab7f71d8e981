package lab

import (
	"fmt"
	"net/netip"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// The limits of the address plan. ASes are numbered from 198.18.0.0/16 and links from 198.19.0.0/16,
// both set aside for benchmarks (RFC 2544), and from 2001:db8::/32.
const (
	MaxASes  = topology.Numbered
	maxLinks = 1 << 14
)

// A Family is IPv4 or IPv6.
type Family int

// The families.
const (
	IPv4 Family = 4
	IPv6 Family = 6
)

// Families lists both.
var Families = [...]Family{IPv4, IPv6}

func (f Family) String() string { return fmt.Sprintf("IPv%d", int(f)) }

// Prefix returns the prefix that an AS originates.
func Prefix(as topology.Node, f Family) netip.Prefix {
	if f == IPv4 {
		return topology.Prefix4(as)
	}
	return topology.Prefix6(as)
}

// Host returns the address within its prefix at which an AS answers.
func Host(as topology.Node, f Family) netip.Addr { return Prefix(as, f).Addr().Next() }

// linkAddress returns the address of one end of a link, with the length of the link's subnet.
func linkAddress(e topology.Edge, end uint8, f Family) netip.Prefix {
	if f == IPv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 19, byte(e >> 6), byte(e<<2) + 1 + end}), 30)
	}
	return netip.MustParsePrefix(fmt.Sprintf("2001:db8:ffff:%x::%d/64", e, 1+end))
}

// NeighborAddress returns the address by which an AS knows the neighbor on one of its ports.
// The routers of one AS know each other by their host addresses.
func NeighborAddress(g *topology.Graph, p topology.Port) netip.Addr {
	if p.Relation == hlp.Internal {
		return Host(p.Neighbor, IPv4)
	}
	f := IPv4
	if g.Links[p.Link].IPv6 {
		f = IPv6
	}
	return linkAddress(p.Link, 1-p.End, f).Addr()
}

// interfaceNames names each port of an AS after its neighbor, where that is short and unique enough.
func interfaceNames(g *topology.Graph, ports []topology.Port) map[topology.Edge]string {
	const longest = 15
	names, taken := map[topology.Edge]string{}, map[string]bool{}
	for _, p := range ports {
		name := "to-" + g.ASes[p.Neighbor].Name
		if taken[name] || len(name) > longest {
			name = fmt.Sprintf("link%d", p.Link)
		}
		names[p.Link], taken[name] = name, true
	}
	return names
}
