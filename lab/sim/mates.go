package sim

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/group"
	"hlpr/lab/topology"
)

// mates is the part of a router that speaks iHLP.
type mates struct {
	former *group.Former
	group  hlp.Group
	member hlp.Member // as last told
	wakeAt time.Time

	own    map[netip.Addr]hlp.Adjacency                        // our external sessions
	lsas   map[netip.Addr]map[hlp.Link]hlp.LSA                 // and what was heard on them
	remote map[hlp.Session]struct{ heard, used hlp.Adjacency } // the other routers' external sessions
}

func newMates() *mates {
	return &mates{
		former: group.New(), own: map[netip.Addr]hlp.Adjacency{}, lsas: map[netip.Addr]map[hlp.Link]hlp.LSA{},
		remote: map[hlp.Session]struct{ heard, used hlp.Adjacency }{},
	}
}

func (m *mates) configure(g *topology.Graph, node topology.Node) {
	as := g.ASes[node]
	id := address(topology.Edge(node + 1))
	m.former.Configure(hlp.Member{ID: id, Routers: uint16(len(g.Mates(node)) + 1), Scope: as.Scope, Threshold: as.Threshold})
}

func about(exit netip.Addr) envelope {
	return envelope{class: hlp.Mates, subject: wire.Subject{Exit: exit}}
}

func (r *router) relayAdjacency(s hlp.Session, adj hlp.Adjacency) {
	if adj.Relation != hlp.Internal && adj != r.mates.own[s.Neighbor] {
		r.mates.own[s.Neighbor], r.messageTo(about(s.Neighbor)).Adjacency = adj, &adj
	}
}

// receiveInGroup does what iHLP adds to an update, and reports whether that is all there is to do.
func (r *router) receiveInGroup(from hlp.Session, u *wire.Update) (done bool) {
	m := r.mates
	switch by := (hlp.Recipient{Class: u.Subject.Class, Neighbor: from.Neighbor}); {
	case u.Member != nil:
		m.former.Hear(from.Neighbor, *u.Member)
	case by.Class != 0:
		for _, f := range u.FPVs {
			r.decision.HearMate(by, f.Destination, f.FPV)
		}
		for _, dest := range u.ASDown {
			r.decision.ForgetMate(by, dest)
		}
		return true
	case from.Remote():
		exit := m.remote[from]
		if u.Adjacency != nil {
			exit.heard = *u.Adjacency
		}
		m.remote[from] = exit
	default:
		r.relayLSAs(from.Neighbor, u.LSAs)
	}
	return false
}

func (r *router) relayLSAs(from netip.Addr, lsas []wire.LinkLSA) {
	if r.mates.lsas[from] == nil {
		r.mates.lsas[from] = map[hlp.Link]hlp.LSA{}
	}
	for _, l := range lsas {
		if r.mates.lsas[from][l.Link] = l.LSA; l.LSA == (hlp.LSA{}) {
			delete(r.mates.lsas[from], l.Link)
		}
		m := r.messageTo(about(from))
		m.LSAs = append(m.LSAs, l)
	}
}

func (m *mates) heardOn(exit netip.Addr) (lsas []wire.LinkLSA) {
	for link, lsa := range m.lsas[exit] {
		lsas = append(lsas, wire.LinkLSA{Link: link, LSA: lsa})
	}
	slices.SortFunc(lsas, func(a, b wire.LinkLSA) int {
		return cmp.Or(cmp.Compare(a.Link.Provider, b.Link.Provider), cmp.Compare(a.Link.Customer, b.Link.Customer))
	})
	return lsas
}

func (m *mates) remoteSessions() []hlp.Session {
	return slices.SortedFunc(maps.Keys(m.remote), func(a, b hlp.Session) int { return a.Exit.Compare(b.Exit) })
}

// flushRelayed takes back what we have relayed from a neighbor, and forgets what it has relayed to us.
func (r *router) flushRelayed(s hlp.Session) {
	if s.Remote() {
		return
	}
	withdrawn := r.mates.heardOn(s.Neighbor)
	for i := range withdrawn {
		withdrawn[i].LSA = hlp.LSA{}
	}
	r.relayLSAs(s.Neighbor, withdrawn)
	r.mates.former.Hear(s.Neighbor, hlp.Member{})
	for _, exit := range r.mates.remoteSessions() {
		if exit.Neighbor == s.Neighbor {
			r.setSession(exit, hlp.Adjacency{})
			r.flush(exit)
			delete(r.mates.remote, exit)
		}
	}
}

// formGroup lets the engines see the sessions of the routers that are in our group.
func (r *router) formGroup(now time.Time) {
	m := r.mates
	g, member, again := m.former.Settle(now)
	if m.wakeAt = again; g != m.group {
		m.group = g
		r.base.SetGroup(g)
		r.decision.SetGroup(g)
	}
	if member != m.member {
		m.member = member
		r.post(envelope{class: hlp.Mates}, wire.Update{Member: &member})
	}
	for _, s := range m.remoteSessions() {
		exit, adj := m.remote[s], hlp.Adjacency{}
		if m.former.Includes(s.Neighbor) {
			adj = exit.heard
		}
		if adj != exit.used {
			exit.used = adj
			m.remote[s] = exit
			r.setSession(s, adj)
		}
	}
}

func (r *router) transferToMate() (all []*message) {
	for i := range r.ports {
		if exit := address(r.ports[i].Link); r.ports[i].class != hlp.Mates {
			m := &message{Update: wire.Update{Subject: wire.Subject{Exit: exit}, Adjacency: new(r.mates.own[exit]), LSAs: r.mates.heardOn(exit)}}
			all = append(all, r.addTold(m, hlp.Recipient{Class: hlp.Mates, Neighbor: exit}))
		}
	}
	for class := hlp.Customers; class < hlp.Mates; class <<= 1 {
		all = append(all, r.addTold(&message{Update: wire.Update{Subject: wire.Subject{Class: class}}}, hlp.Recipient{Class: class}))
	}
	if member := r.mates.member; member.ID.IsValid() {
		all = append(all, &message{Update: wire.Update{Member: &member}})
	}
	return all
}
