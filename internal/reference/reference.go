// Package reference works out what a network must settle on, for tests to compare with. It sees the
// whole graph and iterates until nothing changes. It knows no LSAs, FPVs or scopes, and shares no
// logic with the engines.
package reference

import (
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

// A Route is the best route of one AS, without cost hiding.
type Route struct {
	topology.Port
	Cost        uint64
	PeeringHops int
	path        []topology.Node
}

// RoutesTo returns each AS's route to a destination; nil where it has none, and for the destination.
func (n Network) RoutesTo(dest topology.Node) []*Route {
	routes := make([]*Route, len(n.ASes))
	routes[dest] = &Route{Port: topology.Port{Relation: hlp.Customer}, path: []topology.Node{dest}}
	for changed := true; changed; {
		changed = false
		for i := range routes {
			if as := topology.Node(i); as != dest {
				old, best := routes[as], n.best(as, routes)
				routes[as] = best
				changed = changed || (old == nil) != (best == nil) ||
					best != nil && (old.Cost != best.Cost || old.Port != best.Port || !slices.Equal(old.path, best.path))
			}
		}
	}
	routes[dest] = nil
	return routes
}

func (n Network) best(as topology.Node, routes []*Route) (best *Route) {
	for _, p := range n.ports[as] {
		theirs := routes[p.Neighbor]
		if theirs == nil || slices.Contains(theirs.path, as) || !n.MayPass(theirs.Port, p) {
			continue
		}
		r := &Route{p, theirs.Cost + uint64(n.Links[p.Link].Cost), theirs.PeeringHops, append(slices.Clone(theirs.path), as)}
		if p.Relation == hlp.Peer {
			r.PeeringHops++
		}
		if best == nil || slices.Compare(n.rank(r), n.rank(best)) < 0 {
			best = r
		}
	}
	return best
}

func (n Network) rank(r *Route) []uint64 {
	var notCustomer uint64
	if r.Relation != hlp.Customer {
		notCustomer = 1
	}
	return []uint64{notCustomer, r.Cost, uint64(r.PeeringHops), uint64(n.ASes[r.Neighbor].ASN), uint64(r.Link)}
}

// MayPass reports whether an AS carries a packet that its neighbor sent through port in, onward
// through its own port out.
func (n Network) MayPass(out, in topology.Port) bool {
	if out.Relation == hlp.Customer || in.Relation == hlp.Provider {
		return true
	}
	return out.Relation == hlp.Peer && in.Relation == hlp.Peer &&
		n.Links[out.Link].Indirect[out.End] && n.Links[in.Link].Indirect[1-in.End]
}

// closure returns the given ASes and all that they reach through ports that pass the test.
func (n Network) closure(from map[topology.Node]bool, follow func(topology.Port) bool) map[topology.Node]bool {
	for size := 0; size != len(from); {
		size = len(from)
		for as := range from {
			for _, p := range n.ports[as] {
				if follow(p) {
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
