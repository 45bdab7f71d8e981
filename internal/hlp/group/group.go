// Package group forms the communicating groups of iHLP: the sets of routers of one AS that act as one.
//
// The members of a group tell each other all that their external neighbors say, and then each computes
// the same routes. That needs a session between every two of them. So a router follows the lowest
// leader for which it has a session with that leader and with all its lower followers; failing that,
// it leads. By induction on the router IDs this settles, on groups that do not overlap.
//
// The package imports hlp, and does no I/O.
package group

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
)

// settling is ample for news to reach the other routers, or the neighbors. A member with a session stays
// for this long while leaders change, and FPVs and link state overlap for this long when they change places.
const settling = time.Second

// A Former works out one router's group.
type Former struct {
	self  hlp.Member
	heard map[netip.Addr]hlp.Member // by the neighbor's address

	group   hlp.Group
	members map[netip.Addr]time.Time // with the time at which each is to leave; zero if it is not
	turnAt  time.Time                // when Apart and Opaque come to agree
}

// New returns a former that has heard from nobody.
func New() *Former {
	return &Former{heard: map[netip.Addr]hlp.Member{}, members: map[netip.Addr]time.Time{}}
}

// Configure notes our own settings. Their Leader and Followers do not count.
func (f *Former) Configure(self hlp.Member) { f.self = self }

// Hear notes what a router says of itself; the zero Member says that its session is down.
func (f *Former) Hear(from netip.Addr, m hlp.Member) {
	f.heard[from] = m
	if m == (hlp.Member{}) {
		delete(f.heard, from)
		delete(f.members, from)
	}
}

// Includes reports whether an internal neighbor was in our group at the last Settle.
func (f *Former) Includes(neighbor netip.Addr) bool {
	_, included := f.members[neighbor]
	return included
}

// Settle returns our group, and what to tell the other routers. If again is set, Settle is due then.
func (f *Former) Settle(now time.Time) (g hlp.Group, self hlp.Member, again time.Time) {
	if f.self.Routers <= 1 {
		f.group = hlp.Group{}
		return f.group, f.self, again
	}
	self = f.self
	address, leader := f.findLeader()
	self.Leader = leader.ID
	if !address.IsValid() {
		self.Followers = f.followers()
		leader = self
	}
	f.admit(now, append(leader.Followers.List(), leader.ID))

	g = hlp.Group{Routers: self.Routers, Leader: address, Scope: leader.Scope, Threshold: leader.Threshold}
	ids, statements := []netip.Addr{self.ID}, map[netip.Addr]hlp.Statement{self.ID: self.Statement}
	for neighbor, leaves := range f.members {
		m := f.heard[neighbor]
		ids, statements[m.ID], g.Routers = append(ids, m.ID), m.Statement, max(g.Routers, m.Routers)
		again = earlier(again, leaves)
	}
	g.Members = hlp.RouterIDsOf(ids...)
	for _, id := range g.Members.List() { // in order, so that all leave out the same if a record cannot hold it all
		g.Statement = g.Merge(statements[id])
	}
	g.Apart, g.Opaque = f.turn(now, len(g.Members.List()) < int(g.Routers))
	f.group = g
	return g, self, earlier(again, f.turnAt)
}

func (f *Former) findLeader() (address netip.Addr, leader hlp.Member) {
	known := map[netip.Addr]bool{}
	for _, m := range f.heard {
		known[m.ID] = true
	}
	stranger := func(id netip.Addr) bool { return id.Less(f.self.ID) && !known[id] }
	leader = f.self
	for _, from := range slices.SortedFunc(maps.Keys(f.heard), netip.Addr.Compare) {
		if m := f.heard[from]; m.Leader == m.ID && m.ID.Less(leader.ID) && !slices.ContainsFunc(m.Followers.List(), stranger) {
			address, leader = from, m
		}
	}
	return address, leader
}

func (f *Former) followers() hlp.RouterIDs {
	var ids []netip.Addr
	for _, m := range f.heard {
		if m.Leader == f.self.ID {
			ids = append(ids, m.ID)
		}
	}
	return hlp.RouterIDsOf(ids...)
}

// admit makes members of the neighbors with the given IDs, and gives the other members notice.
func (f *Former) admit(now time.Time, ids []netip.Addr) {
	for neighbor, m := range f.heard {
		switch leaves, member := f.members[neighbor]; {
		case slices.Contains(ids, m.ID):
			f.members[neighbor] = time.Time{}
		case member && leaves.IsZero():
			f.members[neighbor] = now.Add(settling)
		case !now.Before(leaves):
			delete(f.members, neighbor)
		}
	}
}

// turn makes before it breaks: neighbors get FPVs before link state goes, and keep them until it is back.
func (f *Former) turn(now time.Time, incomplete bool) (apart, opaque bool) {
	settled := !f.group.Exists() || f.group.Apart == incomplete && f.group.Opaque == incomplete
	if settled || !f.turnAt.IsZero() && !now.Before(f.turnAt) {
		f.turnAt = time.Time{}
		return incomplete, incomplete
	}
	if f.turnAt.IsZero() {
		f.turnAt = now.Add(settling)
	}
	return true, false
}

func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
