package ipc_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/internal/testenv"
	"hlpr/ipc"
)

var (
	demo = ipc.Interface{Name: "owner", Major: 1, Minor: 2}
	rows = ipc.Spec[int, string]{Interface: demo, Name: "rows"}
)

type owner struct {
	process
	table *ipc.Table[int, string]
}

func (b *bus) own(content map[int]string) *owner {
	o := &owner{}
	o.process = b.start("owner", func(n *ipc.Node) {
		o.table = ipc.Own(n, rows)
		for k, v := range content {
			o.table.Set(k, v)
		}
	}, demo)
	return o
}

// A reader rebuilds the table from the changes alone.
type reader struct {
	process
	replica *ipc.Replica[int, string]
	seen    map[int]string
	changes int
}

func (b *bus) read() *reader {
	r := &reader{seen: map[int]string{}}
	r.process = b.start("reader", func(n *ipc.Node) {
		r.replica = ipc.Follow(n, rows, func(c ipc.Change[int, string]) {
			if old, existed := r.seen[c.Key]; old != c.Old || existed != c.Existed || c.Old == c.New {
				b.Errorf("the change %+v does not follow from %q", c, old)
			}
			r.seen[c.Key], r.changes = c.New, r.changes+1
			if !c.Present {
				delete(r.seen, c.Key)
			}
		})
	})
	return r
}

// await waits for the reader to have the given rows, and returns how many changes that took.
func (r *reader) await(t *testing.T, want map[int]string) (changes int) {
	t.Helper()
	testenv.Eventually(t, func() (err error) {
		r.do(func() {
			if !r.replica.Complete() || !maps.Equal(r.seen, want) || !maps.Equal(maps.Collect(r.replica.All()), want) {
				err = fmt.Errorf("the reader has %d rows, which are not the %d wanted", len(r.seen), len(want))
				return
			}
			changes, r.changes = r.changes, 0
		})
		return err
	})
	return changes
}

func numbers(n int) map[int]string {
	content := map[int]string{}
	for k := range n {
		content[k] = fmt.Sprint("value ", k%7)
	}
	return content
}

func TestAfterAnOwnerRestartsTheReaderSeesOnlyTheDifference(t *testing.T) {
	b, content := newBus(t), numbers(20_000)
	r, o := b.read(), b.own(content)
	r.await(t, content)
	o.stop()
	r.await(t, content)

	content[1], content[-1] = "changed", "new"
	delete(content, 2)
	b.own(content)
	if changes := r.await(t, content); changes != 3 {
		t.Errorf("the reader saw %d changes, want 3", changes)
	}
}

func TestALostBatchIsNoticedEvenIfItIsTheLast(t *testing.T) {
	b, content := newBus(t), numbers(10)
	toLose := b.loseBatches()
	r, o := b.read(), b.own(content)
	r.await(t, content)
	toLose.Store(1)
	o.do(func() { o.table.Delete(3) })
	delete(content, 3)
	if changes := r.await(t, content); changes != 1 || toLose.Load() != 0 {
		t.Errorf("the reader saw %d changes, and %d batches are still to be lost", changes, toLose.Load())
	}
}

func TestASlowReaderGetsTheOutcomeAndNotTheHistory(t *testing.T) {
	b := newBus(t)
	r, o := b.read(), b.own(nil)
	r.await(t, nil)
	stuck, release := make(chan struct{}), make(chan struct{})
	r.Post(func() {
		close(stuck)
		<-release
	})
	<-stuck
	for i := range 5000 {
		o.do(func() { o.table.Set(0, fmt.Sprint(i)) })
	}
	close(release)
	if changes := r.await(t, map[int]string{0: "4999"}); changes > 5 {
		t.Errorf("the reader saw %d changes, want no more than its credit allows", changes)
	}
}

func TestValuesLargerTogetherThanAMessageGetThrough(t *testing.T) {
	b, content := newBus(t), map[int]string{}
	for k := range 12 {
		content[k] = strings.Repeat(fmt.Sprint(k%10), 500_000+k)
	}
	b.own(content)
	b.read().await(t, content)
}

func TestTheCopyConvergesThroughRestartsAndLosses(t *testing.T) {
	b, content := newBus(t), numbers(10_000)
	toLose := b.loseBatches()
	r, o := b.read(), b.own(content)
	random := rand.New(rand.NewPCG(1, 0))
	for step := range 200 {
		o.do(func() {
			for range 200 {
				k := random.IntN(12_000)
				content[k] = fmt.Sprint(random.IntN(4))
				if content[k] == "0" {
					delete(content, k)
				}
				o.table.Put(k, content[k])
			}
		})
		switch {
		case step == 150:
			b.stopFinder()
			b.startFinder()
		case random.IntN(15) == 0:
			o.stop()
			o = b.own(content)
		case random.IntN(10) == 0:
			toLose.Store(1)
		}
	}
	r.await(t, content)
}

func TestAnOwnerPublishesOnlyOnceItsOwnInputsAreComplete(t *testing.T) {
	b := newBus(t)
	upstream := ipc.Spec[int, string]{Interface: ipc.Interface{Name: "other"}, Name: "rows"}
	o := b.start("owner", func(n *ipc.Node) { ipc.Follow(n, upstream, nil).Relay(rows) }, demo)
	r := b.read()
	health, err := ipc.CallInstance(t.Context(), r.Node, o.Self(), ipc.Ping, ipc.None{})
	if err != nil || !slices.Equal(health.Waiting, []string{"other.rows"}) {
		t.Errorf("the owner says %+v, %v", health, err)
	}

	content := numbers(30_000)
	var partial error
	r.do(func() {
		if r.replica.Complete() {
			partial = errors.New("the reader has a complete table already")
		}
	})
	b.start("other", func(n *ipc.Node) {
		table := ipc.Own(n, upstream)
		for k, v := range content {
			table.Set(k, v)
		}
	}, upstream.Interface)
	testenv.Eventually(t, func() (err error) {
		r.do(func() {
			if !r.replica.Complete() {
				err = errors.New("not complete")
			} else if r.replica.Len() != len(content) {
				partial = fmt.Errorf("the reader took %d rows for the whole table", r.replica.Len())
			}
		})
		return err
	})
	check(t, partial)
}

func TestAJournalRestoresATableUnlessItIsTooOld(t *testing.T) {
	b, path := newBus(t), filepath.Join(t.TempDir(), "journal")
	start := func(maxAge time.Duration) *owner {
		o := &owner{}
		o.process = b.start("owner", func(n *ipc.Node) {
			o.table = ipc.Own(n, rows)
			o.table.Persist(path, maxAge)
		}, demo)
		return o
	}
	r, o, content := b.read(), start(time.Hour), map[int]string{}
	for i := range 100 { // enough for the journal to be rewritten
		content[i%3] = strings.Repeat(fmt.Sprint(i), 50_000)
		o.do(func() { o.table.Set(i%3, content[i%3]) })
	}
	o.do(func() { o.table.Delete(1) })
	delete(content, 1)
	r.await(t, content)
	o.stop()

	journal, err := os.ReadFile(path)
	check(t, err)
	if len(journal) > 3<<20 {
		t.Errorf("the journal has grown to %d bytes", len(journal))
	}
	check(t, os.WriteFile(path, append(journal, journal[1:20]...), 0o600)) // a write that a crash cut short
	o = start(time.Hour)
	o.do(func() { o.table.Set(7, "new") })
	content[7] = "new"
	if r.await(t, content) != 1 {
		t.Error("the reader saw more than the one new row")
	}
	o.stop()
	start(0)
	r.await(t, nil)
}
