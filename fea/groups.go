package fea

import (
	"cmp"
	"errors"
	"slices"

	"github.com/rs/zerolog"

	"hlpr/internal/fea/rtnl"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/routing"
)

// firstID is where we start to number nexthop objects, well away from those that the kernel hands out.
const firstID schema.NexthopID = rtnl.Protocol * 1_000_000

// groups manages our nexthop objects: one for each gateway, and one group for each pair of primary and backup, set of
// shares, or anchor. Their number depends on the neighbors and the IGP and never on the table, and it has a cap.
type groups struct {
	kernel    kernel
	log       zerolog.Logger
	limit     int
	published rows[schema.NexthopID, schema.KernelGroup]

	byID     map[schema.NexthopID]*group
	byKey    map[shape]*group
	routes   map[schema.NexthopID]int // how many use each group
	fragile  map[int]int              // how many groups would go with each interface
	gateways map[rib.Gateway]schema.NexthopID
	objects  map[schema.NexthopID]rib.Gateway // all gateway objects of ours, duplicates included
	foreign  map[schema.NexthopID]bool
	refused  map[schema.KernelGroup]bool // not to be tried again until the kernel has been read
	lastID   schema.NexthopID
	crowded  bool // a large part of the table has found no room under the cap
}

// A shape is what routes ask of a group.
type shape struct {
	members schema.KernelGroup
	anchor  anchor
}

// key leaves out the members of a group with an anchor, which come and go.
func (s shape) key() shape {
	if s.anchor != (anchor{}) {
		return shape{anchor: s.anchor}
	}
	return s
}

type group struct {
	id schema.NexthopID
	shape
	adopted bool // it is an earlier fea's, and no route has shown yet whether it has an anchor
	retired bool // its routes are to leave it
}

func newGroups(log zerolog.Logger, published rows[schema.NexthopID, schema.KernelGroup]) groups {
	g := groups{
		log: log, published: published,
		byID: map[schema.NexthopID]*group{}, byKey: map[shape]*group{}, routes: map[schema.NexthopID]int{}, fragile: map[int]int{},
	}
	g.adopt(nil)
	return g
}

// adopt takes on what the kernel has, and returns the gateways whose objects have gone.
func (g *groups) adopt(nexthops []rtnl.Nexthop) (gone []rib.Gateway) {
	before := g.objects
	g.gateways, g.objects = map[rib.Gateway]schema.NexthopID{}, map[schema.NexthopID]rib.Gateway{}
	g.foreign, g.refused = map[schema.NexthopID]bool{}, map[schema.KernelGroup]bool{}
	for _, n := range nexthops {
		if !n.Ours {
			g.foreign[n.ID] = true
		} else if n.Group.Members == nil {
			g.gateways[n.Gateway], g.objects[n.ID] = n.ID, n.Gateway
		}
	}
	found := map[schema.NexthopID]bool{}
	for _, n := range nexthops {
		if n.Ours && n.Group.Members != nil {
			found[n.ID] = true
			g.change(cmp.Or(g.byID[n.ID], &group{id: n.ID, adopted: true}), func(one *group) { one.members = g.describe(n.Group) })
		}
	}
	for id, one := range g.byID {
		if !found[id] {
			g.forget(one)
		}
	}
	for id, gateway := range before {
		if g.objects[id] != gateway {
			gone = append(gone, gateway)
		}
	}
	return gone
}

// vanished reports whether a route's group has left the kernel, and so the route has.
func (g *groups) vanished(id schema.NexthopID) bool {
	return id != 0 && g.byID[id] == nil && !g.foreign[id]
}

func (g *groups) describe(group rtnl.Group) schema.KernelGroup {
	var shares []rib.Share
	for _, m := range group.Members {
		shares = append(shares, rib.Share{Gateway: g.objects[m.ID], Weight: m.Weight})
	}
	if group.Shared {
		return sharedGroup(shares)
	}
	shares = append(shares, rib.Share{}) // in case there is no backup
	return schema.KernelGroup{Primary: shares[0].Gateway, Backup: shares[1].Gateway}
}

func sharedGroup(shares []rib.Share) schema.KernelGroup {
	if len(shares) == 0 {
		return schema.KernelGroup{}
	}
	return schema.KernelGroup{Primary: shares[0].Gateway, Shares: routing.ListOf(shares...)}
}

// membersOf lists the gateways of a group.
func membersOf(group schema.KernelGroup) []rib.Share {
	switch {
	case !group.Shares.IsZero():
		return slices.Collect(group.Shares.All())
	case group.Backup.IsValid():
		return []rib.Share{{Gateway: group.Primary}, {Gateway: group.Backup}}
	}
	return []rib.Share{{Gateway: group.Primary}}
}

// change edits a group, or adds one, and keeps the indexes right.
func (g *groups) change(one *group, edit func(*group)) {
	g.unlist(one)
	edit(one)
	g.byID[one.id] = one
	g.published.Set(one.id, one.members)
	if !one.retired {
		g.byKey[one.key()] = one
		g.countFragile(one, +1)
	}
}

func (g *groups) unlist(one *group) {
	if g.byKey[one.key()] == one {
		delete(g.byKey, one.key())
	}
	if g.byID[one.id] == one && !one.retired {
		g.countFragile(one, -1)
	}
}

func (g *groups) forget(one *group) {
	g.unlist(one)
	delete(g.byID, one.id)
	g.published.Delete(one.id)
}

// count notes that a route has come to a group, or left it.
func (g *groups) count(id schema.NexthopID, change int) {
	if id == 0 {
		return
	}
	g.routes[id] += change
	if g.routes[id] == 0 {
		delete(g.routes, id)
	}
}

// find returns the group for some routes of a table, making it if need be. It returns zero if there is no room, and when the
// kernel refuses, as one without resilient groups does; the caller then writes a plain route.
func (g *groups) find(want shape, have schema.NexthopID, routes, table int) schema.NexthopID {
	if g.limit == 0 {
		return 0
	}
	if g.keeps(g.byID[have], want) {
		return have
	}
	if one := g.byKey[want.key()]; one != nil && g.keeps(one, want) {
		return one.id
	}
	if g.refused[want.members] || !g.admits(want.members, routes, table) {
		return 0
	}
	one := &group{id: g.newID(), shape: shape{anchor: want.anchor}}
	if err := g.write(g.kernel.AddGroup, one, want.members); err != nil {
		g.log.Debug().Err(err).Stringer("gateway", want.members.Primary.Addr).Msg("no nexthop group; using plain routes")
		g.refused[want.members] = true
		return 0
	}
	return one.id
}

// keeps reports whether a group serves. After a failover a route's old group often is what the RIB then asks for, and nothing
// is written. An adopted group takes the anchor of the first route that it serves.
func (g *groups) keeps(one *group, want shape) bool {
	if one == nil || one.retired || alone(one.members) != alone(want.members) {
		return false
	}
	if one.adopted && (want.anchor == anchor{} || one.members == want.members && g.byKey[want.key()] == nil) {
		g.change(one, func(one *group) { one.adopted, one.anchor = false, want.anchor })
	}
	return one.anchor == want.anchor
}

func (g *groups) write(send func(schema.NexthopID, rtnl.Group) error, one *group, members schema.KernelGroup) error {
	message := rtnl.Group{Shared: !members.Shares.IsZero()}
	for _, m := range membersOf(members) {
		object, err := g.gateway(m.Gateway)
		if err != nil {
			return err
		}
		message.Members = append(message.Members, rtnl.Member{ID: object, Weight: m.Weight})
	}
	err := send(one.id, message)
	if err == nil {
		g.change(one, func(one *group) { one.members = members })
	}
	return err
}

func (g *groups) gateway(gateway rib.Gateway) (schema.NexthopID, error) {
	if id, exists := g.gateways[gateway]; exists {
		return id, nil
	}
	id := g.newID()
	if err := g.kernel.AddGateway(id, gateway); err != nil {
		return 0, err
	}
	g.gateways[gateway], g.objects[id] = id, gateway
	return id, nil
}

func (g *groups) newID() schema.NexthopID {
	for {
		g.lastID = max(g.lastID+1, firstID)
		isGroup := g.byID[g.lastID] != nil || g.routes[g.lastID] > 0
		_, isGateway := g.objects[g.lastID]
		if !isGroup && !isGateway && !g.foreign[g.lastID] {
			return g.lastID
		}
	}
}

// failOver gives each group the members that it should have, which moves all its routes at once.
// The groups that are dropping packets go first.
func (g *groups) failOver(steer func(*group) schema.KernelGroup) (err error) {
	for _, urgent := range []bool{true, false} {
		for _, one := range g.byID {
			next := steer(one)
			if next != one.members && next.Primary.IsValid() && urgent == (next.Primary != one.members.Primary || !next.Shares.IsZero()) {
				err = errors.Join(err, g.write(g.kernel.ReplaceGroup, one, next))
			}
		}
	}
	return err
}

// sweep deletes the groups that no route uses, and then the gateways that no group uses.
func (g *groups) sweep() error {
	used := map[rib.Gateway]bool{}
	for id, one := range g.byID {
		if g.routes[id] > 0 {
			used[one.members.Primary], used[one.members.Backup] = true, true
			for s := range one.members.Shares.All() {
				used[s.Gateway] = true
			}
			continue
		}
		if err := g.kernel.DeleteNexthop(id); err != nil {
			return err
		}
		g.forget(one)
	}
	for id, gateway := range g.objects {
		if used[gateway] {
			continue
		}
		if err := g.kernel.DeleteNexthop(id); err != nil {
			return err
		}
		delete(g.objects, id)
		delete(g.gateways, gateway)
	}
	return nil
}
