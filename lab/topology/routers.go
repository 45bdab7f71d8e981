package topology

import (
	"net/netip"

	"hlpr/hlp"
)

// Mates returns the other routers of a router's AS.
func (g *Graph) Mates(of Node) (mates []Node) {
	if g.ASes[of].RouterOf == "" {
		return nil
	}
	for i, as := range g.ASes {
		if as.ASN == g.ASes[of].ASN && Node(i) != of {
			mates = append(mates, Node(i))
		}
	}
	return mates
}

// InnerProtocols says what the routers of an AS speak among themselves: each protocol that any of them speaks
// with another AS, and HLP if there is none.
func (g *Graph) InnerProtocols(asn hlp.ASN) (speaksHLP, speaksBGP bool) {
	for _, l := range g.Links {
		if !l.Internal && (g.ASes[l.Ends[0]].ASN == asn || g.ASes[l.Ends[1]].ASN == asn) {
			speaksHLP, speaksBGP = speaksHLP || !l.NoHLP, speaksBGP || l.BGP
		}
	}
	return speaksHLP || !speaksBGP, speaksBGP
}

// An InnerRoute is the shortest way to another router of the same AS.
type InnerRoute struct {
	Port     // the first link
	Distance hlp.Cost
}

// InnerRoutes does the work of an IGP: it finds the ways from a router over the internal links that work.
func InnerRoutes(ports [][]Port, from Node, state func(Edge) (cost hlp.Cost, works bool)) map[Node]InnerRoute {
	routes := map[Node]InnerRoute{from: {}}
	for queue := []Node{from}; len(queue) > 0; queue = queue[1:] {
		for _, p := range ports[queue[0]] {
			cost, works := state(p.Link)
			if p.Relation != hlp.Internal || !works {
				continue
			}
			r := routes[queue[0]]
			r.Distance += cost
			if queue[0] == from {
				r.Port = p
			}
			if old, known := routes[p.Neighbor]; !known || r.Distance < old.Distance {
				routes[p.Neighbor], queue = r, append(queue, p.Neighbor)
			}
		}
	}
	delete(routes, from)
	return routes
}

// Numbered is how many nodes the address plan has prefixes for. They come from 198.18.0.0/16, which is set
// aside for benchmarks (RFC 2544), and from 2001:db8::/32.
const Numbered = 250

// Prefix4 returns the IPv4 prefix of one of the first nodes: 198.18.1.0/24 for the very first.
func Prefix4(n Node) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(n + 1)}), 24)
}

// Prefix6 returns its IPv6 prefix, which has the same digits: 2001:db8:1::/48.
func Prefix6(n Node) netip.Prefix {
	n++
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, byte(n / 100), byte(n/10%10<<4 | n%10)}), 48)
}

// Prefixes returns all that a node originates.
func (g *Graph) Prefixes(n Node) []netip.Prefix {
	if n >= Numbered {
		return g.ASes[n].Prefixes
	}
	return append([]netip.Prefix{Prefix4(n), Prefix6(n)}, g.ASes[n].Prefixes...)
}
