package fea

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/internal/fea/rtnl"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
)

const (
	// writesPerTurn bounds how long a failover can wait behind a full table.
	writesPerTurn = 32 * rtnl.BatchSize

	firstRetry = time.Second
	lastRetry  = 30 * time.Second
)

// write brings some of the stale prefixes up to date, and reports whether more remain. When none does, it
// deletes the nexthop objects that are not used.
func (f *fib) write(now time.Time) (more bool, err error) {
	f.retryRefused(now)
	f.collect()
	if err := f.writeStale(); err != nil {
		return false, err
	}
	if f.busy() {
		return true, nil
	}
	before := f.groups.size()
	if err := f.groups.sweep(); err != nil {
		return false, err
	}
	f.makeRoom(f.groups.size() < before)
	return f.busy(), nil
}

// writeStale leaves the prefixes whose packets already go the right way to the last.
func (f *fib) writeStale() error {
	for room := writesPerTurn; ; {
		if f.rulesDue {
			if err := f.writeRules(); err != nil {
				return err
			}
		}
		t, from := f.mostUrgent()
		if t == nil || room <= 0 {
			return nil
		}
		waiting := from.Len()
		if err := f.writeBatch(t, f.nextBatch(t, from, room)); err != nil {
			return err
		}
		room -= waiting - from.Len()
	}
}

// planned is the outcome of a plan. Most prefixes have the same as the one before.
type planned struct {
	entry            flat.Ref
	have, want       schema.KernelRoute
	is4, alike, gone bool
}

// nextBatch takes up to most prefixes from a backlog, and returns the writes that they need.
func (f *fib) nextBatch(t *table, from *flat.Sweep, most int) []rtnl.Write {
	batch := f.batch[:0]
	var last planned
	for ; most > 0 && from.Len() > 0 && len(batch) < rtnl.BatchSize; most-- {
		p := from.Pop()
		have, _ := t.routes.Get(p)
		if ref, is4 := f.entries.Ref(p), p.Addr().Is4(); last.entry != ref || last.have != have || last.is4 != is4 {
			entry := f.entries.Value(ref)
			want := f.plan(t.entry(entry), f.byEntry.Count(entry), have, is4)
			last = planned{ref, have, want, is4, f.forwardsAlike(have, want), f.groups.vanished(have.Group)}
		}
		if last.gone {
			have = schema.KernelRoute{}
			f.record(t, p, have)
		}
		inDoubt := have.Gateway.IsValid() && (from == &t.doubted || t.isRefused(p)) // a plain route may be gone
		switch {
		case last.want == have && !inDoubt:
			t.refusals.Delete(p)
		case from != &t.backups && last.alike:
			t.backups.Push(p)
		default:
			batch = append(batch, rtnl.Write{Prefix: p, Route: last.want})
		}
	}
	return batch
}

func (f *fib) writeBatch(t *table, batch []rtnl.Write) error {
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
		f.record(t, w.Prefix, w.Route)
		t.refusals.Delete(w.Prefix)
	}
	return nil
}

// record notes what the kernel has for a prefix.
func (f *fib) record(t *table, p netip.Prefix, route schema.KernelRoute) {
	old, _ := t.routes.Get(p)
	if old == route {
		return
	}
	if route == (schema.KernelRoute{}) {
		t.routes.Delete(p)
	} else {
		t.routes.Set(p, route)
	}
	t.byRoute.Move(p, old, route)
	f.groups.count(old.Group, -1)
	f.groups.count(route.Group, +1)
}

// retries paces the attempts at what the kernel has refused.
type retries struct {
	at   time.Time
	wait time.Duration // zero while nothing is refused
}

func (r *retries) hurry() { r.at = time.Time{} }

// retryRefused tries refused entries again, ever more slowly. A refusal that was only a race with a
// failing link is gone before the first retry, and is never logged.
func (f *fib) retryRefused(now time.Time) {
	r := &f.retries
	switch {
	case !slices.ContainsFunc(f.tables, func(t *table) bool { return t.refusals.Len() > 0 }):
		r.wait = 0
		return
	case now.Before(r.at) && r.wait != 0:
		return
	case r.wait != 0:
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
	r.wait = min(max(2*r.wait, firstRetry), lastRetry)
	r.at = now.Add(r.wait)
}
