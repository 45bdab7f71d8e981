package session

import (
	"net/netip"
	"time"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/group"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

// With iHLP each router relays to its mates all that its external neighbors say (relay.go). Their sessions
// then appear in our tables beside our own, for as long as that mate is in our group.

// routeGrace is how long a session with a mate outlasts the route to it, so that an IGP can reconverge.
// Its exits are out of use at once.
const routeGrace = 3 * time.Second

// routed is the index of a link that is whichever the route to a mate takes.
const routed = -1

type mates struct {
	former     *group.Former
	member     hlp.Member // what we say of ourselves
	members    *heard[netip.Addr, hlp.Member]
	exits      *heard[hlp.Session, hlp.Adjacency]
	matesFPVs  *heard[schema.RecipientDestination, hlp.FPV]
	group      *bus.Table[bus.None, hlp.Group]
	ways       *bus.Replica[netip.Addr, rib.Way]
	statement  *bus.Replica[bus.None, hlp.Statement]
	regroup    bool
	regroupAt  time.Time
	formerKnew map[netip.Addr]bool
}

func (p *process) ownGroup() {
	keep := p.config.HLP.RestartTime
	p.members = newHeard(p, schema.Members, keep, func(k netip.Addr) netip.Addr { return k })
	p.exits = newHeard(p, schema.Exits, keep, func(k hlp.Session) netip.Addr { return k.Neighbor })
	p.matesFPVs = newHeard(p, schema.MatesFPVs, keep, func(k schema.RecipientDestination) netip.Addr { return k.Neighbor })
	p.members.changed = func(netip.Addr) { p.regroup = true }
	p.exits.changed = func(hlp.Session) { p.regroup = true }
	p.exits.weigh = func(_ hlp.Session, adj hlp.Adjacency) (measure, int) { return exits, asnSize * adj.Except.Len() }
	p.matesFPVs.weigh = func(_ schema.RecipientDestination, f hlp.FPV) (measure, int) { return destinations, fpvSize(f) }
	p.group = bus.Own(p.node, schema.Group)
	p.statement = bus.Watch(p.node, schema.OwnStatement, func(bus.Change[bus.None, hlp.Statement]) { p.configureGroup(p.config) })
	p.ways = bus.Watch(p.node, schema.Ways, func(bus.Change[netip.Addr, rib.Way]) { p.linksChanged = true })
}

func (p *process) configureGroup(c *configs.Config) {
	self := hlp.Member{ID: c.Router.ID, Routers: 1, Scope: c.HLP.Flooding, Threshold: c.HLP.HideThreshold, Statement: c.Statement()}
	if own, known := p.statement.Get(bus.None{}); known {
		self.Keys = own.Keys
	}
	for _, n := range c.Neighbors {
		if n.Relation == hlp.Internal && n.Protocol == configs.ProtocolHLP {
			self.Routers++
		}
	}
	p.former.Configure(self)
	p.regroup = true
}

// routedLink returns the link to a mate that is on no subnet of ours.
func (p *process) routedLink(n *neighbor, now time.Time) link {
	way, found := p.ways.Get(n.Address)
	if found || !p.ways.Complete() {
		n.cutOffAt, n.metric = time.Time{}, way.Metric
	} else if n.cutOffAt.IsZero() {
		n.cutOffAt = now
		time.AfterFunc(routeGrace, func() { p.node.Post(func() { p.linksChanged = true }) })
	}
	if p.regroup = true; !n.cutOffAt.IsZero() && (p.streams[n] == nil || now.Sub(n.cutOffAt) >= routeGrace) {
		return link{}
	}
	return link{index: routed, name: "routed"}
}

// formGroup works out who is in our group, and publishes their sessions.
func (p *process) formGroup(now time.Time) {
	if !p.regroup && (p.regroupAt.IsZero() || now.Before(p.regroupAt)) {
		return
	}
	p.regroup = false
	p.briefFormer()
	g, member, again := p.former.Settle(now)
	if p.group.Put(bus.None{}, g); !again.IsZero() && !again.Equal(p.regroupAt) {
		time.AfterFunc(again.Sub(now), p.node.Wake)
	}
	if p.regroupAt = again; member != p.member {
		p.member = member
		for _, s := range p.mateStreams {
			s.owesMember = true
		}
	}
	for session := range p.adjacencies.All() {
		if _, exists := p.exits.Get(session); session.Remote() && (!exists || !p.former.Includes(session.Neighbor)) {
			p.adjacencies.Delete(session)
		}
	}
	for session, adj := range p.exits.All() {
		if p.former.Includes(session.Neighbor) {
			p.adjacencies.Set(session, adj)
		}
	}
}

func (p *process) briefFormer() {
	for addr := range p.formerKnew {
		if _, still := p.members.Get(addr); !still {
			p.former.Hear(addr, hlp.Member{})
		}
	}
	p.formerKnew = map[netip.Addr]bool{}
	for addr, member := range p.members.All() {
		if _, up := p.adjacency(addr); !up || !p.neighbor(addr).cutOffAt.IsZero() {
			member = hlp.Member{}
		}
		p.former.Hear(addr, member)
		p.formerKnew[addr] = true
	}
}

// receiveFromMate deals with what is particular to an internal session, and reports whether that was all.
func (s *hlpStream) receiveFromMate(u *wire.Update) (done bool) {
	from := s.neighbor.Address
	if (u.Adjacency != nil || u.Member != nil) && !s.spend(heavyWork) {
		return true
	}
	if u.Adjacency != nil {
		admit(s.stream, s.exits, hlp.Session{Neighbor: from, Exit: u.Subject.Exit}, *u.Adjacency, *u.Adjacency != hlp.Adjacency{})
	}
	if u.Subject.Class == hlp.Mates && len(u.Records) > 0 {
		s.mateStatement = u.Records[0].Record.Statement
	}
	if u.Member != nil {
		u.Member.Statement = s.mateStatement
		s.members.store(from, *u.Member, true)
	}
	if u.Subject.Class == 0 {
		return false
	}
	by := hlp.Recipient{Class: u.Subject.Class, Neighbor: from}
	for _, dest := range u.ASDown {
		admit(s.stream, s.matesFPVs, schema.RecipientDestination{Recipient: by, Destination: dest}, hlp.FPV{}, false)
	}
	for _, f := range u.FPVs {
		admit(s.stream, s.matesFPVs, schema.RecipientDestination{Recipient: by, Destination: f.Destination}, f.FPV, true)
	}
	return true
}
