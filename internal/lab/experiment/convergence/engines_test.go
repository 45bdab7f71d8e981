package convergence

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/policy"
	"hlpr/hlp/rank"
	"hlpr/internal/seeded"
	"hlpr/lab/topology"
)

var prefix = netip.MustParsePrefix("198.18.0.0/24")

// realNetwork is a network of the routers' own engines and exporters.
type realNetwork struct {
	*topology.Graph
	routers []*realRouter
	queue   []realUpdate
}

type realRouter struct {
	*decision.Engine
	sessions []*realSession
	advert   decision.Advert
	counts   [metrics]int32
}

type realSession struct {
	topology.Port
	decision.Exporter
	up   bool
	sent wire.Attributes
}

type realUpdate struct {
	to         topology.Node
	link       topology.Edge
	attributes wire.Attributes
}

func newRealNetwork(g *topology.Graph, algorithm rank.Algorithm) *realNetwork {
	n := &realNetwork{Graph: g}
	peersFirst := policy.Policy{Import: policy.Rules{{From: policy.Selectors{{Relation: hlp.Peer}}, Preference: new(hlp.Preference(100))}}}
	for as, ports := range g.Ports() {
		r, c := &realRouter{}, hlpdecision.Config{Self: g.ASes[as].ASN, Policy: peersFirst, Algorithm: algorithm}
		for _, p := range ports {
			to := hlpdecision.Neighbor{Neighbor: policy.Neighbor{Address: address(p.Link), ASN: g.ASes[p.Neighbor].ASN, Relation: p.Relation}, BGP: true, Roles: true}
			c.Neighbors = append(c.Neighbors, to)
			r.sessions = append(r.sessions, &realSession{Port: p, Exporter: decision.Exporter{
				Self: c.Self, Policy: c.Policy, To: to, Cost: g.Links[p.Link].Cost, NextHop4: decision.NextHops{Global: netip.MustParseAddr("192.0.2.1")},
			}})
		}
		// An engine shows a peer's or provider's route only if it has a customer to tell. This one never connects.
		c.Neighbors = append(c.Neighbors, hlpdecision.Neighbor{Neighbor: policy.Neighbor{Address: netip.MustParseAddr("192.0.2.2"), ASN: 64496, Relation: hlp.Customer}, BGP: true})
		r.Engine, n.routers = decision.New(c), append(n.routers, r)
	}
	for link := range g.Links {
		n.setLink(topology.Edge(link), true)
	}
	return n
}

func (n *realNetwork) setLink(link topology.Edge, up bool) {
	for _, as := range n.Links[link].Ends {
		r := n.routers[as]
		s := r.sessions[slices.IndexFunc(r.sessions, func(s *realSession) bool { return s.Link == link })]
		s.up, s.sent = up, (wire.Attributes{})
		if up {
			r.SetNeighbor(s.To.Address, hlp.Adjacency{ASN: s.To.ASN, Relation: s.Relation, Cost: s.Cost})
		} else {
			r.SetNeighbor(s.To.Address, hlp.Adjacency{})
			r.Flush(s.To.Address)
		}
		n.decide(r)
	}
}

func (n *realNetwork) decide(r *realRouter) {
	before := r.advert
	_, r.advert = r.Decide(prefix)
	if r.advert.From != before.From {
		r.counts[ForwardingChanges]++
		r.counts[RoutingChanges]++
	} else if r.advert.From.IsValid() && !slices.Equal(slices.Collect(r.advert.Attributes.ASes()), slices.Collect(before.Attributes.ASes())) {
		r.counts[RoutingChanges]++
	}
	for _, s := range r.sessions {
		if a := s.Export(prefix, &r.advert).Attributes; s.up && a != s.sent {
			s.sent, n.queue = a, append(n.queue, realUpdate{s.Neighbor, s.Link, a})
		}
	}
}

func (n *realNetwork) start(t *rapid.T, e Event, link topology.Edge) {
	for _, r := range n.routers {
		r.counts = [metrics]int32{}
	}
	if e != Announce {
		n.setLink(link, e == Recover)
		return
	}
	prefixes, err := hlp.PrefixesOf(prefix)
	if err != nil {
		t.Fatal(err)
	}
	stub := n.Links[link].Ends[1]
	n.routers[stub].SetPrefixes(n.ASes[stub].ASN, prefixes)
	n.decide(n.routers[stub])
}

func (n *realNetwork) deliver() {
	due := n.queue
	n.queue = nil
	for _, u := range due {
		r := n.routers[u.to]
		r.counts[Updates]++
		r.Hear(address(u.link), prefix, u.attributes)
		n.decide(r)
	}
}

const (
	updateLine = "to AS %d over link %d: %v"
	routerLine = "AS %d uses %v of length %d, and has counted %v"
)

// describe lists the updates in flight and each AS's state. Paths are shown without their prepending.
func (n *realNetwork) describe() (lines []string) {
	for _, u := range n.queue {
		lines = append(lines, fmt.Sprintf(updateLine, n.ASes[u.to].ASN, u.link, slices.Compact(slices.Collect(u.attributes.ASes()))))
	}
	for as, r := range n.routers {
		path := slices.Collect(r.advert.Attributes.ASes())
		length := len(path)
		lines = append(lines, fmt.Sprintf(routerLine, n.ASes[as].ASN, slices.Compact(path), length, r.counts))
	}
	return lines
}

func (n *network) describe(g *topology.Graph) (lines []string) {
	ases := func(id pathID) (list []hlp.ASN) {
		for ; id != 0; id = n.paths[id].rest {
			list = append(list, g.ASes[n.paths[id].as].ASN)
		}
		return list
	}
	for _, u := range n.queue {
		p := n.ports[u.port]
		lines = append(lines, fmt.Sprintf(updateLine, n.ports[p.reverse].asn, p.link, ases(u.path)))
	}
	for as, r := range n.routers {
		lines = append(lines, fmt.Sprintf(routerLine, g.ASes[as].ASN, ases(r.used.path), n.length(as), r.counts))
	}
	return lines
}

// randomGraph has parallel links, costs around the limit of prepending, and ASes that cannot reach each other.
// Its last AS is a multi-homed stub.
func randomGraph(t *rapid.T) *topology.Graph {
	size := rapid.IntRange(4, 16).Draw(t, "size")
	g := &topology.Graph{}
	for as := range size {
		g.ASes = append(g.ASes, topology.AS{ASN: hlp.ASN(64500 + as)})
	}
	g.ASes = rapid.Permutation(g.ASes).Draw(t, "numbering")
	costs := rapid.SampledFrom([][]hlp.Cost{{1}, {1, 2, 3}, {1, 31, 32, 33, 34}}).Draw(t, "costs")
	join := func(a, b int, peering bool) {
		for range rapid.SampledFrom([]int{1, 1, 1, 1, 1, 2}).Draw(t, "links") {
			cost := rapid.SampledFrom(costs).Draw(t, "cost")
			g.Links = append(g.Links, topology.Link{Ends: [2]topology.Node{topology.Node(a), topology.Node(b)}, Peering: peering, Cost: cost})
		}
	}
	for b := range size {
		for a := range b {
			if kind := rapid.IntRange(0, 5).Draw(t, "relation"); b == size-1 && a >= size-3 {
				join(a, b, false)
			} else if kind >= 3 {
				join(a, b, kind == 5)
			}
		}
	}
	return g
}

func TestEveryUpdateAndStateIsThatOfTheRoutersEngines(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		g := randomGraph(t)
		l, err := newLayout(g)
		if err != nil {
			t.Fatal(err)
		}
		n, uplink := newNetwork(l), rapid.SampledFrom(l.pick(len(g.ASes), rapid.Uint64().Draw(t, "seed"))).Draw(t, "uplink")
		for p, algorithm := range algorithms {
			engines := newRealNetwork(g, algorithm)
			n.reset(algorithm)
			for e := range events {
				n.start(e, uplink)
				engines.start(t, e, l.ports[uplink].link)
				for round := 0; ; round++ {
					if got, want := n.describe(g), engines.describe(); !slices.Equal(got, want) {
						t.Fatalf("%v, %v, round %d:\n%q\nbut the engines have\n%q", Protocol(p), e, round, got, want)
					}
					if len(n.queue) == 0 {
						break
					}
					n.deliver()
					engines.deliver()
				}
			}
		}
	})
}
