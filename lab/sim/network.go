// Package sim runs whole networks in one process, message by message, on the speakers and engines of the real
// router. A run depends only on its graph, its delays and its events, however many cores it uses.
//
// Routers take no time to think, and the ends of a link notice its failure at once. The prefix map is
// not flooded, since no link event changes it: where policy needs it, the routers have it from the start.
//
// The package imports the speakers, the engines and topology.
package sim

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/internal/lab/parallel"
	"hlpr/lab/topology"
)

// A Delay gives the time that the next message on a link takes. It must be positive.
// Whatever it says, the messages of one session stay in order.
type Delay func(topology.Edge) time.Duration

// innerDelay is the time that a message takes between two routers of one AS.
const innerDelay = time.Millisecond

// A Network is a simulated router for each node of a graph.
type Network struct {
	graph     *topology.Graph
	ports     [][]topology.Port
	delay     Delay
	routers   []*router
	links     []linkState
	mapShared bool

	now     time.Duration
	agenda  agenda
	awake   map[topology.Node]bool
	traffic Traffic
}

// A delivery is a message on its way. One without a message, and with NoLink, is a timer of the router's.
type delivery struct {
	message *message
	to      topology.Node
	link    topology.Edge
	session int
}

// New returns a network in which all links have just come up, and nothing has been sent yet.
func New(g *topology.Graph, delay Delay) *Network {
	n := &Network{graph: g, ports: g.Ports(), delay: delay, links: make([]linkState, len(g.Links)), awake: map[topology.Node]bool{}}
	for e, l := range g.Links {
		n.links[e] = linkState{ends: l.Ends, up: l.Internal, cost: l.Cost}
	}
	for node, id := range routerIDs(g) {
		r := newRouter(g, topology.Node(node), id, n.sessionsOf(topology.Node(node)))
		n.routers, n.awake[topology.Node(node)] = append(n.routers, r), true
	}
	for e := range topology.Edge(len(n.links)) {
		if int(e) >= len(g.Links) || !g.Links[e].Internal {
			n.describe(e)
		}
	}
	for e, l := range g.Links {
		if !l.Internal {
			n.setSession(topology.Edge(e), true)
		}
	}
	n.runIGP()
	n.sharePrefixMap()
	return n
}

// routerIDs rise with the AS number, so that a tie in BGP goes to the same neighbor as one in HLP.
func routerIDs(g *topology.Graph) []netip.Addr {
	nodes, ids := make([]int, len(g.ASes)), make([]netip.Addr, len(g.ASes))
	for i := range nodes {
		nodes[i] = i
	}
	slices.SortStableFunc(nodes, func(a, b int) int { return cmp.Compare(g.ASes[a].ASN, g.ASes[b].ASN) })
	for rank, node := range nodes {
		ids[node] = address(topology.Edge(rank + 1))
	}
	return ids
}

// sharePrefixMap gives it to all routers, once there is BGP or a policy that names prefixes.
func (n *Network) sharePrefixMap() {
	needed := slices.ContainsFunc(n.graph.Links, func(l topology.Link) bool { return l.BGP }) ||
		slices.ContainsFunc(n.graph.ASes, func(as topology.AS) bool { return as.Policy.Import.NamePrefixes() || as.Policy.Export.NamePrefixes() })
	if needed && !n.mapShared {
		n.mapShared = true
		for node, r := range n.routers {
			r.learnPrefixes(n.graph)
			n.awake[topology.Node(node)] = true
		}
	}
}

// Boot takes a new network straight to a stable state, in next to no simulated time. Each router waits until
// it has heard from all its customers, and then from all its providers, so it explores no paths.
// That is one of the orders in which messages can arrive, and by far the cheapest. An AS of several routers
// has timers, and messages that must not be overtaken, so a network with one simply runs.
func (n *Network) Boot(ctx context.Context) error {
	if slices.ContainsFunc(n.routers, func(r *router) bool { return r.hlp.relays }) {
		n.Run(longestWait)
		n.Traffic()
		return context.Cause(ctx)
	}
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

func (n *Network) send(p *port, m *message) {
	d := delivery{m, p.Neighbor, p.Link, n.links[p.Link].session}
	if m.instant {
		n.agenda.add(n.now, d)
		return
	}
	delay := innerDelay
	if p.class != hlp.Mates {
		delay = n.delay(p.Link)
	}
	p.arrival = max(p.arrival, n.now+delay)
	n.agenda.add(p.arrival, d)
}

// handOver is send without the wait.
func (n *Network) handOver(p *port, m *message) {
	n.routers[p.Neighbor].inbox = append(n.routers[p.Neighbor].inbox, delivery{message: m, link: p.Link})
	n.awake[p.Neighbor] = true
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
			if d.link == NoLink {
				n.now, n.awake[d.to] = next, true
			} else if d.session == n.links[d.link].session {
				n.now = next
				n.deliver(d)
			}
		}
	}
}

// Wait lets time pass in a quiet network, and then has every router look at its timers.
func (n *Network) Wait(d time.Duration) {
	n.now += d
	for node := range topology.Node(len(n.routers)) {
		n.awake[node] = true
	}
}

func (n *Network) deliver(d delivery) {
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
		for _, o := range r.outbox {
			send(o.to, o.message)
		}
		r.outbox = nil
		if due := r.hlp.speaker.Deadline(); !due.IsZero() && !due.Equal(r.wakeAt) { // BGP has no timer that outlasts a step
			r.wakeAt = due
			n.agenda.add(due.Sub(epoch), delivery{to: as, link: NoLink})
		}
	}
}
