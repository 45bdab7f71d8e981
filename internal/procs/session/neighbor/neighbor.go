// Package neighbor is what the speakers of both protocols do alike for a neighbor: they hold it to its limits,
// keep and remove the rows of its Adj-RIB-In, and pace what it is sent.
//
// Graceful restart works alike at both ends. The rows of a lost session are kept as stale until a new session has
// said them again, or the time is up. Whatever is said again causes no change anywhere. Rows that must go are
// removed a few thousand at a time, so the loss of a full table holds up nothing else.
//
// The package does no I/O and reads no clock. It imports bgp, bgp/wire, routing and flat.
package neighbor

import (
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/internal/routing"
)

// A Link is the way to a neighbor. The zero Link stands for none.
type Link struct {
	Interface int // the kernel's index, or Routed

	// These are our addresses on it. NextHop6 is link-local only if there is no other.
	NextHop4, NextHop6, LinkLocal netip.Addr

	// These describe the route of a Routed link.
	Metric routing.Cost
	// Unsure says that we have restarted, and do not know the route yet.
	Unsure bool
	// CutOff says that there is no route, and that the session is only waiting for the IGP to find one.
	CutOff bool
}

// Routed is the Interface of a link that is whichever the route to the neighbor takes.
const Routed = -1

// A Loss is how a session has ended.
type Loss uint8

// The losses.
const (
	Deliberate Loss = iota // either end has sent a NOTIFICATION, other than for the hold timer
	Outage                 // the link has failed, or the hold timer has run out
	Silent                 // the neighbor has closed the connection without a word, as one does that restarts
)

// Output is how either speaker acts. Its methods must not call the speaker.
type Output interface {
	// Refuse ends a session for a malformed message.
	Refuse(netip.Addr, *bgp.Notification)
	// Exceeded ends the session of a neighbor that has gone past the limit with the given key.
	Exceeded(addr netip.Addr, key string, why *bgp.Notification)
	// Released says that nothing is left of a neighbor that was removed, so that its address can be added again.
	Released(netip.Addr)
}

// Status is what a speaker can say of a neighbor.
type Status struct {
	Stale    bool // the routes of its last session are being kept
	Synced   bool // it has said that it has sent everything
	Cost     routing.Cost
	Lacks6   bool // it is on no link of ours, and we know no IPv6 address of it
	Prefixes int
	Faults   int

	Received, Sent Counts
}

// Counts tallies updates over all the sessions with a neighbor. A withdrawal is an update too.
type Counts struct{ LSAs, FPVs, Records, Routes int }

// A State is what a [Set] has of one neighbor. A speaker embeds it in its own type.
type State struct {
	Address netip.Addr
	Link    Link
	account

	set *Set
	// swept is called once nothing is stale any more.
	swept func()

	refused    bool      // nothing more that its session says counts
	exceeded   bool      // it has been refused for going past a limit
	leftovers  bool      // all its rows are stale, and not yet marked
	staleUntil time.Time // zero while nothing is stale
	draining   bool
	removed    bool
}

// A Set has the neighbors of one speaker, their tables and their timers.
type Set struct {
	Timers
	out      Output
	tables   []table
	byAddr   map[netip.Addr]*State
	draining []*State
}

// NewSet returns an empty set.
func NewSet(out Output) *Set { return &Set{out: out, byAddr: map[netip.Addr]*State{}} }

// Add makes n a neighbor. The set calls swept each time that the neighbor's stale rows have been given up.
func (s *Set) Add(n *State, addr netip.Addr, swept func()) {
	*n = State{Address: addr, set: s, swept: swept}
	s.byAddr[addr] = n
}

// Remove gives up all the neighbor's rows. [Output.Released] follows.
func (n *State) Remove() {
	n.removed, n.leftovers = true, true
	n.Sweep()
}

// Begin is called when a session begins.
func (n *State) Begin(now time.Time) {
	n.refused, n.exceeded = false, false
	n.payOff(now)
	n.MarkLeftovers()
	if !now.Before(n.staleUntil) {
		n.Sweep()
	}
}

// End is called when a session ends, with the time for which to keep its rows. Even without any they go only at the
// next Tick, so that the news of the loss is out first.
func (n *State) End(now time.Time, keep time.Duration) {
	n.leftovers = true
	until := now.Add(keep)
	if !n.staleUntil.IsZero() && !n.staleUntil.After(until) {
		return // a session that keeps failing gets no more time
	}
	n.staleUntil = until
	n.set.At(until, func() {
		if n.staleUntil.Equal(until) {
			n.Sweep()
		}
	})
}

// Resume takes the rows that were kept through our restart for those of a session that has outlived it.
// It fails if they have been touched since.
func (n *State) Resume(now time.Time) (resumed bool) {
	if !n.leftovers || !n.IsStale(now) {
		return false
	}
	n.leftovers, n.staleUntil = false, time.Time{}
	return true
}

// IsStale reports whether the rows of an earlier session are being kept.
func (n *State) IsStale(now time.Time) bool { return now.Before(n.staleUntil) }

// IsClean reports whether all the neighbor's rows are of its present session.
func (n *State) IsClean() bool { return n.staleUntil.IsZero() && !n.draining }

// MarkLeftovers lists the rows of a session that has ended as stale.
func (n *State) MarkLeftovers() {
	if n.leftovers {
		n.leftovers = false
		for _, t := range n.set.tables {
			t.markStale(n)
		}
	}
}

// Sweep gives up all that is stale.
func (n *State) Sweep() {
	n.MarkLeftovers()
	for _, t := range n.set.tables {
		t.doomAll(n)
	}
	n.staleUntil = time.Time{}
	n.beginDraining()
	n.swept()
}

func (n *State) beginDraining() {
	if !n.draining {
		n.draining = true
		n.set.draining = append(n.set.draining, n)
	}
}

// Drain removes up to that many of the rows that have been given up, and reports whether more may remain.
// The neighbors take turns, so a small one does not wait for a large one.
func (s *Set) Drain(rows int) (more bool) {
	for rows > 0 && len(s.draining) > 0 {
		n := s.draining[0]
		s.draining[0], s.draining = nil, s.draining[1:]
		for _, t := range s.tables {
			rows -= t.drain(n, rows)
		}
		if rows == 0 {
			s.draining = append(s.draining, n)
			break
		}
		n.draining = false
		if n.removed {
			delete(s.byAddr, n.Address)
			s.out.Released(n.Address)
		}
	}
	return len(s.draining) > 0
}

// Restore counts the rows that the tables have from before our restart, and deletes those that are not to be kept.
func (s *Set) Restore(kept func(netip.Addr) bool) {
	for _, t := range s.tables {
		t.restore(func(addr netip.Addr) *State {
			if !kept(addr) {
				return nil
			}
			return s.byAddr[addr]
		})
	}
}

// Refuse ends the session for a malformed message.
func (n *State) Refuse(why *bgp.Notification) {
	n.refused = true
	n.set.out.Refuse(n.Address, why)
}

// Refused reports whether we are ending the session, so that nothing more that it says counts.
func (n *State) Refused() bool { return n.refused }
