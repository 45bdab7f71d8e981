package fea

import (
	"net/netip"

	"hlpr/internal/flat"
	"hlpr/ipc"
)

// An audit reads back what the kernel has of ours, and has every prefix looked at again. It is also how a
// new process adopts the work of the last one.
//
// A full table takes a second to read and compare, so both happen off the loop. No route is written
// meanwhile, but a failover goes ahead: it only changes groups, and those are read afterwards.
type audit struct {
	tampered bool
	found    *flat.Map[netip.Prefix, ipc.KernelRoute]
	differ   flat.Sweep // from what we had on record
	used     map[ipc.NexthopID]int
}

func (f *fea) startAudit() {
	a, kernel, recorded := &audit{tampered: f.due.tampered}, f.kernel, f.routes.Clone()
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
	if err := a.read(f.kernel, f.routes.Clone()); err != nil {
		return err
	}
	return f.adopt(&a)
}

func (a *audit) read(k kernel, recorded *flat.Map[netip.Prefix, ipc.KernelRoute]) (err error) {
	if a.found, err = k.Routes(); err != nil {
		return err
	}
	a.used = map[ipc.NexthopID]int{}
	same := 0
	for p, route := range a.found.All() {
		a.used[route.Group]++
		if had, known := recorded.Get(p); known && had == route {
			same++
		} else {
			a.differ.Push(p)
		}
	}
	if same < recorded.Len() {
		for p := range recorded.All() {
			if _, still := a.found.Get(p); !still {
				a.differ.Push(p)
			}
		}
	}
	return nil
}

func (f *fea) adopt(a *audit) error {
	nexthops, err := f.kernel.Nexthops()
	if err != nil {
		return err
	}
	f.groups.adopt(nexthops)
	for id, routes := range a.used {
		f.groups.count(id, routes)
	}
	if changed := a.differ.Len(); a.tampered && changed > 0 {
		const text = "another program has changed our routes or nexthops; repairing them"
		f.log.Warn().Int("routes", changed).Msg(text)
		f.node.Record(ipc.Event{Kind: ipc.KernelEvent, Text: text})
	}
	for a.differ.Len() > 0 {
		p := a.differ.Pop()
		if route, found := a.found.Get(p); found {
			f.routes.Set(p, route)
		} else {
			f.routes.Delete(p)
		}
		f.touch(p)
	}
	f.failOver()
	f.due.review = true
	return nil
}

// review has every entry looked at again, once there is nothing more urgent to write.
func (f *fea) review() {
	f.unchecked = flat.Sweep{}
	for p := range f.entries.All() {
		f.unchecked.Push(p)
	}
}
