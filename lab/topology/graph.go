// Package topology describes networks of ASes: it reads them from files, and takes samples of them.
// The lab and the simulator both start from a [Graph]. The package imports hlp.
package topology

import (
	"fmt"
	"strings"
	"time"

	"hlpr/hlp"
)

// A Graph is a network of ASes.
type Graph struct {
	ASes  []AS   `json:"ases"`
	Links []Link `json:"links"`
}

// A Node is an index into Graph.ASes.
type Node int32

// An Edge is an index into Graph.Links.
type Edge int32

// An AS is one autonomous system, and its settings.
type AS struct {
	Name       string        `json:"name"`
	ASN        hlp.ASN       `json:"asn"`
	Scope      hlp.Scope     `json:"flooding"`
	Threshold  hlp.Threshold `json:"hide_threshold"`
	OutageHold time.Duration `json:"outage_hold,omitempty"`
}

// A Link joins two ASes. Two ASes may have several, of one kind.
type Link struct {
	Ends     [2]Node       `json:"ends"` // the provider first, unless it is a peering link
	Peering  bool          `json:"peering"`
	Cost     hlp.Cost      `json:"cost"`
	Delay    time.Duration `json:"delay,omitempty"`  // for the simulator; zero leaves it to the experiment
	Indirect [2]bool       `json:"indirect_peering"` // whether each end marks the other for indirect peering
	IPv6     bool          `json:"ipv6"`             // the session runs over IPv6; it carries both families either way
}

// A Port is a link as one of its ends sees it.
type Port struct {
	Link     Edge
	Neighbor Node
	Relation hlp.Relation // what the neighbor is to this end
	End      uint8        // this end's index in Link.Ends
}

// Ports lists, for each AS, its links in the order of Graph.Links.
func (g *Graph) Ports() [][]Port {
	ports := make([][]Port, len(g.ASes))
	for i, l := range g.Links {
		second := hlp.Customer
		if l.Peering {
			second = hlp.Peer
		}
		a, b := l.Ends[0], l.Ends[1]
		ports[a] = append(ports[a], Port{Edge(i), b, second, 0})
		ports[b] = append(ports[b], Port{Edge(i), a, second.Reverse(), 1})
	}
	return ports
}

// Find returns the AS with a given name or number.
func (g *Graph) Find(name string) (Node, error) {
	for i, as := range g.ASes {
		if strings.EqualFold(as.Name, name) {
			return Node(i), nil
		}
	}
	if asn, err := hlp.ParseASN(name); err == nil {
		for i, as := range g.ASes {
			if as.ASN == asn {
				return Node(i), nil
			}
		}
	}
	return 0, fmt.Errorf("the topology has no AS %q", name)
}

// Between returns the links that join two ASes, named as "C", "E" or as "C-E". It is an error if there is none.
func (g *Graph) Between(names ...string) ([]Edge, error) {
	a, b, found := strings.Cut(strings.Join(names, "-"), "-")
	if !found {
		return nil, fmt.Errorf("a link is named by its two ASes, and %q is only one", a)
	}
	x, err := g.Find(a)
	if err != nil {
		return nil, err
	}
	y, err := g.Find(b)
	if err != nil {
		return nil, err
	}
	var edges []Edge
	for i, l := range g.Links {
		if l.Ends == [2]Node{x, y} || l.Ends == [2]Node{y, x} {
			edges = append(edges, Edge(i))
		}
	}
	if edges == nil {
		return nil, fmt.Errorf("no link joins %s and %s", g.ASes[x].Name, g.ASes[y].Name)
	}
	return edges, nil
}

// LinkName returns a name such as "C-E".
func (g *Graph) LinkName(e Edge) string {
	ends := g.Links[e].Ends
	return g.ASes[ends[0]].Name + "-" + g.ASes[ends[1]].Name
}

// SetScope gives every AS the same flooding scope.
func (g *Graph) SetScope(s hlp.Scope) {
	for i := range g.ASes {
		g.ASes[i].Scope = s
	}
}

// SetThreshold gives every AS the same threshold for cost hiding.
func (g *Graph) SetThreshold(t hlp.Threshold) {
	for i := range g.ASes {
		g.ASes[i].Threshold = t
	}
}

// SetOutageHold gives every AS the same outage hold.
func (g *Graph) SetOutageHold(hold time.Duration) {
	for i := range g.ASes {
		g.ASes[i].OutageHold = hold
	}
}
