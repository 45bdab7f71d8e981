package fea

import (
	"maps"
	"net/netip"
	"slices"

	"hlpr/fea/internal/rtnl"
	"hlpr/internal/flat"
	"hlpr/ipc"
	"hlpr/rib"
)

// dryRun is a kernel that only remembers what it is told, so it needs no privilege.
type dryRun struct {
	routes   *flat.Map[netip.Prefix, ipc.KernelRoute]
	nexthops map[ipc.NexthopID]rtnl.Nexthop
}

func newDryRun() *dryRun {
	return &dryRun{flat.NewMap[netip.Prefix, ipc.KernelRoute](), map[ipc.NexthopID]rtnl.Nexthop{}}
}

func (k *dryRun) WriteRoutes(writes []rtnl.Write) (map[int]error, error) {
	for _, w := range writes {
		if k.routes.Delete(w.Prefix); w.Route != (ipc.KernelRoute{}) {
			k.routes.Set(w.Prefix, w.Route)
		}
	}
	return nil, nil
}

func (k *dryRun) Routes() (*flat.Map[netip.Prefix, ipc.KernelRoute], error) { return k.routes, nil }

func (k *dryRun) AddGateway(id ipc.NexthopID, g rib.Gateway) error {
	k.nexthops[id] = rtnl.Nexthop{ID: id, Ours: true, Gateway: g}
	return nil
}

func (k *dryRun) AddGroup(id, primary, backup ipc.NexthopID) error {
	k.nexthops[id] = rtnl.Nexthop{ID: id, Ours: true, Primary: primary, Backup: backup}
	return nil
}

func (k *dryRun) ReplaceGroup(id, primary, backup ipc.NexthopID) error {
	return k.AddGroup(id, primary, backup)
}

func (k *dryRun) DeleteNexthop(id ipc.NexthopID) error {
	delete(k.nexthops, id)
	return nil
}

func (k *dryRun) Nexthops() ([]rtnl.Nexthop, error) {
	return slices.Collect(maps.Values(k.nexthops)), nil
}
