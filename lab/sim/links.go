package sim

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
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
		n.setSession(e, up, !link.Peering && topology.Captive(n.graph, n.ports, link.Ends[1]))
	}
}

// SetCost changes the cost of a link.
func (n *Network) SetCost(e topology.Edge, cost hlp.Cost) {
	if n.links[e].cost = cost; n.graph.Links[e].Internal {
		n.runIGP()
		return
	}
	for as, p := range n.ends(e) {
		n.tell(as, p)
	}
}

// SetPolicy changes the policy of a router, in the network's graph too.
func (n *Network) SetPolicy(node topology.Node, p policy.Policy) {
	n.graph.ASes[node].Policy = p
	r := n.routers[node]
	r.configure(n.graph, node)
	n.sharePrefixMap()
	for i := range r.ports {
		n.tell(node, &r.ports[i])
	}
	n.awake[node] = true
}

// SetDegraded tells a router which of its links its probe finds degraded.
func (n *Network) SetDegraded(node topology.Node, links ...topology.Edge) {
	r, neighbors := n.routers[node], map[netip.Addr]bool{}
	for _, e := range links {
		neighbors[address(e)] = true
	}
	if r.decision.Degrade(neighbors); r.border != nil {
		r.border.engine.Degrade(neighbors)
	}
	n.awake[node] = true
}

func (n *Network) runIGP() {
	for e := topology.Edge(len(n.graph.Links)); int(e) < len(n.links); e++ {
		link := &n.links[e]
		route, joined := topology.InnerRoutes(n.ports, link.ends[0], func(e topology.Edge) (hlp.Cost, bool) {
			return n.links[e].cost, n.links[e].up
		})[link.ends[1]]
		moved := link.cost != route.Distance
		if link.cost = route.Distance; joined != link.up {
			n.setSession(e, joined, false)
		} else if moved {
			for as, p := range n.ends(e) {
				n.tell(as, p)
			}
		}
	}
}

func (n *Network) setSession(e topology.Edge, up, captive bool) {
	link := &n.links[e]
	if link.up == up {
		return
	}
	link.up = up
	link.session++
	for as, p := range n.ends(e) {
		hold := n.graph.ASes[as].OutageHold
		p.arrival = 0
		if p.held = !up && captive && hold > 0; p.held {
			n.agenda.add(n.now+hold, delivery{to: as, link: e, session: link.session})
		}
		if n.tell(as, p); up && p.hlp {
			for _, m := range n.routers[as].transfer(p) {
				n.send(p, m)
			}
		}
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
	if adj.ASN != 0 && p.class != hlp.Mates {
		link := &n.graph.Links[p.Link]
		adj.Backup, adj.Sibling, adj.MED = link.Backup, link.Arrangement == policy.Sibling, link.MED[1-p.End]
		if p.Relation == hlp.Customer {
			adj.Except, adj.Stub = n.graph.ASes[as].Policy.Withdrawn(), link.Stub
		}
	}
	if p.hlp {
		n.routers[as].setNeighbor(p.Link, adj)
	}
	if p.bgp {
		n.routers[as].setBGPNeighbor(p, adj)
	}
	n.awake[as] = true
}
