package sim

import (
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/linkstate"
	"hlpr/hlp/policy"
	"hlpr/hlp/wire"
	"hlpr/lab/topology"
)

// A router joins the engines of one router as the bus joins the processes of a real one.
type router struct {
	ports    []port
	audience hlp.Audience
	base     *linkstate.Base
	decision *decision.Engine
	mates    *mates  // nil if it is its AS's only router
	border   *border // nil if it speaks no BGP
	damped   map[hlp.ASN]decision.Damping

	inbox  []delivery
	outbox []*message
	exporting
}

type port struct {
	topology.Port
	class    hlp.Audience
	hlp, bgp bool          // the sessions that it has
	held     bool          // the link is down, and this end keeps that to itself
	arrival  time.Duration // of the last message sent, which the next must not overtake
	// told is set once policy has singled the neighbor out. It then gets FPVs of its own.
	told map[hlp.ASN]hlp.FPV
}

// address is the neighbor's address on a link. It rises with the link's index, as in the lab.
func address(e topology.Edge) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(e >> 24), byte(e >> 16), byte(e >> 8), byte(e)})
}

func edge(addr netip.Addr) topology.Edge {
	b := addr.As4()
	return topology.Edge(b[0])<<24 | topology.Edge(b[1])<<16 | topology.Edge(b[2])<<8 | topology.Edge(b[3])
}

func newRouter(g *topology.Graph, node topology.Node, ports []topology.Port) *router {
	asn := g.ASes[node].ASN
	r := &router{base: linkstate.New(asn, linkstate.Settings{}), decision: decision.New(decision.Config{Self: asn})}
	for _, p := range ports {
		class := hlp.AudienceOf(p.Relation, p.Relation == hlp.Peer && g.Links[p.Link].Indirect[p.End])
		added := port{Port: p, class: class}
		if class == hlp.Mates {
			added.hlp, added.bgp = g.InnerProtocols(asn)
		} else {
			added.hlp, added.bgp = !g.Links[p.Link].NoHLP, g.Links[p.Link].BGP
		}
		if r.ports = append(r.ports, added); added.hlp {
			r.audience |= class
		}
	}
	if r.audience.Includes(hlp.Mates) {
		r.mates = newMates()
	}
	r.configure(g, node)
	return r
}

// configure does what a reload does.
func (r *router) configure(g *topology.Graph, node topology.Node) {
	as := g.ASes[node]
	c := decision.Config{Self: as.ASN, Scope: as.Scope, Threshold: as.Threshold, Policy: as.Policy, DefaultRoute: as.DefaultRoute}
	for i := range r.ports {
		p := &r.ports[i]
		n := decision.Neighbor{Neighbor: policy.Neighbor{Address: address(p.Link), ASN: g.ASes[p.Neighbor].ASN, Relation: p.Relation}}
		if p.class != hlp.Mates {
			link := &g.Links[p.Link]
			n.Indirect, n.Sibling = p.class == hlp.IndirectPeers, link.Arrangement == policy.Sibling
			n.RefuseExceptions = link.RefuseExceptions && p.Relation == hlp.Customer
			n.Roles, n.Backup = link.Arrangement == "" && !n.Indirect, link.Backup
		}
		if p.hlp {
			if c.Neighbors = append(c.Neighbors, n); p.told == nil && (n.Sibling || as.Policy.SinglesOut(n.Neighbor)) {
				r.singleOut(p)
			}
		}
		if n.BGP = true; p.bgp {
			c.Neighbors = append(c.Neighbors, n)
		}
	}
	r.configureBGP(g, c)
	r.decision.Configure(c)
	r.base.Configure(linkstate.Settings{Scope: as.Scope, Trails: as.Policy.NeedsTrails() || r.border != nil})
	if r.mates != nil {
		r.mates.configure(g, node)
	}
}

// learnPrefixes gives the router the prefix map.
func (r *router) learnPrefixes(g *topology.Graph) {
	all := map[hlp.ASN][]netip.Prefix{}
	for i, origin := range g.ASes {
		all[origin.ASN] = append(all[origin.ASN], g.Prefixes(topology.Node(i))...)
		prefixes, _ := hlp.PrefixesOf(all[origin.ASN]...) // a topology has few
		if r.decision.SetStatement(origin.ASN, hlp.Statement{Prefixes: prefixes}); r.border != nil {
			r.border.engine.SetPrefixes(origin.ASN, prefixes)
		}
	}
}

// setNeighbor notes the state of one of the router's own sessions.
func (r *router) setNeighbor(e topology.Edge, adj hlp.Adjacency) {
	session := hlp.Session{Neighbor: address(e)}
	if r.setSession(session, adj); adj == (hlp.Adjacency{}) {
		r.flush(session)
	}
	if r.mates != nil {
		r.relayAdjacency(session, adj)
	}
}

func (r *router) setSession(s hlp.Session, adj hlp.Adjacency) {
	r.base.SetNeighbor(s, adj)
	r.decision.SetNeighbor(s, adj)
}

// flush forgets what was heard on a session.
func (r *router) flush(s hlp.Session) {
	r.base.Flush(s)
	r.decision.Flush(s)
	if r.mates != nil {
		r.flushRelayed(s)
	}
}

func (r *router) receive(e topology.Edge, u *wire.Update) {
	from := hlp.Session{Neighbor: address(e), Exit: u.Subject.Exit}
	if r.mates != nil && r.receiveInGroup(from, u) {
		return
	}
	for _, l := range u.LSAs {
		r.base.Hear(from, l.Link, l.LSA)
	}
	for _, f := range u.FPVs {
		r.decision.Hear(from, f.Destination, f.FPV)
	}
	for _, dest := range u.ASDown {
		r.decision.Forget(from, dest)
	}
}

// step works off the inbox, and fills the outbox. It touches no other router.
func (r *router) step(elapsed time.Duration) {
	now := epoch.Add(elapsed)
	for _, d := range r.inbox {
		if d.message.opens {
			r.flush(hlp.Session{Neighbor: address(d.link)})
		}
		for _, route := range d.message.routes {
			r.border.engine.Hear(address(d.link), route.prefix, route.attributes)
		}
		r.receive(d.link, &d.message.Update)
	}
	if r.inbox = nil; r.mates != nil {
		r.formGroup(now)
	}

	changes := r.base.Settle(now)
	for _, f := range changes.Floods {
		for _, class := range [...]hlp.Audience{hlp.Customers, hlp.Providers} {
			if (f.Affects & r.audience).Includes(class) {
				m := r.messageTo(envelope{class: class})
				m.LSAs = append(m.LSAs, wire.LinkLSA{Link: f.Link, LSA: f.For(class)})
			}
		}
	}
	for _, c := range changes.Cycles {
		r.decision.Suspend(c.Neighbor, c.Members.Len() > 0)
	}
	for _, route := range changes.Routes {
		r.decision.SetReach(route.Destination, route.Reach)
	}
	r.decision.Settle(now, r)
	if r.tellSingledOut(); r.border != nil {
		r.settleBGP()
	}
}

var epoch = time.Unix(0, 0)

// Route implements decision.Output. The engine can be asked again, so only BGP needs to know.
func (r *router) Route(dest hlp.ASN, choice hlp.Choice) {
	if r.border != nil {
		r.border.engine.Island.SetRoute(dest, choice)
	}
}

// Detour implements decision.Output.
func (r *router) Detour(p hlp.OriginPrefix, choice hlp.Choice) {
	if r.border != nil {
		r.border.engine.Island.SetDetour(p, choice, true)
	}
}

// Rejoin implements decision.Output.
func (r *router) Rejoin(p hlp.OriginPrefix) {
	if r.border != nil {
		r.border.engine.Island.SetDetour(p, hlp.Choice{}, false)
	}
}

// Reject implements decision.Output. [Network.Explain] shows the same.
func (*router) Reject(netip.Addr, hlp.ASN, decision.Verdict) {}

// Damp implements decision.Output.
func (r *router) Damp(dest hlp.ASN, damping decision.Damping) {
	for _, m := range r.outbox { // the destination is about to be decided again
		m.sealed = true
	}
	if r.damped == nil {
		r.damped = map[hlp.ASN]decision.Damping{}
	}
	if r.damped[dest] = damping; damping == 0 {
		delete(r.damped, dest)
	}
}
