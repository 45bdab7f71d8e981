package sim

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/route"
	"hlpr/lab/topology"
)

// A Hop is where a router sends a packet: out of its AS, or else to another of its routers.
type Hop struct {
	Exit topology.Edge // NoLink if the way on is Mate's to decide
	Mate topology.Node
	BGP  bool
}

// NextHops returns where a router sends packets for a prefix of an AS, whichever protocol has the route.
// That may be a default route. The sender is the neighbor AS that the packets come from, or else zero.
func (n *Network) NextHops(from, to topology.Node, p netip.Prefix, sender hlp.ASN) []Hop {
	r := n.routers[from]
	whole, _ := p.Addr().Prefix(0)
	for _, target := range []hlp.OriginPrefix{{Origin: n.graph.ASes[to].ASN, Prefix: p}, {Origin: hlp.Outside, Prefix: whole}} {
		island := r.decision.Choice(target)
		if r.border != nil {
			if choice, _ := r.border.engine.Decide(target.Prefix); choice.Exists() && (!island.Exists() || border.Beats(&choice, &island.Route)) {
				return n.bgpHops(from, &choice, sender)
			}
		}
		if island.Exists() {
			return hlpHops(&island, sender)
		}
	}
	return nil
}

func hlpHops(c *hlp.Choice, sender hlp.ASN) []Hop {
	if v, own := c.Views.Find(func(v hlp.View) bool { return v.For == sender }); own {
		return []Hop{{Exit: edge(v.Neighbor)}}
	}
	hops := []Hop{{Exit: edge(c.Address())}}
	for neighbor := range c.Equals.All() {
		hops = append(hops, Hop{Exit: edge(neighbor)})
	}
	return hops
}

func (n *Network) bgpHops(from topology.Node, c *route.Choice, sender hlp.ASN) []Hop {
	hop := func(next route.NextHop) Hop {
		via := n.port(from, edge(next.Neighbor))
		if via.class == hlp.Mates {
			return Hop{NoLink, via.Neighbor, true}
		}
		return Hop{Exit: via.Link, BGP: true}
	}
	if v, own := c.Views.Find(func(v route.RankedHop) bool { return v.For == sender }); own {
		return []Hop{hop(v.NextHop)}
	}
	hops := []Hop{hop(c.Primary)}
	for next := range c.Equals.All() {
		hops = append(hops, hop(next))
	}
	return hops
}
