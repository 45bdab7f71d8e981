package fea

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/routing"
)

// An anchor ties a group to the static or IGP route that resolves a next hop. When that route moves, the group does,
// and no route of ours is written. Without a backup such a group shares its traffic, so that it can take any ECMP set.
type anchor struct {
	route  netip.Prefix
	backup rib.Gateway
}

// anchorOf returns the zero anchor unless an entry's gateways are those of one route.
func anchorOf(e *rib.Entry) (a anchor) {
	for recursion := range e.Via.All() {
		if a != (anchor{}) || !recursion.Prefix.IsValid() {
			return anchor{}
		}
		a = anchor{recursion.Prefix, e.Backup}
	}
	return a
}

func (f *fib) works(g rib.Gateway) bool { return g.IsValid() && f.working[g.Interface] != "" }
func (f *fib) sound(g rib.Gateway) bool { return f.works(g) && !f.lost[g] }

// narrow drops from a group the gateways that are of no use now. A gateway whose session is lost may
// still forward, so it stays if there is no other; the RIB has the last word on it.
func (f *fib) narrow(pair schema.KernelGroup) schema.KernelGroup {
	switch {
	case !pair.Shares.IsZero():
		return cmp.Or(keepShares(pair, f.sound), keepShares(pair, f.works))
	case f.sound(pair.Primary) && f.sound(pair.Backup) && pair.Backup != pair.Primary:
		return pair
	case f.sound(pair.Primary), f.works(pair.Primary) && !f.sound(pair.Backup):
		return schema.KernelGroup{Primary: pair.Primary}
	case f.works(pair.Backup):
		return schema.KernelGroup{Primary: pair.Backup}
	}
	return schema.KernelGroup{}
}

func keepShares(group schema.KernelGroup, keep func(rib.Gateway) bool) schema.KernelGroup {
	return sharedGroup(slices.DeleteFunc(slices.Collect(group.Shares.All()), func(s rib.Share) bool { return !keep(s.Gateway) }))
}

// follow returns the members that an anchor's group should have; none if nothing works.
func (f *fib) follow(a anchor) schema.KernelGroup {
	var shares []rib.Share
	for g := range f.nextHops[a.route].All() {
		shares = append(shares, rib.Share{Gateway: g, Weight: 1})
	}
	group := f.narrow(sharedGroup(shares))
	if a.backup.IsValid() {
		return f.narrow(schema.KernelGroup{Primary: group.Primary, Backup: a.backup})
	}
	return group
}

// steer returns the members that a group should have now; none if it had best be left alone.
func (f *fib) steer(g *group) schema.KernelGroup {
	if g.anchor != (anchor{}) {
		return f.follow(g.anchor)
	}
	return f.narrow(g.members)
}

// plan returns the route that the kernel should have for an entry of so many routes, given the one that it has.
func (f *fib) plan(entry rib.Entry, routes int, have schema.KernelRoute, is4 bool) schema.KernelRoute {
	switch {
	case f.closed, entry.Action == rib.Deliver, entry.Action == "":
		return schema.KernelRoute{}
	case entry.Action != rib.Forward:
		return schema.KernelRoute{Action: entry.Action}
	}
	wanted := f.groupFor(&entry, have.Group, is4)
	if !wanted.members.Primary.IsValid() {
		return schema.KernelRoute{}
	}
	want := schema.KernelRoute{Action: rib.Forward, Group: f.groups.find(wanted, have.Group, routes, f.entries.Len())}
	if want.Group == 0 {
		want.Gateway = wanted.members.Primary
	}
	for _, source := range f.Source {
		if source.Is4() == is4 {
			want.Source = source.WithZone("")
		}
	}
	return want
}

// groupFor goes by the route behind an entry where it can, since news of that comes ahead of the entries.
func (f *fib) groupFor(e *rib.Entry, have schema.NexthopID, is4 bool) shape {
	a := anchorOf(e)
	switch g := f.groups.byID[have]; {
	case a == anchor{} || a.route.Addr().Is4() && !is4 || f.onLink[a.route]:
	case !f.nextHops[a.route].IsZero():
		return shape{f.follow(a), a}
	case g != nil && g.anchor == a: // the route is gone, and so will the entry be
		return g.shape
	}
	return shape{members: f.narrow(schema.KernelGroup{Primary: e.Primary, Backup: e.Backup, Shares: e.Shares})}
}

// alone sees a shared group with one member left as what it is.
func alone(group schema.KernelGroup) schema.KernelGroup {
	if _, more := group.Shares.Find(func(s rib.Share) bool { return s.Gateway != group.Primary }); !more {
		group.Shares = routing.List[rib.Share]{}
	}
	return group
}

// forwardsAlike reports whether a route's packets go the right way already.
func (f *fib) forwardsAlike(have, want schema.KernelRoute) bool {
	had, wanted := f.groups.byID[have.Group], f.groups.byID[want.Group]
	return had != nil && wanted != nil && had.members.Primary == wanted.members.Primary &&
		alone(had.members).Shares == alone(wanted.members).Shares
}
