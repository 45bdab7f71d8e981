package lab

import (
	"fmt"
	"net/netip"
	"slices"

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

// A Session is one of a router's sessions.
type Session struct {
	topology.Port // of an internal one, only the neighbor and the relation
	Address       netip.Addr
	BGP           bool
}

// Sessions lists a router's sessions. The routers of one AS know each other by their host addresses:
// HLP uses those of IPv4, and BGP those of IPv6.
func Sessions(g *topology.Graph, node topology.Node, ports []topology.Port) (sessions []Session) {
	add := func(p topology.Port, speaksHLP, speaksBGP bool, address func(Family) netip.Addr, families [2]Family) {
		if speaksHLP {
			sessions = append(sessions, Session{p, address(families[0]), false})
		}
		if speaksBGP {
			sessions = append(sessions, Session{p, address(families[1]), true})
		}
	}
	for _, p := range ports {
		link, families := g.Links[p.Link], Families
		if link.IPv6 {
			slices.Reverse(families[:])
		}
		if !link.Internal {
			add(p, !link.NoHLP, link.BGP, func(f Family) netip.Addr { return linkAddress(p.Link, 1-p.End, f).Addr() }, families)
		}
	}
	for _, mate := range g.Mates(node) {
		speaksHLP, speaksBGP := g.InnerProtocols(g.ASes[node].ASN)
		add(topology.Port{Neighbor: mate, Relation: hlp.Internal}, speaksHLP, speaksBGP, func(f Family) netip.Addr { return Host(mate, f) }, Families)
	}
	return sessions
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
