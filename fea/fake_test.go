package fea

import (
	"errors"
	"net/netip"
	"slices"

	"hlpr/internal/fea/rtnl"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
)

// A fakeKernel drops and refuses what Linux does when an interface stops working, and counts its work.
type fakeKernel struct {
	*dryRun
	down map[int]bool
	work work
}

type work struct{ routes, groups, dumps, walks int }

var errInvalid = errors.New("invalid argument")

func (k *fakeKernel) main() *rtnl.Routes {
	if k.tables[rtnl.Main] == nil {
		k.tables[rtnl.Main] = flat.NewMap[netip.Prefix, schema.KernelRoute]()
	}
	return k.tables[rtnl.Main]
}

func (k *fakeKernel) WriteRoutes(table rtnl.Table, writes []rtnl.Write) (map[int]error, error) {
	refused := map[int]error{}
	for i, w := range writes {
		k.work.routes++
		if _, exists := k.nexthops[w.Route.Group]; w.Route.Group != 0 && !exists || k.down[w.Route.Gateway.Interface] {
			refused[i] = errInvalid
		} else if _, err := k.dryRun.WriteRoutes(table, writes[i:i+1]); err != nil {
			return nil, err
		}
	}
	return refused, nil
}

func (k *fakeKernel) Routes() (map[rtnl.Table]*rtnl.Routes, error) {
	k.work.dumps++
	return map[rtnl.Table]*rtnl.Routes{rtnl.Main: k.main().Clone()}, nil
}

func (k *fakeKernel) AddGateway(id schema.NexthopID, g rib.Gateway) error {
	if k.down[g.Interface] {
		return errInvalid
	}
	return k.dryRun.AddGateway(id, g)
}

func (k *fakeKernel) AddGroup(id schema.NexthopID, g rtnl.Group) error {
	for i, m := range g.Members {
		if _, exists := k.nexthops[m.ID]; !exists || slices.ContainsFunc(g.Members[:i], func(o rtnl.Member) bool { return o.ID == m.ID }) {
			return errInvalid
		}
	}
	return k.dryRun.AddGroup(id, g)
}

func (k *fakeKernel) ReplaceGroup(id schema.NexthopID, g rtnl.Group) error {
	if old, exists := k.nexthops[id]; !exists || old.Group.Shared != g.Shared {
		return errInvalid
	}
	k.work.groups++
	return k.AddGroup(id, g)
}

// DeleteNexthop takes the object out of its groups, and walks the table if routes use it.
func (k *fakeKernel) DeleteNexthop(id schema.NexthopID) error {
	delete(k.nexthops, id)
	for _, n := range k.nexthops {
		rest := slices.DeleteFunc(slices.Clone(n.Group.Members), func(m rtnl.Member) bool { return m.ID == id })
		if len(rest) == len(n.Group.Members) {
			continue
		}
		n.Group.Members = rest
		k.nexthops[n.ID] = n
		if len(rest) == 0 {
			_ = k.DeleteNexthop(n.ID)
		}
	}
	if k.flush(func(r schema.KernelRoute) bool { return r.Group == id }) {
		k.work.walks++
	}
	return nil
}

func (k *fakeKernel) flush(drop func(schema.KernelRoute) bool) (dropped bool) {
	for p, r := range k.main().All() {
		if drop(r) {
			dropped = k.main().Delete(p)
		}
	}
	return dropped
}

func (k *fakeKernel) setDown(iface int) {
	k.down[iface] = true
	for id, n := range k.nexthops {
		if n.Gateway.Interface == iface {
			_ = k.DeleteNexthop(id)
		}
	}
	k.flush(func(r schema.KernelRoute) bool { return r.Gateway.Interface == iface })
}

// forwards returns the gateways that take the packets of a prefix.
func (k *fakeKernel) forwards(p netip.Prefix) (gateways []rib.Gateway) {
	r, _ := k.main().Get(p)
	if r.Gateway.IsValid() {
		return []rib.Gateway{r.Gateway}
	}
	group := k.nexthops[r.Group].Group
	for i, m := range group.Members {
		if i == 0 || group.Shared {
			gateways = append(gateways, k.nexthops[m.ID].Gateway)
		}
	}
	return gateways
}

// fakeRows is a table that nobody follows.
type fakeRows[K, V comparable] struct{ *flat.Map[K, V] }

func newRows[K, V comparable]() fakeRows[K, V] { return fakeRows[K, V]{flat.NewMap[K, V]()} }

func (r fakeRows[K, V]) Set(k K, v V) { r.Map.Set(k, v) }
func (r fakeRows[K, V]) Delete(k K)   { r.Map.Delete(k) }
