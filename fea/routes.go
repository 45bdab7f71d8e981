package fea

import (
	"net/netip"
	"time"

	"hlpr/fea/internal/rtnl"
	"hlpr/internal/flat"
	"hlpr/ipc"
	"hlpr/rib"
)

const (
	// writesPerTurn bounds how long a failover can wait behind a full table.
	writesPerTurn = 32 * rtnl.BatchSize

	firstRetry = time.Second
	lastRetry  = 30 * time.Second
)

// narrow drops from a pair the gateways that are of no use now. A gateway whose session is lost may
// still forward, so it stays if there is no other; the RIB has the last word on it.
func (f *fea) narrow(pair ipc.KernelGroup) ipc.KernelGroup {
	works := func(g rib.Gateway) bool { return g.IsValid() && f.working[g.Interface] != "" }
	sound := func(g rib.Gateway) bool {
		_, lost := f.lost.Get(g)
		return works(g) && !lost
	}
	switch {
	case sound(pair.Primary) && sound(pair.Backup):
		return pair
	case sound(pair.Primary), works(pair.Primary) && !sound(pair.Backup):
		return ipc.KernelGroup{Primary: pair.Primary}
	case works(pair.Backup):
		return ipc.KernelGroup{Primary: pair.Backup}
	}
	return ipc.KernelGroup{}
}

// plan returns the route that the kernel should have for an entry, given the one that it has.
func (f *fea) plan(entry rib.Entry, have ipc.KernelRoute, is4 bool) ipc.KernelRoute {
	switch {
	case f.closed, entry.Action == rib.Deliver, entry.Action == "":
		return ipc.KernelRoute{}
	case entry.Action != rib.Forward:
		return ipc.KernelRoute{Action: entry.Action}
	}
	f.used[entry.Primary.Interface], f.used[entry.Backup.Interface] = true, true
	pair := f.narrow(ipc.KernelGroup{Primary: entry.Primary, Backup: entry.Backup})
	if !pair.Primary.IsValid() {
		return ipc.KernelRoute{}
	}

	want := ipc.KernelRoute{Action: rib.Forward, Group: have.Group}
	for _, source := range f.Source {
		if source.Is4() == is4 {
			want.Source = source.WithZone("")
		}
	}
	// After a failover the route's old group often is what the RIB now asks for, and nothing is written.
	if members, _ := f.groups.members.Get(have.Group); members != pair || f.MaxNexthops == 0 {
		if want.Group = f.groups.find(pair); want.Group == 0 {
			want.Gateway = pair.Primary
		}
	}
	return want
}

// planned is the outcome of a plan. Most prefixes have the same as the one before.
type planned struct {
	entry           rib.Entry
	have, want      ipc.KernelRoute
	is4, onlyBackup bool
}

// writeStale brings some of the stale prefixes up to date. Those whose packets already go the right way come last.
func (f *fea) writeStale() error {
	batch := f.batch[:0]
	var last planned
	for range writesPerTurn {
		from := f.mostUrgent()
		if from == nil {
			break
		}
		p := from.Pop()
		entry, _ := f.entries.Get(p)
		have, _ := f.routes.Get(p)
		if is4 := p.Addr().Is4(); last.entry != entry || last.have != have || last.is4 != is4 {
			want := f.plan(entry, have, is4)
			last = planned{entry, have, want, is4, f.differsOnlyInBackup(have, want)}
		}
		switch {
		case last.want == have:
			f.refusals.Delete(p)
		case from != &f.backups && last.onlyBackup:
			f.backups.Push(p)
		default:
			batch = append(batch, rtnl.Write{Prefix: p, Route: last.want})
		}
		if len(batch) == rtnl.BatchSize {
			if err := f.write(batch); err != nil {
				return err
			}
			batch = batch[:0]
		}
	}
	return f.write(batch)
}

func (f *fea) differsOnlyInBackup(have, want ipc.KernelRoute) bool {
	had, _ := f.groups.members.Get(have.Group)
	wanted, _ := f.groups.members.Get(want.Group)
	return have.Group != 0 && had.Primary == wanted.Primary
}

// mostUrgent returns nil if no prefix is waiting.
func (f *fea) mostUrgent() *flat.Sweep {
	for _, backlog := range [...]*flat.Sweep{&f.stale, &f.unchecked, &f.backups} {
		if backlog.Len() > 0 {
			return backlog
		}
	}
	return nil
}

func (f *fea) write(batch []rtnl.Write) error {
	if len(batch) == 0 {
		return nil
	}
	refused, err := f.kernel.WriteRoutes(batch)
	if err != nil {
		return err
	}
	for i, w := range batch {
		if refusal := refused[i]; refusal != nil {
			f.refusals.Set(w.Prefix, refusal.Error())
			continue
		}
		old, _ := f.routes.Get(w.Prefix)
		f.groups.count(old.Group, -1)
		f.groups.count(w.Route.Group, +1)
		f.routes.Put(w.Prefix, w.Route)
		f.refusals.Delete(w.Prefix)
	}
	return nil
}

// retryRefused tries refused entries again, ever more slowly. A refusal that was only a race with a
// failing link is gone before the first retry, and is never logged.
func (f *fea) retryRefused(now time.Time) {
	switch {
	case f.refusals.Len() == 0:
		f.retryWait = 0
		return
	case now.Before(f.retryAt) && f.retryWait != 0:
		return
	case f.retryWait != 0:
		for p := range f.refusals.All() {
			f.touch(p)
		}
		for p, reason := range f.refusals.All() {
			f.log.Warn().Int("routes", f.refusals.Len()).Stringer("example", p).Str("reason", reason).
				Msg("the kernel refuses routes; trying again")
			break
		}
	}
	f.retryWait = min(max(2*f.retryWait, firstRetry), lastRetry)
	f.retryAt = now.Add(f.retryWait)
}

func (f *fea) failOver() {
	if err := f.groups.failOver(f.narrow); err != nil {
		f.log.Debug().Err(err).Msg("a nexthop group has changed under us")
	}
}

func (f *fea) touch(p netip.Prefix) { f.stale.Push(p) }
