package sim

import (
	"encoding/json"
	"iter"
	"maps"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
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
	if m.size == nil {
		m.size = m.measure()
	}
	updates := m.size.LSAs + m.size.FPVs + m.size.Routes
	if updates == 0 {
		return
	}
	if t.Heard == nil {
		t.Heard = map[topology.Node]int{}
	}
	t.Messages, t.Bytes, t.last = t.Messages+m.size.Messages, t.Bytes+m.size.Bytes, now
	t.LSAs, t.FPVs, t.Routes = t.LSAs+m.size.LSAs, t.FPVs+m.size.FPVs, t.Routes+m.size.Routes
	t.Heard[d.to] += updates
}

// measure leaves out what has no LSA, FPV or route.
func (m *message) measure() *Traffic {
	t := &Traffic{}
	for _, u := range m.updates {
		if fpvs := len(u.FPVs) + len(u.ASDown); fpvs+len(u.LSAs) > 0 {
			data := u.Append(nil)
			t.Messages, t.Bytes, t.LSAs, t.FPVs = t.Messages+len(frames(data)), t.Bytes+len(data), t.LSAs+len(u.LSAs), t.FPVs+fpvs
		}
	}
	decoder := wire.NewDecoder(wire.Session{Families: wire.IPv4 | wire.IPv6, FourOctet: true})
	var u wire.Update
	for _, frame := range frames(m.bgp) {
		_ = decoder.Decode(frame.Body, &u) // a speaker has encoded it
		if routes := len(u.Withdrawn) + len(u.Announced[0].Prefixes) + len(u.Announced[1].Prefixes); routes > 0 {
			t.Messages, t.Bytes, t.Routes = t.Messages+1, t.Bytes+bgp.HeaderSize+len(frame.Body), t.Routes+routes
		}
	}
	return t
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
