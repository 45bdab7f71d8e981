package speaker

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/procs/session/neighbor"
)

// outbound is the sending half of a session. The peer believes its group's Adj-RIB-Out, but for the routes that
// pass through it, and for its lag.
type outbound struct {
	encoder  *wire.Encoder
	encoding encoding
	pace     neighbor.Pace

	group *group // nil until it has joined one
	lag   lag
	// next is the group that it belongs in, if that is another. It is sent no route meanwhile. Unless it believes
	// nothing, it waits until that group is current, so that it loses no route only to get it back.
	next     *group
	mayJoin  bool
	waitsFor *group

	repeat        wire.Families // are to be sent even if nothing has changed
	asks, owesEnd bool
}

// regroup finds the group and the encoding that the configuration and the link call for.
func (x *session) regroup() {
	if x.isOver() {
		return
	}
	s, old := x.speaker, x.encoding
	x.encoding = x.ourEncoding()
	families := x.encoding.differsFrom(&encoding{})
	if renumbered := x.encoding.differsFrom(&old) & families; renumbered != 0 && !x.believesNothing() {
		x.repeat |= renumbered
		x.wake()
	}
	if g := s.groups.ensure(s.config.Policy.Exporter(x.Address, x.Settings), families); g != x.group {
		x.headFor(g)
	} else {
		x.headFor(nil)
	}
}

func (x *session) believesNothing() bool { return x.group == nil && x.lag.len() == 0 }

func (x *session) headFor(g *group) {
	old := x.next
	if g == old {
		return
	}
	x.next, x.mayJoin = g, x.believesNothing()
	if g != nil {
		g.joining++
	}
	if old != nil {
		old.joining--
		x.speaker.groups.dropIfUnused(old)
	}
	x.waitFor(nil)
	x.resume()
}

func (x *session) leaveGroup() {
	if g := x.group; g != nil {
		x.waitFor(nil)
		x.group, g.members = nil, without(g.members, x)
		x.speaker.groups.dropIfUnused(g)
	}
}

func (x *session) waitFor(g *group) {
	if x.waitsFor == g {
		return
	}
	if x.waitsFor != nil {
		x.waitsFor.waiting = without(x.waitsFor.waiting, x)
	}
	x.waitsFor = g
	if g != nil {
		g.waiting = append(g.waiting, x)
		x.speaker.dueGroups.Join(g)
	}
}

func (x *session) groupIsCurrent(g *group) {
	x.waitsFor = nil
	x.mayJoin = x.mayJoin || g == x.next
	x.wake()
}

// resume has the session and its group looked at, now that it may be able to take more.
func (x *session) resume() {
	x.wake()
	if x.group != nil && !x.group.isCurrent() {
		x.speaker.dueGroups.Join(x.group)
	}
}

// gets returns the member's share of a route.
func (x *session) gets(r outRoute) wire.Attributes {
	if r.from == x.Address || r.attributes.PathContains(x.ASN) {
		return wire.Attributes{}
	}
	return r.attributes
}

func (x *session) getsFrom(g *group, p netip.Prefix) wire.Attributes {
	r, _ := g.rib.Get(p)
	return x.gets(r)
}

func (x *session) wants() bool { return x.next == nil && x.pace.Wants() }

// deliver sends the member its group's batch, or else adds that to its lag.
func (x *session) deliver(now time.Time, b *batch) {
	if x.canShare(b) {
		x.send(now, b.update(), nil)
		return
	}
	for _, r := range b.runs {
		if old, next := x.gets(r.old), x.gets(r.next); old != next {
			for _, p := range r.prefixes {
				x.lag.note(p, old, next)
			}
		}
	}
	if x.lag.len() > 0 {
		x.wake()
	}
}

func (x *session) canShare(b *batch) bool {
	lags := x.lag.len() > 0
	if x.next != nil || !x.pace.Takes() || lags && !x.pace.Wants() {
		return false
	}
	return !slices.ContainsFunc(b.runs, func(r run) bool {
		return x.gets(r.old) != r.old.attributes || x.gets(r.next) != r.next.attributes || lags && slices.ContainsFunc(r.prefixes, x.lagsIn)
	})
}

func (x *session) lagsIn(p netip.Prefix) bool {
	_, listed := x.lag.get(p)
	return listed
}

// serve gives a session a turn for what is its own, and returns the work done.
func (x *session) serve(now time.Time) (work int) {
	if x.isOver() {
		return 0
	}
	if x.next != nil {
		if !x.mayJoin {
			if x.speaker.adverts.complete {
				x.waitFor(x.next)
			}
			return 0
		}
		work += x.join()
	}
	if !x.pace.Wants() {
		return work
	}
	if x.repeat != 0 {
		work += x.doubt(x.repeat)
		x.repeat = 0
	}
	u := &update{}
	for x.lag.len() > 0 && u.routes < batchRows && u.size < batchBytes {
		p := x.lag.pop()
		u.add(x.getsFrom(x.group, p), p)
	}
	x.send(now, u, x.takeMarkers())
	if x.lag.len() > 0 {
		x.wake()
	}
	return work + u.routes
}

// beliefs calls visit for each prefix that the peer has, or may have.
func (x *session) beliefs(visit func(netip.Prefix, belief)) {
	for p, b := range x.lag.all() {
		if b != (belief{}) {
			visit(p, b)
		}
	}
	if x.group == nil {
		return
	}
	for p, r := range x.group.rib.All() {
		if a := x.gets(r); !a.IsZero() && !x.lagsIn(p) {
			visit(p, belief{attributes: a})
		}
	}
}

// join makes the session a member of its next group, with the difference as its lag.
func (x *session) join() (work int) {
	g := x.next
	var believed, differs lag
	x.beliefs(believed.set)
	for list := g.rib.Grouped(); list.Len() > 0; {
		p := list.Pop()
		if b, _ := believed.get(p); b != (belief{attributes: x.getsFrom(g, p)}) {
			differs.set(p, b)
		}
	}
	if believed.len() > 0 {
		for list := believed.believed.Grouped(); list.Len() > 0; {
			if p := list.Pop(); g.rib.Ref(p) == 0 {
				b, _ := believed.get(p)
				differs.set(p, b)
			}
		}
	}
	x.leaveGroup()
	x.group, x.lag, g.members = g, differs, append(g.members, x)
	x.headFor(nil)
	return believed.len() + g.rib.Len()
}

// doubt has all the routes of some families sent again.
func (x *session) doubt(families wire.Families) (work int) {
	for p, b := range x.lag.all() {
		if b != (belief{}) && families.Has(wire.FamilyOf(p)) {
			x.lag.set(p, belief{unsure: true})
		}
	}
	for list := x.group.rib.Grouped(); list.Len() > 0; {
		if p := list.Pop(); families.Has(wire.FamilyOf(p)) && !x.lagsIn(p) && !x.getsFrom(x.group, p).IsZero() {
			x.lag.set(p, belief{unsure: true})
		}
	}
	return x.group.rib.Len()
}

// takeMarkers returns the ROUTE-REFRESH and End-of-RIB messages that are due.
func (x *session) takeMarkers() (data []byte) {
	if x.asks {
		for family := range x.agreed.Families.All() {
			data = wire.RouteRefresh(family).Append(data)
		}
		x.asks = false
	}
	// After a restart, what we have sent is complete only once the other peers have had their say.
	if !x.owesEnd || x.lag.len() > 0 || !x.speaker.adverts.complete || x.speaker.resuming > 0 {
		return data
	}
	if !x.group.isCurrent() {
		x.waitFor(x.group)
		return data
	}
	x.owesEnd = false
	return x.encoder.AppendEndOfRIB(data, x.agreed.Families)
}

func (x *session) send(now time.Time, u *update, markers []byte) {
	s, data := x.speaker, append(slices.Clip(u.encodeFor(x)), markers...)
	if len(data) == 0 {
		return
	}
	x.sent += u.routes
	x.pace.Sent()
	s.out.Send(x.Address, data)
	if !x.Internal() && !x.owesEnd && x.lag.len() == 0 && x.group.isCurrent() {
		x.pace.Rest(&s.neighbors.Timers, now, s.config.UpdateInterval, x.resume)
	}
}
