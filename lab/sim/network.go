// Package sim runs whole networks in one process, message by message, on the engines of the real
// router. A run depends only on its graph, its delays and its events, however many cores it uses.
//
// Routers take no time to think, and the ends of a link notice its failure at once. The prefix map is
// left out, since no link event changes it.
//
// The package imports hlp, its engines and topology.
package sim

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/internal/parallel"
	"hlpr/lab/topology"
)

// A Delay gives the time that the next message on a link takes. It must be positive.
// Whatever it says, the messages of one session stay in order.
type Delay func(topology.Edge) time.Duration

// A Network is a simulated router for each AS of a graph.
type Network struct {
	graph   *topology.Graph
	ports   [][]topology.Port
	delay   Delay
	routers []*router
	links   []linkState

	now     time.Duration
	agenda  agenda
	awake   map[topology.Node]bool
	traffic Traffic
}

type linkState struct {
	up      bool
	cost    hlp.Cost
	session int // changes whenever the link does
}

// A delivery is a message on its way. One without a message is the end of an outage hold.
type delivery struct {
	message *message
	to      topology.Node
	link    topology.Edge
	session int
}

// New returns a network in which all links have just come up, and nothing has been sent yet.
func New(g *topology.Graph, delay Delay) *Network {
	n := &Network{graph: g, ports: g.Ports(), delay: delay, links: make([]linkState, len(g.Links)), awake: map[topology.Node]bool{}}
	for i, ports := range n.ports {
		n.routers = append(n.routers, newRouter(g, g.ASes[i], ports))
		n.awake[topology.Node(i)] = true
	}
	for e, l := range g.Links {
		n.links[e].up = true
		n.SetCost(topology.Edge(e), l.Cost)
	}
	return n
}

// Boot takes a new network straight to a stable state, in no simulated time. Each router waits until
// it has heard from all its customers, and then from all its providers, so it explores no paths.
// That is one of the orders in which messages can arrive, and by far the cheapest.
func (n *Network) Boot(ctx context.Context) error {
	levels, _ := topology.TopDown(n.ports)
	sweep := func(level []topology.Node, send func(*port, *message)) {
		n.step(ctx, slices.DeleteFunc(slices.Clone(level), func(as topology.Node) bool { return !n.awake[as] }), send)
	}
	for len(n.awake) > 0 && ctx.Err() == nil { // once, unless there is indirect peering or a cycle
		var later []func()
		for _, level := range slices.Backward(levels) {
			sweep(level, func(p *port, m *message) {
				if p.Relation == hlp.Provider {
					n.handOver(p, m)
				} else {
					later = append(later, func() { n.handOver(p, m) })
				}
			})
		}
		for _, handOver := range later {
			handOver()
		}
		for _, level := range levels {
			sweep(level, n.handOver)
		}
	}
	return context.Cause(ctx)
}

// SetLink fails or restores a link. Messages on their way over it are lost.
func (n *Network) SetLink(e topology.Edge, up bool) {
	link := &n.links[e]
	if link.up == up {
		return
	}
	link.up = up
	link.session++
	captive := !n.graph.Links[e].Peering && topology.Captive(n.ports, n.graph.Links[e].Ends[1])
	for as, p := range n.ends(e) {
		hold := n.graph.ASes[as].OutageHold
		if p.held = !up && captive && hold > 0; p.held {
			n.agenda.add(n.now+hold, delivery{to: as, link: e, session: link.session})
		}
		if n.tell(as, p); up {
			p.arrival = 0
			n.send(p, n.routers[as].transfer(p))
		}
	}
}

// SetCost changes the cost of a link.
func (n *Network) SetCost(e topology.Edge, cost hlp.Cost) {
	n.links[e].cost = cost
	for as, p := range n.ends(e) {
		n.tell(as, p)
	}
}

func (n *Network) ends(e topology.Edge) iter.Seq2[topology.Node, *port] {
	return func(yield func(topology.Node, *port) bool) {
		for _, as := range n.graph.Links[e].Ends {
			if !yield(as, n.port(as, e)) {
				return
			}
		}
	}
}

func (n *Network) port(as topology.Node, e topology.Edge) *port {
	ports := n.routers[as].ports
	at, _ := slices.BinarySearchFunc(ports, e, func(p port, e topology.Edge) int { return cmp.Compare(p.Link, e) })
	return &ports[at]
}

// tell gives a router the state of one of its sessions.
func (n *Network) tell(as topology.Node, p *port) {
	var adj hlp.Adjacency
	if link := n.links[p.Link]; link.up || p.held {
		adj = hlp.Adjacency{ASN: n.graph.ASes[p.Neighbor].ASN, Relation: p.Relation, Cost: link.cost, Indirect: p.class == hlp.IndirectPeers}
	}
	n.routers[as].setNeighbor(p.Link, adj)
	n.awake[as] = true
}

func (n *Network) send(p *port, m *message) {
	if link := n.links[p.Link]; link.up {
		p.arrival = max(p.arrival, n.now+n.delay(p.Link))
		n.agenda.add(p.arrival, delivery{m, p.Neighbor, p.Link, link.session})
	}
}

// handOver is send without the wait.
func (n *Network) handOver(p *port, m *message) {
	if n.links[p.Link].up {
		n.routers[p.Neighbor].inbox = append(n.routers[p.Neighbor].inbox, delivery{message: m, link: p.Link})
		n.awake[p.Neighbor] = true
	}
}

// Run lets the network work for at most d, and reports whether it has gone quiet.
// If it has, the clock stops at the last thing that happened.
func (n *Network) Run(d time.Duration) (quiet bool) {
	for end := n.now + d; ; {
		n.step(context.Background(), slices.Sorted(maps.Keys(n.awake)), n.send)
		next, pending := n.agenda.next()
		if !pending {
			return true
		} else if next > end {
			n.now = end
			return false
		}
		for _, d := range n.agenda.take() {
			if d.session == n.links[d.link].session {
				n.now = next
				n.deliver(d)
			}
		}
	}
}

func (n *Network) deliver(d delivery) {
	if d.message == nil {
		p := n.port(d.to, d.link)
		p.held = false
		n.tell(d.to, p)
		return
	}
	n.routers[d.to].inbox, n.awake[d.to] = append(n.routers[d.to].inbox, d), true
	n.traffic.count(d, n.now)
}

// step lets routers think, all at once, and then sends what they have to say, in a fixed order.
func (n *Network) step(ctx context.Context, ases []topology.Node, send func(*port, *message)) {
	parallel.Each(ctx, len(ases), func() func(int) { return func(i int) { n.routers[ases[i]].step(n.now) } })
	for _, as := range ases {
		delete(n.awake, as)
	}
	for _, as := range ases {
		r := n.routers[as]
		for _, m := range r.outbox {
			for i := range r.ports {
				if p := &r.ports[i]; m.to.Includes(p.class) {
					send(p, m)
				}
			}
		}
		r.outbox = nil
	}
}
