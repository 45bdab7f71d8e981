package convergence

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"hlpr/bgp/decision"
	"hlpr/hlp"
	"hlpr/lab/topology"
)

// A portID is an index into layout.ports.
type portID int32

const noPort portID = -1

// A port is a session as one of its ends sees it.
type port struct {
	link     topology.Edge
	neighbor topology.Node
	asn      hlp.ASN      // the neighbor's
	reverse  portID       // the same session at the neighbor
	hops     hlp.Cost     // how often the neighbor's AS starts a path that comes in here
	relation hlp.Relation // what the neighbor is to this end
}

// A layout is a graph in flat form. It never changes, so all workers share one.
type layout struct {
	ports   []port
	first   []portID // an AS's ports run from its entry up to the next
	vantage []Vantage
}

func newLayout(g *topology.Graph) (*layout, error) {
	if !g.IsPlain() || slices.ContainsFunc(g.Links, func(l topology.Link) bool { return l.Indirect != [2]bool{} }) {
		return nil, errors.New("the experiment knows no policy but the relations, no choice of protocol, and one router for each AS; " +
			"hlpr sim run knows them all")
	}
	byAS := g.Ports()
	if _, acyclic := topology.TopDown(byAS); !acyclic {
		return nil, errors.New("the topology has a provider cycle, so BGP may never converge; make one of its links a peering link")
	}
	l := &layout{first: []portID{0}, vantage: slices.Repeat([]Vantage{Stubs}, len(byAS))}
	ends := make([][2]portID, len(g.Links))
	for as, ports := range byAS {
		for _, p := range ports {
			ends[p.Link][p.End] = portID(len(l.ports))
			l.ports = append(l.ports, port{
				link: p.Link, neighbor: p.Neighbor, asn: g.ASes[p.Neighbor].ASN, hops: hops(g.Links[p.Link].Cost, p.Relation), relation: p.Relation,
			})
			if p.Relation == hlp.Customer {
				l.vantage[as] = NonStubs
			}
		}
		l.first = append(l.first, portID(len(l.ports)))
	}
	for _, end := range ends {
		l.ports[end[0]].reverse, l.ports[end[1]].reverse = end[1], end[0]
	}
	return l, nil
}

// hops turns a link's cost into prepending. A customer does that itself; on other links the receiver adds to the one hop.
func hops(cost hlp.Cost, from hlp.Relation) hlp.Cost {
	if from == hlp.Customer {
		return min(cost, decision.MaxPrepend)
	}
	return min(cost, decision.MaxPrepend+1)
}

// uplinks returns the ports to the providers of a multi-homed stub, and nil for any other AS.
func (l *layout) uplinks(as topology.Node) (up []portID) {
	multihomed := false
	for p := l.first[as]; p < l.first[as+1]; p++ {
		if l.ports[p].relation == hlp.Provider {
			up = append(up, p)
			multihomed = multihomed || l.ports[p].neighbor != l.ports[up[0]].neighbor
		}
	}
	if !multihomed || l.vantage[as] != Stubs {
		return nil
	}
	return up
}

var tags = [...]hlp.Tag{hlp.Customer: hlp.CustomerFPV, hlp.Peer: hlp.PeerFPV, hlp.Provider: hlp.ProviderFPV}

// peerPreference puts peers before providers, as the paper does. A router needs an import rule for that.
const peerPreference hlp.Preference = 1

// route returns what a router's import makes of a path that its neighbor has, which is of the given length there.
func (p *port) route(length hlp.Cost) hlp.Route {
	r := hlp.Route{Via: p.asn, Cost: length + p.hops, Standing: hlp.Ordinary, Tag: tags[p.relation]}
	r.Neighbor = address(p.link)
	switch p.relation {
	case hlp.Customer:
		r.Standing = hlp.FromCustomer
	case hlp.Peer:
		r.Preference = peerPreference
	}
	return r
}

// address numbers the sessions, which breaks the tie between parallel links.
func address(link topology.Edge) netip.Addr {
	a := [16]byte{0x20, 0x01, 0x0d, 0xb8}
	binary.BigEndian.PutUint32(a[12:], uint32(link))
	return netip.AddrFrom16(a)
}
