package fea

import (
	"maps"
	"net/netip"
	"slices"

	"hlpr/internal/fea/rtnl"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
)

// dryRun is a kernel that only remembers what it is told, so it needs no privilege.
type dryRun struct {
	tables   map[rtnl.Table]*rtnl.Routes
	rules    map[rtnl.Rule]bool
	nexthops map[schema.NexthopID]rtnl.Nexthop
}

func newDryRun() *dryRun {
	return &dryRun{map[rtnl.Table]*rtnl.Routes{}, map[rtnl.Rule]bool{}, map[schema.NexthopID]rtnl.Nexthop{}}
}

func (k *dryRun) WriteRoutes(table rtnl.Table, writes []rtnl.Write) (map[int]error, error) {
	if k.tables[table] == nil {
		k.tables[table] = flat.NewMap[netip.Prefix, schema.KernelRoute]()
	}
	for _, w := range writes {
		k.tables[table].Delete(w.Prefix)
		if w.Route != (schema.KernelRoute{}) {
			k.tables[table].Set(w.Prefix, w.Route)
		}
	}
	return nil, nil
}

func (k *dryRun) Routes() (map[rtnl.Table]*rtnl.Routes, error) { return maps.Clone(k.tables), nil }

func (k *dryRun) AddRule(r rtnl.Rule) error {
	k.rules[r] = true
	return nil
}

func (k *dryRun) DeleteRule(r rtnl.Rule) error {
	delete(k.rules, r)
	return nil
}

func (k *dryRun) Rules() (map[rtnl.Rule]bool, error) { return maps.Clone(k.rules), nil }

func (k *dryRun) AddGateway(id schema.NexthopID, g rib.Gateway) error {
	k.nexthops[id] = rtnl.Nexthop{ID: id, Ours: true, Gateway: g}
	return nil
}

func (k *dryRun) AddGroup(id schema.NexthopID, g rtnl.Group) error {
	k.nexthops[id] = rtnl.Nexthop{ID: id, Ours: true, Group: g}
	return nil
}

func (k *dryRun) ReplaceGroup(id schema.NexthopID, g rtnl.Group) error { return k.AddGroup(id, g) }

func (k *dryRun) DeleteNexthop(id schema.NexthopID) error {
	delete(k.nexthops, id)
	return nil
}

func (k *dryRun) Nexthops() ([]rtnl.Nexthop, error) {
	return slices.Collect(maps.Values(k.nexthops)), nil
}
