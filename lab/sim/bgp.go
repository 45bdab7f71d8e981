package sim

import (
	"maps"
	"math"
	"net/netip"
	"slices"

	bgpdecision "hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/lab/topology"
)

// border is the part of a router that speaks BGP.
type border struct {
	engine  *bgpdecision.Engine
	adverts map[netip.Prefix]bgpdecision.Advert
	peers   map[*port]*bgpPeer
}

type bgpPeer struct {
	exporter bgpdecision.Exporter
	sent     map[netip.Prefix]wire.Attributes // nil while the session is down
	review   bool                             // every prefix is due
}

type bgpRoute struct {
	prefix     netip.Prefix
	attributes wire.Attributes // zero for a withdrawal
}

// nextHopOn fills the attribute. Simulated packets go by the link, but each link is a gateway of its own.
func nextHopOn(link topology.Edge) bgpdecision.NextHops {
	addr := [16]byte{0x20, 0x01, 0x0d, 0xb8}
	copy(addr[12:], address(link).AsSlice())
	return bgpdecision.NextHops{Global: netip.AddrFrom16(addr)}
}

func (r *router) configureBGP(g *topology.Graph, c decision.Config) {
	for i := range r.ports {
		p := &r.ports[i]
		if !p.bgp {
			continue
		}
		if r.border == nil {
			r.border = &border{bgpdecision.New(c), map[netip.Prefix]bgpdecision.Advert{}, map[*port]*bgpPeer{}}
		}
		if r.border.peers[p] == nil {
			r.border.peers[p] = &bgpPeer{}
		}
		to := c.Neighbors[slices.IndexFunc(c.Neighbors, func(n decision.Neighbor) bool { return n.BGP && n.Address == address(p.Link) })]
		x := bgpdecision.Exporter{Self: c.Self, Policy: c.Policy, To: to, Cost: r.border.peers[p].exporter.Cost}
		x.NextHop4, x.NextHop6 = nextHopOn(p.Link), nextHopOn(p.Link)
		if p.class != hlp.Mates {
			x.MED = g.Links[p.Link].MED[p.End]
		}
		r.border.peers[p].exporter, r.border.peers[p].review = x, true
	}
	if r.border != nil {
		r.border.engine.Configure(c)
	}
}

func (r *router) setBGPNeighbor(p *port, adj hlp.Adjacency) {
	b, peer := r.border, r.border.peers[p]
	if b.engine.SetNeighbor(address(p.Link), adj); adj == (hlp.Adjacency{}) {
		b.engine.Flush(address(p.Link))
		peer.sent = nil
	} else if peer.sent == nil {
		peer.sent = map[netip.Prefix]wire.Attributes{}
	}
	peer.exporter.Cost, peer.review = adj.Cost, true
	r.decision.SetBorder(b.engine.LeadsOutside())
}

func (r *router) settleBGP() {
	b := r.border
	var changed []netip.Prefix
	b.engine.Settle(math.MaxInt, func(p netip.Prefix, _ bgpdecision.Choice, advert bgpdecision.Advert) {
		if b.adverts[p] != advert {
			b.adverts[p], changed = advert, append(changed, p)
		}
	})
	slices.SortFunc(changed, netip.Prefix.Compare)
	for i := range r.ports {
		peer, due := b.peers[&r.ports[i]], changed
		if peer == nil || peer.sent == nil {
			continue
		}
		if peer.review {
			due, peer.review = slices.SortedFunc(maps.Keys(b.adverts), netip.Prefix.Compare), false
		}
		for _, p := range due {
			if a := peer.exporter.Export(p, new(b.adverts[p])).Attributes; a != peer.sent[p] {
				m := r.messageTo(envelope{only: &r.ports[i]})
				peer.sent[p], m.routes = a, append(m.routes, bgpRoute{p, a})
			}
		}
	}
}

// appendRoutes encodes each route by itself, as a router does that has no backlog.
func appendRoutes(b []byte, routes []bgpRoute) []byte {
	if len(routes) == 0 {
		return b
	}
	encoder := wire.NewEncoder(wire.Session{Families: wire.IPv4 | wire.IPv6, FourOctet: true, ExtendedNextHop: true})
	for _, r := range routes {
		if r.attributes.IsZero() {
			b = encoder.AppendWithdraw(b, []netip.Prefix{r.prefix})
		} else {
			b, _ = encoder.AppendAnnounce(b, r.attributes, []netip.Prefix{r.prefix}) // it is only for counting
		}
	}
	return b
}

// Advertised returns what a router has told the BGP neighbor on a link of a prefix; zero if nothing.
func (n *Network) Advertised(by topology.Node, link topology.Edge, p netip.Prefix) wire.Attributes {
	if b := n.routers[by].border; b != nil && b.peers[n.port(by, link)] != nil {
		return b.peers[n.port(by, link)].sent[p]
	}
	return wire.Attributes{}
}
