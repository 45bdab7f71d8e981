package session

import (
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
	s.forgetLeftovers()
	s.streams[s.neighbor] = s
	s.adjacencies.Set(s.neighbor.Address, s.adjacency())
	s.queueEverything()
}

// end publishes the loss at once, and leaves the slower removal of rows to the next turn.
func (s *stream) end() {
	delete(s.streams, s.neighbor)
	s.adjacencies.Delete(s.neighbor.Address)
	s.neighbor.leftovers = true
	s.node.Post(s.forgetLeftovers)
}

func (s *stream) forgetLeftovers() {
	n := s.neighbor
	if !n.leftovers {
		return
	}
	n.leftovers = false
	for k := range s.heardLSAs.All() {
		if k.Neighbor == n.Address {
			s.heardLSAs.Delete(k)
		}
	}
	for k := range s.heardFPVs.All() {
		if k.Neighbor == n.Address {
			s.heardFPVs.Delete(k)
		}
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
		s.adjacencies.Set(from, s.adjacency())
	}
	for _, l := range u.LSAs {
		s.heardLSAs.Put(ipc.NeighborLink{Neighbor: from, Link: l.Link}, l.LSA)
	}
	for _, dest := range u.ASDown {
		s.heardFPVs.Delete(ipc.NeighborDestination{Neighbor: from, Destination: dest})
	}
	for _, f := range u.FPVs {
		s.heardFPVs.Set(ipc.NeighborDestination{Neighbor: from, Destination: f.Destination}, f.FPV)
	}
	for _, r := range u.Records {
		if old, _ := s.heardRecords.Get(r.Origin); r.Record.Supersedes(old) {
			s.heardRecords.Set(r.Origin, r.Record)
		}
		s.noteKnown(r.Origin, r.Record)
	}
	s.synced = s.synced || u.End
	tally(&s.neighbor.received, u)
}

func tally(c *ipc.Counts, u *wire.Update) {
	c.LSAs += len(u.LSAs)
	c.FPVs += len(u.FPVs) + len(u.ASDown)
	c.Records += len(u.Records)
}
