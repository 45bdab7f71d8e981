// Package topology describes networks of ASes: it reads them from files, and takes samples of them.
// The lab and the simulator both start from a [Graph]. The package imports hlp and policy.
package topology

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/policy"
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

// An AS is an autonomous system, and its settings. One that has several routers is listed once for each.
type AS struct {
	Name       string        `json:"name"`
	ASN        hlp.ASN       `json:"asn"`
	Scope      hlp.Scope     `json:"flooding"`
	Threshold  hlp.Threshold `json:"hide_threshold"`
	OutageHold time.Duration `json:"outage_hold,omitempty"`

	DefaultRoute bool           `json:"default_route,omitempty"`
	Unmanaged    bool           `json:"unmanaged,omitempty"` // a lab starts no router for it
	RouterOf     string         `json:"router_of,omitempty"` // the name of the AS, if this is one of its routers
	Prefixes     []netip.Prefix `json:"prefixes,omitempty"`  // besides those of the address plan
	Policy       policy.Policy  `json:"policy,omitzero"`
}

// A Link joins two ASes. Two ASes may have several, of one kind.
type Link struct {
	Ends     [2]Node       `json:"ends"` // the provider first, unless it is a peering link
	Peering  bool          `json:"peering"`
	Cost     hlp.Cost      `json:"cost"`
	Delay    time.Duration `json:"delay,omitempty"`  // for the simulator; zero leaves it to the experiment
	Indirect [2]bool       `json:"indirect_peering"` // whether each end marks the other for indirect peering
	IPv6     bool          `json:"ipv6"`             // the session runs over IPv6; it carries both families either way

	// BGP gives the link a session of that protocol. It runs over the family that HLP's does not, or would not.
	BGP   bool `json:"bgp,omitempty"`
	NoHLP bool `json:"no_hlp,omitempty"`
	Stub  bool `json:"stub,omitempty"` // the customer may only originate

	Internal         bool               `json:"internal,omitempty"`    // it joins two routers of one AS
	Arrangement      policy.Arrangement `json:"arrangement,omitempty"` // of a peering link
	Backup           bool               `json:"backup,omitempty"`
	MED              [2]uint32          `json:"med,omitzero"`                // what each end tells the other
	Weight           [2]uint8           `json:"weight,omitzero"`             // what each end gives the link under multipath; zero for the default
	RefuseExceptions bool               `json:"refuse_exceptions,omitempty"` // the provider does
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
		} else if l.Internal {
			second = hlp.Internal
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

// IsPlain reports whether every AS has one router and speaks only HLP,
// and the relations are all the policy that there is.
func (g *Graph) IsPlain() bool {
	return !slices.ContainsFunc(g.ASes, func(as AS) bool { return as.RouterOf != "" || !as.Policy.IsDefault() }) &&
		!slices.ContainsFunc(g.Links, func(l Link) bool { return l.BGP || l.Backup || l.Arrangement == policy.Sibling || l.MED != [2]uint32{} })
}

// Between returns the links that join two nodes, named as "C", "E" or as "C-E"; or all the links of one.
// It is an error if there is none.
func (g *Graph) Between(names ...string) ([]Edge, error) {
	names = strings.SplitN(strings.Join(names, "-"), "-", 2)
	var ends []Node
	for i, name := range names {
		end, err := g.Find(name)
		if err != nil {
			return nil, err
		}
		ends, names[i] = append(ends, end), g.ASes[end].Name
	}
	var edges []Edge
	for i, l := range g.Links {
		if slices.Equal(ends, l.Ends[:len(ends)]) || slices.Equal(ends, []Node{l.Ends[1], l.Ends[0]}[:len(ends)]) {
			edges = append(edges, Edge(i))
		}
	}
	if edges == nil {
		return nil, fmt.Errorf("no link joins %s", strings.Join(names, " and "))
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

// SetAlgorithm gives the same algorithm to every AS that has no settings for its decisions.
func (g *Graph) SetAlgorithm(a policy.Algorithm) {
	for i := range g.ASes {
		if d := &g.ASes[i].Policy.Decision; *d == (policy.Decision{}) {
			d.Algorithm = a
		}
	}
}
