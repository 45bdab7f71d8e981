package churn

import (
	"cmp"
	"errors"
	"slices"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// A node is an AS. Transit ASes, those with a customer, come first, each before its customers.
type node int32

const (
	nobody node          = -1
	noLink topology.Edge = -1
)

type arc struct {
	to   node
	link topology.Edge
	cost hlp.Cost
}

// A model is a graph, arranged for the emulator. Lists of arcs are in the order of their nodes.
type model struct {
	*topology.Graph
	ports                       [][]topology.Port
	transit                     node // how many there are
	nodes                       []node
	original                    []topology.Node
	asn                         []hlp.ASN
	providers, customers, peers [][]arc
	soleCustomers               []int // how many of an AS's customers have no other provider or peer
}

func newModel(g *topology.Graph) (*model, error) {
	ports := g.Ports()
	order, acyclic := topology.TopDown(ports)
	if !acyclic {
		return nil, errors.New("the emulator needs a graph without provider cycles; hlpr sim run takes any")
	}
	m := &model{Graph: g, ports: ports, nodes: make([]node, len(ports))}
	isTransit := func(as topology.Node) bool {
		return slices.ContainsFunc(ports[as], func(p topology.Port) bool { return p.Relation == hlp.Customer })
	}
	var stubs []topology.Node
	for _, as := range slices.Concat(order...) {
		if isTransit(as) {
			m.original = append(m.original, as)
		} else {
			stubs = append(stubs, as)
		}
	}
	m.transit, m.original = node(len(m.original)), append(m.original, stubs...)
	for v, as := range m.original {
		m.nodes[as], m.asn = node(v), append(m.asn, g.ASes[as].ASN)
	}

	for _, as := range m.original {
		var arcs [hlp.Provider + 1][]arc
		slices.SortFunc(ports[as], func(a, b topology.Port) int { return cmp.Compare(m.nodes[a.Neighbor], m.nodes[b.Neighbor]) })
		for i, p := range ports[as] {
			if i > 0 && p.Neighbor == ports[as][i-1].Neighbor || g.Links[p.Link].Indirect[p.End] {
				return nil, errors.New("the emulator knows neither parallel links nor indirect peering; hlpr sim run does")
			}
			arcs[p.Relation] = append(arcs[p.Relation], arc{m.nodes[p.Neighbor], p.Link, g.Links[p.Link].Cost})
		}
		m.providers, m.customers = append(m.providers, arcs[hlp.Provider]), append(m.customers, arcs[hlp.Customer])
		m.peers = append(m.peers, arcs[hlp.Peer])
	}
	m.soleCustomers = make([]int, len(ports))
	for v, providers := range m.providers {
		if m.sole(node(v)) {
			m.soleCustomers[providers[0].to]++
		}
	}
	return m, nil
}

// sole reports whether an AS has one provider and no peer.
func (m *model) sole(v node) bool { return len(m.providers[v]) == 1 && len(m.peers[v]) == 0 }

// transitOnly returns the part of a list of arcs that leads to transit ASes.
func (m *model) transitOnly(arcs []arc) []arc {
	n, _ := slices.BinarySearchFunc(arcs, m.transit, func(a arc, v node) int { return cmp.Compare(a.to, v) })
	return arcs[:n:n]
}

func (m *model) ends(e topology.Edge) (provider, customer node) {
	return m.nodes[m.Links[e].Ends[0]], m.nodes[m.Links[e].Ends[1]]
}

// neighbors returns an AS's arcs to one class of neighbor.
func (m *model) neighbors(v node, class hlp.Relation) []arc {
	switch class {
	case hlp.Customer:
		return m.customers[v]
	case hlp.Peer:
		return m.peers[v]
	default:
		return m.providers[v]
	}
}

// listeners counts the neighbors of one class that an AS still has when a link is down.
func (m *model) listeners(v node, class hlp.Relation, failed topology.Edge) int64 {
	n := int64(len(m.neighbors(v, class)))
	a, b := m.ends(failed)
	peering := m.Links[failed].Peering
	if peering && class == hlp.Peer && (v == a || v == b) || !peering && (class == hlp.Customer && v == a || class == hlp.Provider && v == b) {
		n--
	}
	return n
}

// A LinkType is a class of link, for figures 7 and 8 of the paper.
type LinkType string

// The types of link. A provider-customer link is named after its customer.
const (
	SingleHomedStub    LinkType = "single-homed stub"
	MultihomedStub     LinkType = "multihomed stub"
	SingleHomedTransit LinkType = "single-homed transit"
	MultihomedTransit  LinkType = "multihomed transit"
	RegionalPeering    LinkType = "regional peering"
	Tier1Peering       LinkType = "tier-1 peering" // between transit ASes that have no provider
)

var linkTypes = []LinkType{SingleHomedStub, MultihomedStub, SingleHomedTransit, MultihomedTransit, RegionalPeering, Tier1Peering}

func (m *model) typeOf(e topology.Edge) LinkType {
	a, b := m.ends(e)
	singleHomed := len(m.providers[b]) == 1
	switch {
	case m.Links[e].Peering && len(m.providers[a])+len(m.providers[b]) == 0 && max(a, b) < m.transit:
		return Tier1Peering
	case m.Links[e].Peering:
		return RegionalPeering
	case b >= m.transit && singleHomed:
		return SingleHomedStub
	case b >= m.transit:
		return MultihomedStub
	case singleHomed:
		return SingleHomedTransit
	}
	return MultihomedTransit
}
