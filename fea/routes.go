package fea

import (
	"cmp"
	"slices"
	"time"

	"hlpr/fea/internal/rtnl"
	"hlpr/hlp"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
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
func (f *fea) narrow(pair schema.KernelGroup) schema.KernelGroup {
	works := func(g rib.Gateway) bool { return g.IsValid() && f.working[g.Interface] != "" }
	sound := func(g rib.Gateway) bool {
		_, lost := f.lost.Get(g)
		return works(g) && !lost
	}
	switch {
	case !pair.Shares.IsZero():
		return cmp.Or(keepShares(pair, sound), keepShares(pair, works))
	case sound(pair.Primary) && sound(pair.Backup):
		return pair
	case sound(pair.Primary), works(pair.Primary) && !sound(pair.Backup):
		return schema.KernelGroup{Primary: pair.Primary}
	case works(pair.Backup):
		return schema.KernelGroup{Primary: pair.Backup}
	}
	return schema.KernelGroup{}
}

func keepShares(group schema.KernelGroup, keep func(rib.Gateway) bool) schema.KernelGroup {
	return sharedGroup(slices.DeleteFunc(slices.Collect(group.Shares.All()), func(s rib.Share) bool { return !keep(s.Gateway) }))
}

// plan returns the route that the kernel should have for an entry, given the one that it has.
func (f *fea) plan(entry rib.Entry, have schema.KernelRoute, is4 bool) schema.KernelRoute {
	switch {
	case f.closed, entry.Action == rib.Deliver, entry.Action == "":
		return schema.KernelRoute{}
	case entry.Action != rib.Forward:
		return schema.KernelRoute{Action: entry.Action}
	}
	f.used[entry.Primary.Interface], f.used[entry.Backup.Interface] = true, true
	for s := range entry.Shares.All() {
		f.used[s.Interface] = true
	}
	pair := f.narrow(schema.KernelGroup{Primary: entry.Primary, Backup: entry.Backup, Shares: entry.Shares})
	if !pair.Primary.IsValid() {
		return schema.KernelRoute{}
	}

	want := schema.KernelRoute{Action: rib.Forward, Group: have.Group}
	for _, source := range f.Source {
		if source.Is4() == is4 {
			want.Source = source.WithZone("")
		}
	}
	// After a failover the route's old group often is what the RIB now asks for, and nothing is written.
	if members, _ := f.groups.members.Get(have.Group); alone(members) != alone(pair) || f.MaxNexthops == 0 {
		if want.Group = f.groups.find(pair); want.Group == 0 {
			want.Gateway = pair.Primary
		}
	}
	return want
}

// alone sees a shared group with one member left as what it is.
func alone(group schema.KernelGroup) schema.KernelGroup {
	if _, more := group.Shares.Find(func(s rib.Share) bool { return s.Gateway != group.Primary }); !more {
		group.Shares = hlp.List[rib.Share]{}
	}
	return group
}

// planned is the outcome of a plan. Most prefixes have the same as the one before.
type planned struct {
	entry           rib.Entry
	have, want      schema.KernelRoute
	is4, onlyBackup bool
}

// writeStale brings some of the stale prefixes up to date. Those whose packets already go the
// right way come last.
func (f *fea) writeStale() error {
	for room := writesPerTurn; ; {
		if f.due.rules {
			if err := f.writeRules(); err != nil {
				return err
			}
		}
		t, from := f.mostUrgent()
		if t == nil || room <= 0 {
			return nil
		}
		waiting := from.Len()
		if err := f.write(t, f.nextBatch(t, from, room)); err != nil {
			return err
		}
		room -= waiting - from.Len()
	}
}

// nextBatch takes up to most prefixes from a backlog, and returns the writes that they need.
func (f *fea) nextBatch(t *table, from *flat.Sweep, most int) []rtnl.Write {
	batch := f.batch[:0]
	var last planned
	for ; most > 0 && from.Len() > 0 && len(batch) < rtnl.BatchSize; most-- {
		p := from.Pop()
		entry, _ := f.entries.Get(p)
		have, _ := t.routes.Get(p)
		if is4 := p.Addr().Is4(); last.entry != entry || last.have != have || last.is4 != is4 {
			want := f.plan(t.entry(entry), have, is4)
			last = planned{entry, have, want, is4, f.differsOnlyInBackup(have, want)}
		}
		switch {
		case last.want == have:
			t.refusals.Delete(p)
		case from != &t.backups && last.onlyBackup:
			t.backups.Push(p)
		default:
			batch = append(batch, rtnl.Write{Prefix: p, Route: last.want})
		}
	}
	return batch
}

func (f *fea) differsOnlyInBackup(have, want schema.KernelRoute) bool {
	had, _ := f.groups.members.Get(have.Group)
	wanted, _ := f.groups.members.Get(want.Group)
	return have.Group != 0 && had.Primary == wanted.Primary && had.Shares == wanted.Shares
}

func (f *fea) write(t *table, batch []rtnl.Write) error {
	if len(batch) == 0 {
		return nil
	}
	refused, err := f.kernel.WriteRoutes(t.id, batch)
	if err != nil {
		return err
	}
	for i, w := range batch {
		if refusal := refused[i]; refusal != nil {
			t.refusals.Set(w.Prefix, refusal.Error())
			continue
		}
		old, _ := t.routes.Get(w.Prefix)
		f.groups.count(old.Group, -1)
		f.groups.count(w.Route.Group, +1)
		t.routes.Put(w.Prefix, w.Route)
		t.refusals.Delete(w.Prefix)
	}
	return nil
}

// retryRefused tries refused entries again, ever more slowly. A refusal that was only a race with a
// failing link is gone before the first retry, and is never logged.
func (f *fea) retryRefused(now time.Time) {
	switch {
	case !slices.ContainsFunc(f.tables, func(t *table) bool { return t.refusals.Len() > 0 }):
		f.retryWait = 0
		return
	case now.Before(f.retryAt) && f.retryWait != 0:
		return
	case f.retryWait != 0:
		for _, t := range f.tables {
			for p := range t.refusals.All() {
				t.stale.Push(p)
			}
			for p, reason := range t.refusals.All() {
				f.log.Warn().Int("routes", t.refusals.Len()).Stringer("example", p).Str("reason", reason).
					Msg("the kernel refuses routes; trying again")
				break
			}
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
