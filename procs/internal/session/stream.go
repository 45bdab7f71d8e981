package session

import (
	"fmt"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/ipc/schema"
)

// A stream is one established session, as the loop sees it.
type stream struct {
	*process
	neighbor *neighbor
	conn     *conn
	iface    int
	talk     dialogue

	synced    bool // the neighbor has said that it has sent everything
	refused   bool // it has gone past a limit, and nothing more that it says counts
	writing   bool
	notBefore time.Time
}

// A dialogue is the part of a stream that depends on the protocol.
type dialogue interface {
	// read takes in a message, on the connection's goroutine. That then waits while apply runs on the loop.
	read(bgp.Message) *bgp.Notification
	apply()

	begin()
	end()
	// review is for when the configuration or the link may have changed.
	review()
	describe(*hlp.Adjacency)
	// next returns the next messages to send, and whether there may be more.
	next() (data []byte, more bool)
	// keep returns how long to keep the routes of a session that has ended, and whether as an outage hold.
	keep(why error) (_ time.Duration, held bool)
}

func (s *stream) begin() {
	if s.neighbor.retired {
		return
	}
	s.streams[s.neighbor] = s
	s.renewAdjIn(s.neighbor)
	s.acquitConnection(s.neighbor.Address)
	s.neighbor.payOff(time.Now())
	if s.refused = s.isHeld(s.neighbor); !s.spendHeavily() {
		delete(s.streams, s.neighbor) // its end is on the way
		return
	}
	s.talk.begin()
	s.publishAdjacency()
	s.record("is up", "")
}

func (p *process) dropStream(n *neighbor) {
	if s := p.streams[n]; s != nil {
		delete(p.streams, n)
		s.talk.end()
	}
}

func (s *stream) end(why error) {
	n := s.neighbor
	keep, held := s.talk.keep(why)
	if s.isHeld(n) { // it may have closed the connection before we did
		keep, held = 0, false
	}
	if s.dropStream(n); !n.retired {
		if adj, _ := s.adjacency(n.Address); held {
			adj.Held = true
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
	s.node.Record(schema.Event{Kind: schema.SessionEvent, Text: text, Cause: cause})
}

func (s *stream) apply() {
	unpaid := s.conn.unpaid
	if s.conn.unpaid = 0; s.streams[s.neighbor] != s {
		return // the session ended while this waited
	}
	if s.neighbor.payOff(time.Now()); s.spend(unpaid) {
		s.talk.apply()
	}
}

func (s *stream) review() {
	if s.neighbor.payOff(time.Now()); s.withinLimits() {
		s.talk.review()
		s.publishAdjacency()
	}
}

func (s *stream) publishAdjacency() {
	n := s.neighbor
	adj := hlp.Adjacency{
		ASN: n.ASN, Relation: n.Relation, Cost: n.Cost, Interface: s.iface,
		Indirect: n.IndirectPeering, Sibling: n.Arrangement == policy.Sibling, Backup: n.Backup, Stub: n.Stub,
	}
	s.talk.describe(&adj)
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
	s.setAdjacency(n.Address, adj)
}

// send hands the writer the next messages, if it is idle.
func (s *stream) send(now time.Time) {
	if s.writing || now.Before(s.notBefore) {
		return
	}
	data, more := s.talk.next()
	if len(data) == 0 {
		if more {
			s.node.Wake()
		}
		return
	}
	s.writing = true
	s.conn.send(data, func() { s.node.Post(func() { s.writing = false }) })

	if interval := s.settings().UpdateInterval; interval > 0 && !more && s.neighbor.Relation != hlp.Internal {
		s.notBefore = now.Add(interval)
		time.AfterFunc(interval, s.node.Wake)
	}
}
