package fea

import (
	"cmp"
	"net/netip"

	"hlpr/internal/fea/rtnl"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
)

// An audit reads back what the kernel has of ours, and has every prefix looked at again. It is also how a
// process adopts the work of the last one.
//
// A full table takes a second to read and compare, so both can happen off the loop. No route may be written
// meanwhile, but a failover goes ahead: it only changes groups, and those are read afterwards.
type audit struct {
	recorded, found map[rtnl.Table]*rtnl.Routes
	differ          map[rtnl.Table]*flat.Sweep
}

func (f *fib) newAudit() *audit {
	a := &audit{recorded: map[rtnl.Table]*rtnl.Routes{}, differ: map[rtnl.Table]*flat.Sweep{}}
	for _, t := range f.tables {
		a.recorded[t.id] = t.routes.Clone()
	}
	return a
}

func (a *audit) read(k kernel) error {
	found, err := k.Routes()
	if err == nil {
		a.compare(found)
	}
	return err
}

func (a *audit) compare(found map[rtnl.Table]*rtnl.Routes) {
	a.found = found
	none := flat.NewMap[netip.Prefix, schema.KernelRoute]()
	for id := range a.recorded {
		a.found[id] = cmp.Or(a.found[id], none)
	}
	for id, found := range a.found {
		a.differ[id] = difference(found, cmp.Or(a.recorded[id], none))
	}
}

func difference(found, recorded *rtnl.Routes) *flat.Sweep {
	differ, same := &flat.Sweep{}, 0
	for p, route := range found.All() {
		if had, known := recorded.Get(p); known && had == route {
			same++
		} else {
			differ.Push(p)
		}
	}
	if same < recorded.Len() {
		for p := range recorded.All() {
			if _, still := found.Get(p); !still {
				differ.Push(p)
			}
		}
	}
	return differ
}

// adopt takes on what an audit has found, and returns how many routes were not as we had them on record.
func (f *fib) adopt(a *audit, progress func()) (changed int, err error) {
	nexthops, err := f.kernel.Nexthops()
	if err != nil {
		return 0, err
	}
	rules, err := f.kernel.Rules()
	if err != nil {
		return 0, err
	}
	f.groups.adopt(nexthops)
	for id, differ := range a.differ {
		for t := f.table(id); differ.Len() > 0; changed++ {
			p := differ.Pop()
			route, _ := a.found[id].Get(p)
			f.record(t, p, route)
			t.stale.Push(p)
			if changed%writesPerTurn == 0 {
				progress()
			}
		}
	}
	f.rules, f.rulesDue, f.news.any = rules, true, true
	f.review()
	return changed, nil
}
