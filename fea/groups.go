package fea

import (
	"errors"
	"slices"

	"github.com/rs/zerolog"

	"hlpr/fea/internal/rtnl"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

// firstID is where we start to number nexthop objects, well away from those that the kernel hands out.
const firstID schema.NexthopID = rtnl.Protocol * 1_000_000

// groups manages our nexthop objects: one for each gateway, and one group for each pair of primary and
// backup, or set of shares. Their number depends on the neighbors and never on the table, and it has a cap.
type groups struct {
	kernel kernel
	log    zerolog.Logger
	limit  int

	members  *bus.Table[schema.NexthopID, schema.KernelGroup]
	routes   map[schema.NexthopID]int // how many use each group
	byPair   map[schema.KernelGroup]schema.NexthopID
	gateways map[rib.Gateway]schema.NexthopID
	objects  map[schema.NexthopID]rib.Gateway // all gateway objects of ours, duplicates included
	foreign  map[schema.NexthopID]bool
	refused  map[schema.KernelGroup]bool // not to be tried again until the next audit
	lastID   schema.NexthopID
}

// adopt starts afresh from what the kernel has. The caller then counts the routes.
func (g *groups) adopt(nexthops []rtnl.Nexthop) {
	g.routes, g.byPair, g.refused = map[schema.NexthopID]int{}, map[schema.KernelGroup]schema.NexthopID{}, map[schema.KernelGroup]bool{}
	g.gateways, g.objects, g.foreign = map[rib.Gateway]schema.NexthopID{}, map[schema.NexthopID]rib.Gateway{}, map[schema.NexthopID]bool{}
	for _, n := range nexthops {
		if !n.Ours {
			g.foreign[n.ID] = true
		} else if n.Group.Members == nil {
			g.gateways[n.Gateway], g.objects[n.ID] = n.ID, n.Gateway
		}
	}
	for _, n := range nexthops {
		if n.Ours && n.Group.Members != nil {
			g.routes[n.ID] = 0
			g.record(n.ID, g.describe(n.Group))
		}
	}
	for id := range g.members.All() {
		if _, exists := g.routes[id]; !exists {
			g.members.Delete(id)
		}
	}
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
	return schema.KernelGroup{Primary: shares[0].Gateway, Shares: hlp.ListOf(shares...)}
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

func (g *groups) record(id schema.NexthopID, pair schema.KernelGroup) {
	g.unlist(id)
	g.members.Set(id, pair)
	g.byPair[pair] = id
}

func (g *groups) unlist(id schema.NexthopID) {
	if old, _ := g.members.Get(id); g.byPair[old] == id {
		delete(g.byPair, old)
	}
}

// count notes that routes have come to a group, or left it.
func (g *groups) count(id schema.NexthopID, change int) {
	if _, ours := g.routes[id]; ours {
		g.routes[id] += change
	}
}

// find returns the group for a pair, making it if need be. It returns zero beyond the cap, and when the
// kernel refuses, as one without resilient groups does; the caller then writes a plain route.
func (g *groups) find(pair schema.KernelGroup) schema.NexthopID {
	if id, exists := g.byPair[pair]; exists && g.limit > 0 {
		return id
	}
	needed := 1
	for _, m := range membersOf(pair) {
		if g.gateways[m.Gateway] == 0 {
			needed++
		}
	}
	if g.refused[pair] || len(g.routes)+len(g.objects)+needed > g.limit {
		return 0
	}
	id := g.newID()
	if err := g.write(g.kernel.AddGroup, id, pair); err != nil {
		g.log.Debug().Err(err).Stringer("gateway", pair.Primary.Addr).Msg("no nexthop group; using plain routes")
		g.refused[pair] = true
		return 0
	}
	g.routes[id] = 0
	return id
}

func (g *groups) write(send func(schema.NexthopID, rtnl.Group) error, id schema.NexthopID, pair schema.KernelGroup) error {
	group := rtnl.Group{Shared: !pair.Shares.IsZero()}
	for _, m := range membersOf(pair) {
		object, err := g.gateway(m.Gateway)
		if err != nil {
			return err
		}
		group.Members = append(group.Members, rtnl.Member{ID: object, Weight: m.Weight})
	}
	err := send(id, group)
	if err == nil {
		g.record(id, pair)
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
		_, isGroup := g.routes[g.lastID]
		_, isGateway := g.objects[g.lastID]
		if !isGroup && !isGateway && !g.foreign[g.lastID] {
			return g.lastID
		}
	}
}

// failOver takes lost gateways out of the groups, which moves all their routes at once.
// The groups that are dropping packets go first.
func (g *groups) failOver(narrow func(schema.KernelGroup) schema.KernelGroup) (err error) {
	for _, urgent := range []bool{true, false} {
		for id, pair := range g.members.All() {
			if rest := narrow(pair); rest != pair && rest.Primary.IsValid() && urgent == (rest.Primary != pair.Primary || !pair.Shares.IsZero()) {
				err = errors.Join(err, g.write(g.kernel.ReplaceGroup, id, rest))
			}
		}
	}
	return err
}

// sweep deletes the groups that no route uses, and then the gateways that no group uses.
func (g *groups) sweep() error {
	used := map[rib.Gateway]bool{}
	for id, pair := range g.members.All() {
		if g.routes[id] > 0 {
			used[pair.Primary], used[pair.Backup] = true, true
			for s := range pair.Shares.All() {
				used[s.Gateway] = true
			}
			continue
		}
		if err := g.kernel.DeleteNexthop(id); err != nil {
			return err
		}
		g.unlist(id)
		g.members.Delete(id)
		delete(g.routes, id)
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
