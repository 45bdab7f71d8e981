package sim

import (
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/linkstate"
	"hlpr/hlp/wire"
	"hlpr/lab/topology"
)

// A router joins the engines of one AS as the bus joins the processes of a real one.
type router struct {
	ports    []port
	audience hlp.Audience
	base     *linkstate.Base
	decision *decision.Engine

	inbox  []delivery
	outbox []*message
}

type port struct {
	topology.Port
	class   hlp.Audience
	held    bool          // the link is down, and this end keeps that to itself
	arrival time.Duration // of the last message sent, which the next must not overtake
}

// A message is an update that all neighbors of one class share.
type message struct {
	wire.Update
	to             hlp.Audience
	transfer       bool // it opens a session, and replaces what an earlier one left
	packets, bytes int  // on the wire; counted when first needed
}

func (m *message) updates() int { return len(m.LSAs) + len(m.FPVs) + len(m.ASDown) }

// address is the neighbor's address on a link. It rises with the link's index, as in the lab.
func address(e topology.Edge) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(e >> 24), byte(e >> 16), byte(e >> 8), byte(e)})
}

func edge(addr netip.Addr) topology.Edge {
	b := addr.As4()
	return topology.Edge(b[0])<<24 | topology.Edge(b[1])<<16 | topology.Edge(b[2])<<8 | topology.Edge(b[3])
}

func newRouter(g *topology.Graph, as topology.AS, ports []topology.Port) *router {
	r := &router{base: linkstate.New(as.ASN, as.Scope)}
	for _, p := range ports {
		class := hlp.AudienceOf(p.Relation, g.Links[p.Link].Indirect[p.End])
		r.ports = append(r.ports, port{Port: p, class: class})
		r.audience |= class
	}
	r.decision = decision.New(decision.Config{Self: as.ASN, Scope: as.Scope, Threshold: as.Threshold, Audience: r.audience})
	return r
}

func (r *router) setNeighbor(e topology.Edge, adj hlp.Adjacency) {
	r.base.SetNeighbor(address(e), adj)
	r.decision.SetNeighbor(address(e), adj)
	if adj == (hlp.Adjacency{}) {
		r.flush(e)
	}
}

func (r *router) flush(e topology.Edge) {
	r.base.Flush(address(e))
	r.decision.Flush(address(e))
}

// transfer returns what a new session gets.
func (r *router) transfer(p *port) *message {
	m := &message{transfer: true}
	for link, flooded := range r.base.Links() {
		if flooded.To.Includes(p.class) {
			m.LSAs = append(m.LSAs, wire.LinkLSA{Link: link, LSA: flooded.LSA})
		}
	}
	for dest, fpv := range r.decision.Told(p.class) {
		m.FPVs = append(m.FPVs, wire.DestinationFPV{Destination: dest, FPV: fpv})
	}
	return m
}

func (r *router) receive(e topology.Edge, u *wire.Update) {
	from := address(e)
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
func (r *router) step(now time.Duration) {
	for _, d := range r.inbox {
		if d.message.transfer {
			r.flush(d.link)
		}
		r.receive(d.link, &d.message.Update)
	}
	r.inbox = nil

	changes := r.base.Settle(time.Unix(0, 0).Add(now))
	for _, f := range changes.Floods {
		for _, class := range [...]hlp.Audience{hlp.Customers, hlp.Providers} {
			if (f.Affects & r.audience).Includes(class) {
				m := r.messageTo(class)
				m.LSAs = append(m.LSAs, wire.LinkLSA{Link: f.Link, LSA: f.For(class)})
			}
		}
	}
	for _, c := range changes.Cycles {
		r.decision.Suspend(c.Neighbor, c.Members.Len() > 0)
	}
	for _, reach := range changes.Routes {
		r.decision.SetOffers(reach.Destination, reach.Offers)
	}
	r.decision.Settle(r)
}

func (r *router) messageTo(class hlp.Audience) *message {
	for _, m := range r.outbox {
		if m.to == class {
			return m
		}
	}
	r.outbox = append(r.outbox, &message{to: class})
	return r.outbox[len(r.outbox)-1]
}

// Route implements decision.Output. The engine can be asked again, so nothing is kept.
func (r *router) Route(hlp.ASN, hlp.Choice) {}

// Announce implements decision.Output.
func (r *router) Announce(to hlp.Audience, dest hlp.ASN, fpv hlp.FPV) {
	m := r.messageTo(to)
	m.FPVs = append(m.FPVs, wire.DestinationFPV{Destination: dest, FPV: fpv})
}

// Withdraw implements decision.Output.
func (r *router) Withdraw(to hlp.Audience, dest hlp.ASN) {
	m := r.messageTo(to)
	m.ASDown = append(m.ASDown, dest)
}
