package sim

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/linkstate"
	"hlpr/hlp/policy"
	"hlpr/hlp/wire"
	"hlpr/lab/topology"
)

// A router joins the speakers and the engines of one router, as the bus joins the processes of a real one.
type router struct {
	id       netip.Addr
	ports    []port
	base     *linkstate.Base
	decision *decision.Engine
	hlp      *hlpSide
	border   *bgpSide // nil if it speaks no BGP
	damped   map[hlp.ASN]decision.Damping

	inbox  []delivery
	outbox []outgoing
	wakeAt time.Time // of the last timer that was put on the agenda
}

type port struct {
	topology.Port
	class            hlp.Audience
	hlp, bgp         bool          // the sessions that it has
	hlpOpen, bgpOpen []byte        // the bodies of our OPENs
	reopened         bool          // its HLP session has been lost, and the next has yet to send an update
	arrival          time.Duration // of the last message sent, which the next must not overtake
}

// A message is what a speaker has sent at one time. Several neighbors may share it.
type message struct {
	updates []*wire.Update // of HLP
	bgp     []byte

	instant  bool     // it has the terms of the link, on which the ends agree at once
	replaces bool     // it is the first of a session, and replaces what an earlier one has left
	size     *Traffic // counted when first needed
}

type outgoing struct {
	to      *port
	message *message
}

// theInterface is the index of every link.
const theInterface = 1

func (p *port) address() netip.Addr { return address(p.Link) }

func (r *router) port(e topology.Edge) *port {
	at, _ := slices.BinarySearchFunc(r.ports, e, func(p port, e topology.Edge) int { return cmp.Compare(p.Link, e) })
	return &r.ports[at]
}

func (r *router) post(to *port, m *message) { r.outbox = append(r.outbox, outgoing{to, m}) }

// address is the neighbor's address on a link. It rises with the link's index, as in the lab.
func address(e topology.Edge) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(e >> 24), byte(e >> 16), byte(e >> 8), byte(e)})
}

func edge(addr netip.Addr) topology.Edge {
	b := addr.As4()
	return topology.Edge(b[0])<<24 | topology.Edge(b[1])<<16 | topology.Edge(b[2])<<8 | topology.Edge(b[3])
}

func newRouter(g *topology.Graph, node topology.Node, id netip.Addr, ports []topology.Port) *router {
	asn := g.ASes[node].ASN
	r := &router{id: id, base: linkstate.New(asn, linkstate.Settings{}), decision: decision.New(decision.Config{Self: asn})}
	for _, p := range ports {
		added := port{Port: p, class: hlp.AudienceOf(p.Relation, p.Relation == hlp.Peer && g.Links[p.Link].Indirect[p.End])}
		if added.class == hlp.Mates {
			added.hlp, added.bgp = g.InnerProtocols(asn)
		} else {
			added.hlp, added.bgp = !g.Links[p.Link].NoHLP, g.Links[p.Link].BGP
		}
		r.ports = append(r.ports, added)
	}
	r.hlp = newHLPSide(r, slices.ContainsFunc(r.ports, func(p port) bool { return p.hlp && p.class == hlp.Mates }))
	if slices.ContainsFunc(r.ports, func(p port) bool { return p.bgp }) {
		r.border = newBGPSide(r, asn)
	}
	r.configure(g, node)
	return r
}

// describe returns the neighbor as the engines' configuration has it.
func (p *port) describe(g *topology.Graph) decision.Neighbor {
	n := decision.Neighbor{Neighbor: policy.Neighbor{Address: p.address(), ASN: g.ASes[p.Neighbor].ASN, Relation: p.Relation}}
	if p.class != hlp.Mates {
		link := &g.Links[p.Link]
		n.Indirect, n.Sibling = p.class == hlp.IndirectPeers, link.Arrangement == policy.Sibling
		n.RefuseExceptions = link.RefuseExceptions && p.Relation == hlp.Customer
		n.Roles, n.Backup = link.Arrangement == "" && !n.Indirect, link.Backup
	}
	return n
}

// configure does what a reload does.
func (r *router) configure(g *topology.Graph, node topology.Node) {
	as := &g.ASes[node]
	c := decision.Config{Self: as.ASN, RouterID: r.id, Scope: as.Scope, Threshold: as.Threshold, Policy: as.Policy, DefaultRoute: as.DefaultRoute}
	for _, p := range r.ports {
		n := p.describe(g)
		if p.hlp {
			c.Neighbors = append(c.Neighbors, n)
		}
		if p.bgp {
			n.BGP = true
			c.Neighbors = append(c.Neighbors, n)
		}
	}
	if r.border != nil {
		r.border.configure(c)
	}
	r.decision.Configure(c)
	r.base.Configure(linkstate.Settings{Scope: as.Scope, Trails: as.Policy.NeedsTrails() || r.border != nil})
	r.hlp.configure(as)
}

// learnPrefixes gives the router the prefix map.
func (r *router) learnPrefixes(g *topology.Graph) {
	all := map[hlp.ASN][]netip.Prefix{}
	for i, origin := range g.ASes {
		all[origin.ASN] = append(all[origin.ASN], g.Prefixes(topology.Node(i))...)
		prefixes, _ := hlp.PrefixesOf(all[origin.ASN]...) // a topology has few
		r.decision.SetStatement(origin.ASN, hlp.Statement{Prefixes: prefixes})
		if r.border != nil {
			r.border.engine.SetPrefixes(origin.ASN, prefixes)
		}
	}
}

// step works off the inbox, and fills the outbox. It touches no other router.
func (r *router) step(elapsed time.Duration) {
	now := epoch.Add(elapsed)
	r.hlp.speaker.Tick(now)
	if r.border != nil {
		r.border.speaker.Tick(now)
	}
	for _, d := range r.inbox {
		if d.message.bgp != nil {
			r.border.speaker.Receive(now, address(d.link), frames(d.message.bgp)...)
		} else {
			r.hlp.receive(now, address(d.link), d.message)
		}
	}
	r.inbox = nil
	r.settleSpeakers(now) // which removes the rows of lost sessions, and forms the group
	r.settleEngines(now)
	r.settleSpeakers(now)
}

func (r *router) settleSpeakers(now time.Time) {
	r.hlp.settle(now)
	if r.border != nil {
		r.border.settle(now)
	}
}

func (r *router) settleEngines(now time.Time) {
	changes := r.base.Settle(now)
	for _, f := range changes.Floods {
		r.hlp.speaker.TouchLSA(f.Link, f.Affects)
	}
	for _, c := range changes.Cycles {
		r.decision.Suspend(c.Neighbor, c.Members.Len() > 0)
	}
	for _, route := range changes.Routes {
		r.decision.SetReach(route.Destination, route.Reach)
	}
	r.decision.Settle(now, r)
	if r.border != nil {
		r.border.decide()
	}
}

// Announce implements decision.Output.
func (r *router) Announce(to hlp.Recipient, dest hlp.ASN, _ hlp.FPV) { r.Withdraw(to, dest) }

// Withdraw implements decision.Output. The speaker asks the engine for what there is to say.
func (r *router) Withdraw(to hlp.Recipient, dest hlp.ASN) {
	r.hlp.speaker.TouchFPV(fpvKey{Recipient: to, Destination: dest})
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
	if r.damped == nil {
		r.damped = map[hlp.ASN]decision.Damping{}
	}
	r.damped[dest] = damping
	if damping == 0 {
		delete(r.damped, dest)
	}
}
