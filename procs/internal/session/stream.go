package session

import (
	"fmt"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/wire"
	"hlpr/ipc"
)

// A stream is one established session, as the loop sees it.
type stream struct {
	*process
	neighbor *neighbor
	conn     *conn
	iface    int
	theirs   wire.Terms
	synced   bool
	adjOut
	relay
}

// newStream is called under the neighbor's lock. All else here runs on the loop.
func newStream(n *neighbor, c *conn, theirs wire.Terms) *stream {
	return &stream{process: n.process, neighbor: n, conn: c, iface: n.link.index, theirs: theirs}
}

func (s *stream) begin() {
	if s.neighbor.retired {
		return
	}
	if s.streams[s.neighbor] = s; s.neighbor.Relation == hlp.Internal {
		s.mateStreams = append(s.mateStreams, s)
	}
	s.renewAdjIn(s.neighbor)
	s.noteTerms()
	s.queueEverything()
	s.record("is up", "")
}

func (p *process) dropStream(n *neighbor) {
	delete(p.streams, n)
	p.mateStreams = slices.DeleteFunc(p.mateStreams, func(s *stream) bool { return s.neighbor == n })
}

func (s *stream) end(why error) {
	n, keep := s.neighbor, s.restartTime(why)
	if s.dropStream(n); !n.retired {
		if keep == 0 && s.holdsOutage(why) {
			adj := s.describe()
			adj.Held, keep = true, s.settings.OutageHold
			s.setAdjacency(n.Address, adj)
		}
		s.keepAdjIn(n, keep)
	}
	if keep > 0 {
		s.record(fmt.Sprintf("is down; its routes are kept for up to %v", keep), why.Error())
	} else {
		s.record("is down", why.Error())
	}
}

func (s *stream) record(what, cause string) {
	text := fmt.Sprintf("the session with %v (%v) %s", s.neighbor.ASN, s.neighbor.Address, what)
	s.node.Record(ipc.Event{Kind: ipc.SessionEvent, Text: text, Cause: cause})
}

func (s *stream) noteTerms() {
	s.setAdjacency(s.neighbor.Address, s.describe())
	if n := s.neighbor; n.saysCaptive != s.theirs.Captive {
		n.saysCaptive = s.theirs.Captive
		s.reviewCaptivity()
	}
}

func (s *stream) describe() hlp.Adjacency {
	n := s.neighbor
	adj := hlp.Adjacency{
		ASN: n.ASN, Relation: n.Relation, Indirect: n.IndirectPeering,
		Cost:      n.ourTerms().LinkCost(n.Relation, s.theirs),
		Interface: s.iface, NextHop4: s.theirs.NextHop4, NextHop6: s.theirs.NextHop6,
		Sibling: n.Arrangement == policy.Sibling, Backup: n.Backup || s.theirs.Backup, MED: s.theirs.MED,
	}
	if n.Relation == hlp.Customer {
		adj.Except = s.withdrawn
	}
	if old, kept := s.adjacency(n.Address); kept && s.iface == routed && !s.ways.Complete() {
		adj.Cost = old.Cost // we have restarted, and do not know the route's metric yet
	} else {
		adj.Cost = adj.Cost.Plus(n.metric)
	}
	// In the family of the session itself, we know an address that works.
	for _, addr := range []netip.Addr{n.Address, n.OtherAddress} {
		if addr.Is4() {
			adj.NextHop4 = addr
		} else if addr.Is6() {
			adj.NextHop6 = addr.WithZone("")
		}
	}
	return adj
}

func (s *stream) receive(u *wire.Update) {
	from := hlp.Session{Neighbor: s.neighbor.Address, Exit: u.Subject.Exit}
	if s.streams[s.neighbor] != s {
		return // the session ended while this waited
	}
	if tally(&s.neighbor.received, u); s.neighbor.Relation == hlp.Internal && s.receiveFromMate(u) {
		return
	}
	if u.Terms != nil {
		s.theirs = *u.Terms
		s.noteTerms()
	}
	for _, l := range u.LSAs {
		s.heardLSAs.store(ipc.SessionLink{Session: from, Link: l.Link}, l.LSA, l.LSA != hlp.LSA{})
	}
	for _, dest := range u.ASDown {
		s.heardFPVs.store(ipc.SessionDestination{Session: from, Destination: dest}, hlp.FPV{}, false)
	}
	for _, f := range u.FPVs {
		s.heardFPVs.store(ipc.SessionDestination{Session: from, Destination: f.Destination}, f.FPV, true)
	}
	for _, r := range u.Records {
		if old, _ := s.heardRecords.Get(r.Origin); r.Record.Supersedes(old) {
			s.heardRecords.Set(r.Origin, r.Record)
		}
		s.noteKnown(r.Origin, r.Record)
	}
	if u.End {
		s.synced = true
		s.sweepAdjIn(s.neighbor)
	}
}

func tally(c *ipc.Counts, u *wire.Update) {
	c.LSAs += len(u.LSAs)
	c.FPVs += len(u.FPVs) + len(u.ASDown)
	c.Records += len(u.Records)
}
