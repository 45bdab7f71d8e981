package sim

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/lab/topology"
)

// A linkState is the session on a link between ASes. Every two routers of one AS have a session too,
// which is numbered after the graph's links. It is up while internal links join the two, and costs
// their distance; the IGP takes no time.
type linkState struct {
	ends    [2]topology.Node
	up      bool
	cost    hlp.Cost
	session int // changes whenever the link does
}

// sessionsOf returns a router's ports, with a session to each of its mates in place of its internal links.
func (n *Network) sessionsOf(node topology.Node) []topology.Port {
	mates := n.graph.Mates(node)
	if mates == nil {
		return n.ports[node]
	}
	ports := slices.DeleteFunc(slices.Clone(n.ports[node]), func(p topology.Port) bool { return p.Relation == hlp.Internal })
	for _, mate := range mates {
		ends, inner := [2]topology.Node{min(node, mate), max(node, mate)}, n.links[len(n.graph.Links):]
		at := slices.IndexFunc(inner, func(l linkState) bool { return l.ends == ends })
		if at < 0 {
			at, n.links = len(inner), append(n.links, linkState{ends: ends})
		}
		ports = append(ports, topology.Port{Link: topology.Edge(len(n.graph.Links) + at), Neighbor: mate, Relation: hlp.Internal})
	}
	return ports
}

// SetLink fails or restores a link. Messages on their way over it are lost.
func (n *Network) SetLink(e topology.Edge, up bool) {
	if link := &n.graph.Links[e]; link.Internal {
		n.links[e].up = up
		n.runIGP()
	} else {
		n.setSession(e, up)
	}
}

// SetCost changes the cost of a link.
func (n *Network) SetCost(e topology.Edge, cost hlp.Cost) {
	n.links[e].cost = cost
	if n.graph.Links[e].Internal {
		n.runIGP()
		return
	}
	n.describe(e)
}

// SetPolicy changes the policy of a router, in the network's graph too.
func (n *Network) SetPolicy(node topology.Node, p policy.Policy) {
	n.graph.ASes[node].Policy = p
	n.routers[node].configure(n.graph, node)
	n.sharePrefixMap()
	n.awake[node] = true
}

// SetDegraded tells a router which of its links its probe finds degraded.
func (n *Network) SetDegraded(node topology.Node, links ...topology.Edge) {
	r, neighbors := n.routers[node], map[netip.Addr]bool{}
	for _, e := range links {
		neighbors[address(e)] = true
	}
	r.decision.Degrade(neighbors)
	if r.border != nil {
		r.border.engine.BGP.Degrade(neighbors)
	}
	n.awake[node] = true
}

func (n *Network) runIGP() {
	for e := topology.Edge(len(n.graph.Links)); int(e) < len(n.links); e++ {
		link := &n.links[e]
		route, joined := topology.InnerRoutes(n.ports, link.ends[0], func(e topology.Edge) (hlp.Cost, bool) {
			return n.links[e].cost, n.links[e].up
		})[link.ends[1]]
		if joined && link.cost != route.Distance {
			link.cost = route.Distance
			n.describe(e)
		}
		n.setSession(e, joined)
	}
}

// describe gives both ends the settings of a link.
func (n *Network) describe(e topology.Edge) {
	now, cost := epoch.Add(n.now), n.links[e].cost
	for as, p := range n.ends(e) {
		if p.hlp {
			n.routers[as].hlp.describe(now, n.graph, p, cost)
		}
		if p.bgp {
			n.routers[as].border.describe(now, n.graph, p, cost)
		}
		n.awake[as] = true
	}
}

func (n *Network) setSession(e topology.Edge, up bool) {
	link, now := &n.links[e], epoch.Add(n.now)
	if link.up == up {
		return
	}
	link.up = up
	link.session++
	for as, p := range n.ends(e) {
		if up {
			n.routers[as].begin(now, p, n.port(p.Neighbor, e))
		} else {
			n.routers[as].end(now, p)
		}
		p.arrival, n.awake[as] = 0, true
	}
}

// begin establishes the sessions of a link, given the other end.
func (r *router) begin(now time.Time, p, theirs *port) {
	if p.hlp {
		r.hlp.speaker.Up(now, p.address(), theirs.hlpOpen, netip.Addr{})
	}
	if p.bgp {
		r.border.speaker.Up(now, p.address(), theirs.bgpOpen, netip.Addr{})
	}
}

func (r *router) end(now time.Time, p *port) {
	if p.hlp {
		r.hlp.speaker.Down(now, p.address(), neighbor.Outage)
		p.reopened = true
	}
	if p.bgp {
		r.border.speaker.Down(now, p.address(), neighbor.Outage)
	}
}

func (n *Network) ends(e topology.Edge) iter.Seq2[topology.Node, *port] {
	return func(yield func(topology.Node, *port) bool) {
		for _, as := range n.links[e].ends {
			if !yield(as, n.port(as, e)) {
				return
			}
		}
	}
}

func (n *Network) port(as topology.Node, e topology.Edge) *port { return n.routers[as].port(e) }
