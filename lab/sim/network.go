// Package sim runs whole networks in one process, message by message, on the engines of the real
// router. A run depends only on its graph, its options and its events.
//
// The package imports hlp, its engines and topology.
package sim

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// A Delay gives the time that the next message on a link takes. It must be positive.
// Whatever it says, the messages of one session stay in order.
type Delay func(topology.Edge) time.Duration

// A Network is a simulated router for each AS of a graph.
type Network struct {
	graph   *topology.Graph
	delay   Delay
	routers []*router
	links   []linkState

	now      time.Duration
	inFlight map[time.Duration][]delivery
	awake    map[topology.Node]bool
	heard    map[topology.Node]int
}

type linkState struct {
	up      bool
	cost    hlp.Cost
	session int // counts the sessions that the link has had
}

type delivery struct {
	message *message
	to      topology.Node
	link    topology.Edge
	session int
}

// New returns a network in which all links have just come up, and nothing has been sent yet.
func New(g *topology.Graph, delay Delay) *Network {
	n := &Network{
		graph:    g,
		delay:    delay,
		links:    make([]linkState, len(g.Links)),
		inFlight: map[time.Duration][]delivery{},
		awake:    map[topology.Node]bool{},
		heard:    map[topology.Node]int{},
	}
	for i, ports := range g.Ports() {
		n.routers = append(n.routers, newRouter(g, g.ASes[i], ports))
	}
	for e, l := range g.Links {
		n.links[e].cost = l.Cost
		n.SetLink(topology.Edge(e), true)
	}
	return n
}

// SetLink fails or restores a link. Both ends notice at once, and messages on their way are lost.
func (n *Network) SetLink(e topology.Edge, up bool) {
	link := &n.links[e]
	if link.up == up {
		return
	}
	link.up = up
	link.session++
	for r, p := range n.ends(e) {
		r.setNeighbor(e, n.adjacency(p))
		if up {
			n.send(p, r.transfer(p))
		}
	}
}

// SetCost changes the cost of a link.
func (n *Network) SetCost(e topology.Edge, cost hlp.Cost) {
	n.links[e].cost = cost
	for r, p := range n.ends(e) {
		r.setNeighbor(e, n.adjacency(p))
	}
}

// ends yields the two ends of a link, and wakes them.
func (n *Network) ends(e topology.Edge) iter.Seq2[*router, *port] {
	return func(yield func(*router, *port) bool) {
		for _, node := range n.graph.Links[e].Ends {
			r := n.routers[node]
			at, _ := slices.BinarySearchFunc(r.ports, e, func(p port, e topology.Edge) int { return cmp.Compare(p.Link, e) })
			if n.awake[node] = true; !yield(r, &r.ports[at]) {
				return
			}
		}
	}
}

func (n *Network) adjacency(p *port) hlp.Adjacency {
	if !n.links[p.Link].up {
		return hlp.Adjacency{}
	}
	return hlp.Adjacency{
		ASN:      n.graph.ASes[p.Neighbor].ASN,
		Relation: p.Relation,
		Cost:     n.links[p.Link].cost,
		Indirect: p.class == hlp.IndirectPeers,
	}
}

func (n *Network) send(p *port, m *message) {
	if link := n.links[p.Link]; link.up && m.updates() > 0 {
		p.arrival = max(p.arrival, n.now+n.delay(p.Link))
		n.inFlight[p.arrival] = append(n.inFlight[p.arrival], delivery{m, p.Neighbor, p.Link, link.session})
	}
}

// Run lets the network work for at most d, and reports whether it has gone quiet.
func (n *Network) Run(d time.Duration) (quiet bool) {
	end := n.now + d
	for {
		n.stepAwake()
		if len(n.inFlight) == 0 {
			return true
		}
		next := slices.Min(slices.Collect(maps.Keys(n.inFlight)))
		if next > end {
			n.now = end
			return false
		}
		n.now = next
		for _, d := range n.inFlight[next] {
			if d.session == n.links[d.link].session {
				n.routers[d.to].inbox = append(n.routers[d.to].inbox, d)
				n.awake[d.to] = true
				n.heard[d.to] += d.message.updates()
			}
		}
		delete(n.inFlight, next)
	}
}

func (n *Network) stepAwake() {
	for _, node := range slices.Sorted(maps.Keys(n.awake)) {
		r := n.routers[node]
		r.step(n.now)
		for _, m := range r.outbox {
			for i := range r.ports {
				if p := &r.ports[i]; m.to.Includes(p.class) {
					n.send(p, m)
				}
			}
		}
		r.outbox = nil
	}
	clear(n.awake)
}

// Heard returns how many updates each AS has received since the last call.
func (n *Network) Heard() map[topology.Node]int {
	heard := n.heard
	n.heard = map[topology.Node]int{}
	return heard
}

// A Route is a router's choice, with its neighbors given as links. A missing backup is NoLink.
type Route struct {
	hlp.Route
	Link, Backup topology.Edge
}

// NoLink stands for no link.
const NoLink topology.Edge = -1

// Route returns the route from one AS to another.
func (n *Network) Route(from, to topology.Node) (Route, bool) {
	choice := n.routers[from].decision.Choice(n.graph.ASes[to].ASN)
	if !choice.Exists() {
		return Route{}, false
	}
	route := Route{choice.Route, edge(choice.Neighbor), NoLink}
	if choice.Backup.IsValid() {
		route.Backup = edge(choice.Backup)
	}
	return route, true
}

// Links yields the link-state base of an AS.
func (n *Network) Links(of topology.Node) iter.Seq2[hlp.Link, hlp.FloodedLSA] {
	return n.routers[of].base.Links()
}
