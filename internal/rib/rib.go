// Package rib is the routing information base: it merges the routes of any number of sources into forwarding entries.
//
// Each [Source] offers a route for a prefix at a [Distance], and the lowest wins; among equals, the source whose name comes
// first. Connected, static and originated prefixes are built in. [BGP] is a source, HLP's are in package island, and
// an [External] is that of any other process.
//
// A route names next hops, and [NextHops] resolves each once, however many routes have it. A change in a session or in
// the IGP reworks the next hops that hang on it, and then just the routes that have those.
//
// The input methods only take notes. [RIB.Track] does the urgent and short part of the work, and [RIB.Settle] the rest.
// The package imports routing, BGP's routes, nexthop and byvalue, and does no I/O.
package rib

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"hlpr/internal/flat"
	"hlpr/internal/rib/nexthop"
)

// A RIB is the routing information base of one router.
type RIB struct {
	NextHops *NextHops

	tracker    *nexthop.Tracker
	connected  connected
	static     static
	originated originated
	ways       ways

	sources []source // by name
	stale   flat.Backlog[netip.Prefix]
}

type source struct {
	Source
	name       nexthop.Source
	bulk       Bulk // nil unless it is one
	distrusted bool
}

// Outputs hears what [RIB.Track] finds. Each function may be told what it knows already, and the zero value removes a row.
type Outputs struct {
	NextHop func(netip.Prefix, nexthop.Route)
	Way     func(netip.Addr, Way)
	// Lost is told of the gateways whose sessions are down. Entries that have a backup should turn to it.
	Lost func(g Gateway, lost bool)
}

// New returns a RIB that has only the built-in sources, and no routes.
func New() *RIB {
	tracker := nexthop.NewTracker()
	r := &RIB{
		NextHops: newNextHops(tracker), tracker: tracker,
		connected: connected{}, static: static{entries: map[netip.Prefix]Entry{}}, originated: originated{},
		ways: ways{addresses: map[netip.Addr]Way{}, shielded: map[netip.Prefix]int{}},
	}
	r.Add(nexthop.Connected, r.connected)
	r.Add(nexthop.Static, &r.static)
	r.Add(nexthop.Local, r.originated)
	return r
}

func (r *RIB) find(name nexthop.Source) (at int, found bool) {
	return slices.BinarySearchFunc(r.sources, name, func(s source, name nexthop.Source) int { return cmp.Compare(s.name, name) })
}

// Add registers a source that has no routes yet. No other may have its name.
func (r *RIB) Add(name nexthop.Source, s Source) {
	at, taken := r.find(name)
	if taken {
		panic(fmt.Sprintf("rib: two sources are called %s", name))
	}
	bulk, _ := s.(Bulk)
	r.sources = slices.Insert(r.sources, at, source{Source: s, name: name, bulk: bulk})
}

// Remove takes away a source that has no routes left.
func (r *RIB) Remove(name nexthop.Source) {
	r.sources = slices.DeleteFunc(r.sources, func(s source) bool { return s.name == name })
}

// Distrust notes whether the routes of a [Bulk] have gone too long without anybody looking after them.
// While that is so, they give no entries.
func (r *RIB) Distrust(name nexthop.Source, distrusted bool) {
	if at, found := r.find(name); found && r.sources[at].bulk != nil && r.sources[at].distrusted != distrusted {
		r.sources[at].distrusted = distrusted
		r.sources[at].bulk.Rework(&Changes{All: true})
	}
}

// SetAddress notes that we have an address, or no longer do.
func (r *RIB) SetAddress(a nexthop.Address, present bool) { r.tracker.SetAddress(a, present) }

// SetIGP notes another program's route for a prefix; the zero Route says that there is none.
// It resolves next hops, and gives no entry: the kernel has it already.
func (r *RIB) SetIGP(p netip.Prefix, route nexthop.Route) { r.tracker.SetIGP(p, route) }

// Touch has a prefix looked at again.
func (r *RIB) Touch(p netip.Prefix) { r.stale.Push(p) }

// Track resolves the next hops that the inputs have touched. Its cost does not depend on how many routes have them.
func (r *RIB) Track(out Outputs) {
	r.tracker.Settle(func(p netip.Prefix, row nexthop.Route) {
		out.NextHop(p, row)
		r.trackConnected(p)
		r.trackStatic(p)
		r.ways.touch(p)
		r.NextHops.touch(p)
	})
	r.trackWays(out.Way)
	changes := r.NextHops.settle(out.Lost)
	if len(changes.Hops)+len(changes.Sessions) == 0 {
		return
	}
	for _, s := range r.sources {
		if s.bulk != nil {
			s.bulk.Rework(&changes)
		}
	}
}

// Settle yields the entries that may have changed; the zero Entry removes one. Call Track first.
// It stops after about limit of them, so that urgent news can get ahead, and reports whether more remain.
func (r *RIB) Settle(limit int, yield func(netip.Prefix, Entry)) (more bool) {
	for ; limit > 0 && r.stale.Len() > 0; limit-- {
		p := r.stale.Pop()
		yield(p, r.Entry(p))
	}
	for _, s := range r.sources {
		if s.bulk == nil || !s.bulk.HasStale() {
			continue
		}
		for p := range s.bulk.Stale(limit) {
			limit--
			yield(p, r.Entry(p))
		}
	}
	return r.busy()
}

func (r *RIB) busy() bool {
	return r.stale.Len() > 0 || slices.ContainsFunc(r.sources, func(s source) bool { return s.bulk != nil && s.bulk.HasStale() })
}

// Entry returns the route that wins for a prefix.
func (r *RIB) Entry(p netip.Prefix) (best Entry) {
	least := MaxDistance + 1
	for i := range r.sources {
		s := &r.sources[i]
		if entry, distance := s.Offer(p); entry.Action != "" && distance < least && !s.distrusted {
			best, least = entry, distance
		}
	}
	if least > OriginatedDistance && r.ways.hidesIGP(p) {
		return Entry{}
	}
	return best
}

// Forget frees the neighbors that are down, and that no route has used since before the last call. Call it seldom
// enough that whoever reads the entries has caught up by then. inUse speaks for the sources that hold no next hops.
func (r *RIB) Forget(inUse func(neighbor netip.Addr) bool) {
	if !r.busy() {
		r.NextHops.forget(inUse)
	}
}
