package sim

import (
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/wire"
	hlpspeaker "hlpr/internal/hlp/speaker"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/lab/topology"
)

// hlpSide is a router's HLP speaker, and its hlpspeaker.Output.
type hlpSide struct {
	trusting
	router  *router
	speaker *hlpspeaker.Speaker
	relays  bool // it has internal neighbors, and so has to store what it hears
	group   hlp.Group

	unwritten   []netip.Addr
	lastBatch   *hlpspeaker.Batch
	lastMessage *message
}

func newHLPSide(r *router, relays bool) *hlpSide {
	h := &hlpSide{router: r, relays: relays}
	tables := hlpspeaker.Tables{
		Adjacencies: follow(h.setAdjacency), InternalFPVs: follow(h.hearInternal),
		LSAs: pipe[hlpspeaker.SessionLink, hlp.LSA](h.hearLSA), FPVs: pipe[hlpspeaker.SessionDestination, hlp.FPV](h.hearFPV),
		Records: neighbor.NewMap[hlpspeaker.SessionDestination, hlp.Record](),
		Members: neighbor.NewMap[netip.Addr, hlp.Member](), Exits: neighbor.NewMap[hlp.Session, hlp.Adjacency](),
	}
	if relays {
		tables.LSAs, tables.FPVs = follow(h.hearLSA), follow(h.hearFPV)
	}
	sources := hlpspeaker.Sources{LSAs: floodedLSAs{base: r.base}, Records: noRecords{}, FPVs: toldFPVs{router: r}}
	h.speaker = hlpspeaker.New(hlpspeaker.Config{}, tables, sources, h)
	return h
}

func (h *hlpSide) configure(as *topology.AS) {
	r := h.router
	self := hlp.Member{ID: r.id, Routers: 1, Scope: as.Scope, Threshold: as.Threshold}
	for _, p := range r.ports {
		if p.hlp && p.class == hlp.Mates {
			self.Routers++
		}
	}
	h.speaker.Configure(hlpspeaker.Config{
		ASN: as.ASN, Self: self, Withdrawn: as.Policy.Withdrawn(), SpeaksBGP: r.border != nil, OutageHold: as.OutageHold,
	})
}

// describe gives the speaker a neighbor's settings. The cost of an internal session is its distance.
func (h *hlpSide) describe(now time.Time, g *topology.Graph, p *port, cost hlp.Cost) {
	c := hlpspeaker.PeerConfig{ASN: g.ASes[p.Neighbor].ASN, Relation: p.Relation, Cost: 1, MinCost: 1, MaxCost: 1}
	way := neighbor.Link{Interface: theInterface}
	if p.class == hlp.Mates {
		way.Metric = max(cost, 1) - 1
	} else {
		link := &g.Links[p.Link]
		c.Cost, c.MinCost, c.MaxCost, c.MED = cost, cost, cost, link.MED[p.End]
		c.Indirect, c.Sibling, c.Backup = p.class == hlp.IndirectPeers, link.Arrangement == policy.Sibling, link.Backup
		c.Stub = link.Stub && p.Relation == hlp.Customer
	}
	h.speaker.SetPeer(now, p.address(), c)
	h.speaker.SetLink(p.address(), way)
}

func (h *hlpSide) setAdjacency(s hlp.Session, adj hlp.Adjacency, up bool) {
	h.router.base.SetNeighbor(s, adj)
	h.router.decision.SetNeighbor(s, adj)
	if !up {
		h.flushPipes(s)
	}
}

func (h *hlpSide) flushPipes(s hlp.Session) {
	if !h.relays {
		h.router.base.Flush(s)
		h.router.decision.Flush(s)
	}
}

func (h *hlpSide) hearLSA(k hlpspeaker.SessionLink, lsa hlp.LSA, _ bool) {
	h.router.base.Hear(k.Session, k.Link, lsa)
}

func (h *hlpSide) hearFPV(k hlpspeaker.SessionDestination, fpv hlp.FPV, present bool) {
	if present {
		h.router.decision.Hear(k.Session, k.Destination, fpv)
	} else {
		h.router.decision.Forget(k.Session, k.Destination)
	}
}

func (h *hlpSide) hearInternal(k fpvKey, fpv hlp.FPV, present bool) {
	if present {
		h.router.decision.HearMate(k.Recipient, k.Destination, fpv)
	} else {
		h.router.decision.ForgetMate(k.Recipient, k.Destination)
	}
}

func (h *hlpSide) receive(now time.Time, from netip.Addr, m *message) {
	if m.replaces {
		h.flushPipes(hlp.Session{Neighbor: from})
	}
	for _, u := range m.updates {
		h.speaker.Apply(now, from, u)
	}
}

// settle has the speaker do all its work, with sockets that take everything at once.
func (h *hlpSide) settle(now time.Time) {
	for h.speaker.Settle(now) || len(h.unwritten) > 0 {
		for _, addr := range h.unwritten {
			h.speaker.Wrote(addr)
		}
		h.unwritten = h.unwritten[:0]
	}
	h.lastBatch, h.lastMessage = nil, nil
}

func (h *hlpSide) Offer(addr netip.Addr, handshake hlpspeaker.Handshake) {
	h.router.port(edge(addr)).hlpOpen = handshake.Open(0)
}

func (h *hlpSide) Send(addr netip.Addr, b *hlpspeaker.Batch) {
	r, p := h.router, h.router.port(edge(addr))
	h.unwritten = append(h.unwritten, addr)
	if b == h.lastBatch {
		r.post(p, h.lastMessage)
		return
	}
	updates := b.Updates
	if updates[0].Terms != nil {
		r.post(p, &message{updates: []*wire.Update{updates[0]}, instant: true})
		updates = updates[1:]
	}
	if len(updates) > 0 {
		h.lastBatch, h.lastMessage = b, &message{updates: updates, replaces: p.reopened}
		p.reopened = false
		r.post(p, h.lastMessage)
	}
}

func (h *hlpSide) SetGroup(g hlp.Group) {
	if g != h.group {
		h.group = g
		h.router.base.SetGroup(g)
		h.router.decision.SetGroup(g)
	}
}
