package fea

import (
	"cmp"
	"net/netip"

	"hlpr/fea/internal/rtnl"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
)

// An audit reads back what the kernel has of ours, and has every prefix looked at again. It is also how a
// new process adopts the work of the last one.
//
// A full table takes a second to read and compare, so both happen off the loop. No route is written
// meanwhile, but a failover goes ahead: it only changes groups, and those are read afterwards.
type audit struct {
	tampered bool
	found    map[rtnl.Table]*rtnl.Routes
	differ   map[rtnl.Table]*flat.Sweep // from what we had on record
	used     map[schema.NexthopID]int
}

func (f *fea) recorded() map[rtnl.Table]*rtnl.Routes {
	tables := map[rtnl.Table]*rtnl.Routes{}
	for _, t := range f.tables {
		tables[t.id] = t.routes.Clone()
	}
	return tables
}

func (f *fea) startAudit() {
	a, kernel, recorded := &audit{tampered: f.due.tampered}, f.kernel, f.recorded()
	f.due.audit, f.due.tampered, f.auditing = false, false, a
	f.helpers.Go(func() {
		err := a.read(kernel, recorded)
		f.node.Post(func() {
			if f.auditing != a {
				return // a shutdown or a reload has overtaken it
			}
			if f.auditing = nil; err == nil {
				err = f.adopt(a)
			}
			f.retryAfter(err)
		})
	})
}

// auditNow is for when nothing else matters.
func (f *fea) auditNow() error {
	var a audit
	f.auditing = nil
	f.helpers.Wait()
	if err := a.read(f.kernel, f.recorded()); err != nil {
		return err
	}
	return f.adopt(&a)
}

func (a *audit) read(k kernel, recorded map[rtnl.Table]*rtnl.Routes) (err error) {
	if a.found, err = k.Routes(); err != nil {
		return err
	}
	a.used, a.differ = map[schema.NexthopID]int{}, map[rtnl.Table]*flat.Sweep{}
	none := flat.NewMap[netip.Prefix, schema.KernelRoute]()
	for id := range recorded {
		a.found[id] = cmp.Or(a.found[id], none)
	}
	for id, found := range a.found {
		a.differ[id] = a.compare(found, cmp.Or(recorded[id], none))
	}
	return nil
}

func (a *audit) compare(found, recorded *rtnl.Routes) *flat.Sweep {
	differ, same := &flat.Sweep{}, 0
	for p, route := range found.All() {
		a.used[route.Group]++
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

func (f *fea) adopt(a *audit) error {
	nexthops, err := f.kernel.Nexthops()
	if err != nil {
		return err
	}
	if f.rules, err = f.kernel.Rules(); err != nil {
		return err
	}
	f.groups.adopt(nexthops)
	for id, routes := range a.used {
		f.groups.count(id, routes)
	}
	changed := 0
	for id, differ := range a.differ {
		changed += differ.Len()
		for t := f.table(id); differ.Len() > 0; {
			p := differ.Pop()
			if route, found := a.found[id].Get(p); found {
				t.routes.Set(p, route)
			} else {
				t.routes.Delete(p)
			}
			t.stale.Push(p)
		}
	}
	if a.tampered && changed > 0 {
		const text = "another program has changed our routes or nexthops; repairing them"
		f.log.Warn().Int("routes", changed).Msg(text)
		f.node.Record(schema.Event{Kind: schema.KernelEvent, Text: text})
	}
	f.failOver()
	f.due.review, f.due.rules = true, true
	return nil
}
