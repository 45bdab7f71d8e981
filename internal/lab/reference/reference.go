// Package reference works out what a network must settle on, for tests to compare with. It sees the
// whole graph and iterates until nothing changes. It knows no LSAs, FPVs or scopes, and shares no
// logic with the engines, but for the matching of policy rules.
package reference

import (
	"maps"
	"slices"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// A Network is a graph in which some links are down.
type Network struct {
	*topology.Graph
	ports [][]topology.Port
}

// New returns the graph without the links that are down.
func New(g *topology.Graph, down map[topology.Edge]bool) Network {
	ports := g.Ports()
	for i := range ports {
		ports[i] = slices.DeleteFunc(ports[i], func(p topology.Port) bool { return down[p.Link] })
	}
	return Network{g, ports}
}

// Part returns the routers that working internal links join to one, and that one, in order.
func (n Network) Part(of topology.Node) []topology.Node {
	if n.ASes[of].RouterOf == "" {
		return []topology.Node{of}
	}
	return slices.Sorted(maps.Keys(n.closure(map[topology.Node]bool{of: true}, func(topology.Port) bool { return false })))
}

// MayPass reports whether an AS carries a packet that its neighbor sent through port in, onward
// through its own port out, unless policy says otherwise.
func (n Network) MayPass(out, in topology.Port) bool {
	if out.Relation == hlp.Customer || in.Relation == hlp.Provider {
		return true
	}
	return out.Relation == hlp.Peer && in.Relation == hlp.Peer &&
		n.Links[out.Link].Indirect[out.End] && n.Links[in.Link].Indirect[1-in.End]
}

// closure returns the given ASes and all that they reach through ports that pass the test, or are internal.
func (n Network) closure(from map[topology.Node]bool, follow func(topology.Port) bool) map[topology.Node]bool {
	for size := 0; size != len(from); {
		size = len(from)
		for as := range from {
			for _, p := range n.ports[as] {
				if follow(p) || p.Relation == hlp.Internal {
					from[p.Neighbor] = true
				}
			}
		}
	}
	return from
}

func downward(p topology.Port) bool { return p.Relation == hlp.Customer }

// Cone returns an AS and all below it.
func (n Network) Cone(of topology.Node) map[topology.Node]bool {
	return n.closure(map[topology.Node]bool{of: true}, downward)
}

// ValleyFree returns the ASes that one reaches going up, across at most one peering link, and down.
func (n Network) ValleyFree(from topology.Node) map[topology.Node]bool {
	above := n.closure(map[topology.Node]bool{from: true}, func(p topology.Port) bool { return p.Relation == hlp.Provider })
	tops := map[topology.Node]bool{}
	for as := range above {
		tops[as] = true
		for _, p := range n.ports[as] {
			if p.Relation == hlp.Peer {
				tops[p.Neighbor] = true
			}
		}
	}
	return n.closure(tops, downward)
}

// LinkState returns the working links that an AS must know of, with their costs: those in its own cone,
// and in the cones of the ASes that flood down to it.
func (n Network) LinkState(of topology.Node) map[hlp.Link]hlp.Cost {
	above := n.closure(map[topology.Node]bool{of: true}, func(p topology.Port) bool {
		return p.Relation == hlp.Provider && n.ASes[p.Neighbor].Scope == hlp.Hierarchy
	})
	links := map[hlp.Link]hlp.Cost{}
	for provider := range n.closure(above, downward) {
		for _, p := range n.ports[provider] {
			name := hlp.Link{Provider: n.ASes[provider].ASN, Customer: n.ASes[p.Neighbor].ASN}
			if cost, parallel := links[name]; downward(p) && (!parallel || n.Links[p.Link].Cost < cost) {
				links[name] = n.Links[p.Link].Cost
			}
		}
	}
	return links
}

// Port returns a working link as one of its ends sees it.
func (n Network) Port(as topology.Node, link topology.Edge) (topology.Port, bool) {
	at := slices.IndexFunc(n.ports[as], func(p topology.Port) bool { return p.Link == link })
	if at < 0 {
		return topology.Port{}, false
	}
	return n.ports[as][at], true
}
