package sim

import (
	"encoding/binary"
	"encoding/json"
	"iter"
	"maps"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/lab/topology"
)

// Traffic is what the routers have received over some time.
type Traffic struct {
	Messages int // as on the wire, where one holds many updates
	Bytes    int
	LSAs     int
	FPVs     int                   // withdrawals count as well
	Routes   int                   // of BGP
	Heard    map[topology.Node]int // the updates of each AS that had any
	last     time.Duration
}

func (t *Traffic) count(d delivery, now time.Duration) {
	m := d.message
	if m.updates() == 0 {
		return
	}
	if m.packets == 0 {
		const lengthAt = bgp.HeaderSize - 3
		data := appendRoutes(m.Append(nil), m.routes)
		for m.bytes = len(data); len(data) > 0; m.packets++ {
			data = data[binary.BigEndian.Uint16(data[lengthAt:]):]
		}
	}
	if t.Heard == nil {
		t.Heard = map[topology.Node]int{}
	}
	t.Messages, t.Bytes, t.last = t.Messages+m.packets, t.Bytes+m.bytes, now
	t.LSAs, t.FPVs = t.LSAs+len(m.LSAs), t.FPVs+len(m.FPVs)+len(m.ASDown)
	t.Routes += len(m.routes)
	t.Heard[d.to] += m.updates()
}

// Traffic returns the traffic since the last call.
func (n *Network) Traffic() Traffic {
	t := n.traffic
	n.traffic = Traffic{}
	return t
}

// A Route is a router's choice, with its neighbors given as links. A missing backup is NoLink.
type Route struct {
	hlp.Choice
	// Link leaves the AS, from this router or another. Backup is always this router's.
	Link, Backup topology.Edge
}

// String shows the whole route. Without it, that of the embedded session would show only an address.
func (r Route) String() string {
	text, _ := json.Marshal(r) // it cannot fail
	return string(text)
}

// NoLink stands for no link.
const NoLink topology.Edge = -1

// Route returns the route from a router to an AS.
func (n *Network) Route(from, to topology.Node) (Route, bool) {
	return n.PrefixRoute(from, to, netip.Prefix{})
}

// PrefixRoute returns the route from a router to one prefix of an AS.
func (n *Network) PrefixRoute(from, to topology.Node, p netip.Prefix) (Route, bool) {
	choice := n.routers[from].decision.Choice(hlp.OriginPrefix{Origin: n.graph.ASes[to].ASN, Prefix: p})
	if !choice.Exists() {
		return Route{}, false
	}
	route := Route{choice, edge(choice.Address()), NoLink}
	if choice.Backup.IsValid() {
		route.Backup = edge(choice.Backup)
	}
	route.Session, route.Choice.Backup = hlp.Session{}, netip.Addr{} // they have no meaning outside
	return route, true
}

// Explain returns a router's account of its route to an AS.
func (n *Network) Explain(from, to topology.Node) decision.Explanation {
	return n.routers[from].decision.Explain(hlp.OriginPrefix{Origin: n.graph.ASes[to].ASN})
}

// Damped returns the destinations that a router has found to oscillate, with what it does about each.
func (n *Network) Damped(at topology.Node) map[hlp.ASN]decision.Damping {
	return maps.Clone(n.routers[at].damped)
}

// Links yields the link-state base of an AS.
func (n *Network) Links(of topology.Node) iter.Seq2[hlp.Link, hlp.FloodedLSA] {
	return n.routers[of].base.Links()
}

// Told yields the FPVs that an AS has out with one class of neighbor.
func (n *Network) Told(by topology.Node, class hlp.Audience) iter.Seq2[hlp.ASN, hlp.FPV] {
	return n.routers[by].decision.Told(hlp.Recipient{Class: class})
}
