package session

import (
	"fmt"

	"hlpr/hlp"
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
}

// newStream is called under the neighbor's lock. All else here runs on the loop.
func newStream(n *neighbor, c *conn, theirs wire.Terms) *stream {
	return &stream{process: n.process, neighbor: n, conn: c, iface: n.link.index, theirs: theirs}
}

func (s *stream) begin() {
	if s.neighbor.retired {
		return
	}
	s.streams[s.neighbor] = s
	s.renewAdjIn(s.neighbor)
	s.noteTerms()
	s.queueEverything()
	s.record("is up", "")
}

func (s *stream) end(why error) {
	n, keep := s.neighbor, s.restartTime(why)
	if delete(s.streams, n); !n.retired {
		if keep == 0 && s.holdsOutage(why) {
			adj := s.adjacency()
			adj.Held, keep = true, s.settings.OutageHold
			s.adjacencies.Set(n.Address, adj)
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
	s.adjacencies.Set(s.neighbor.Address, s.adjacency())
	if n := s.neighbor; n.saysCaptive != s.theirs.Captive {
		n.saysCaptive = s.theirs.Captive
		s.reviewCaptivity()
	}
}

func (s *stream) adjacency() hlp.Adjacency {
	n := s.neighbor
	adj := hlp.Adjacency{
		ASN: n.ASN, Relation: n.Relation, Indirect: n.IndirectPeering,
		Cost:      n.ourTerms().LinkCost(n.Relation, s.theirs),
		Interface: s.iface, NextHop4: s.theirs.NextHop4, NextHop6: s.theirs.NextHop6,
	}
	// In the family of the session itself, we know an address that works.
	if n.Address.Is4() {
		adj.NextHop4 = n.Address
	} else {
		adj.NextHop6 = n.Address.WithZone("")
	}
	return adj
}

func (s *stream) receive(u *wire.Update) {
	from := s.neighbor.Address
	if s.streams[s.neighbor] != s {
		return // the session ended while this waited
	}
	if u.Terms != nil {
		s.theirs = *u.Terms
		s.noteTerms()
	}
	for _, l := range u.LSAs {
		s.heardLSAs.Put(ipc.NeighborLink{Neighbor: from, Link: l.Link}, l.LSA)
		delete(s.neighbor.staleLSAs, l.Link)
	}
	for _, dest := range u.ASDown {
		s.heardFPVs.Delete(ipc.NeighborDestination{Neighbor: from, Destination: dest})
	}
	for _, f := range u.FPVs {
		s.heardFPVs.Set(ipc.NeighborDestination{Neighbor: from, Destination: f.Destination}, f.FPV)
		delete(s.neighbor.staleFPVs, f.Destination)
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
	tally(&s.neighbor.received, u)
}

func tally(c *ipc.Counts, u *wire.Update) {
	c.LSAs += len(u.LSAs)
	c.FPVs += len(u.FPVs) + len(u.ASDown)
	c.Records += len(u.Records)
}
