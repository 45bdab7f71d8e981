package byvalue_test

import (
	"iter"
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"hlpr/internal/flat"
	"hlpr/internal/rib/byvalue"
	"hlpr/internal/seeded"
)

// A table counts the rows that a walk has visited.
type table struct {
	*flat.Map[netip.Prefix, int]
	index  *byvalue.Index[int]
	walked int
}

func newTable() *table {
	t := &table{Map: flat.NewMap[netip.Prefix, int]()}
	t.index = byvalue.New[int](t)
	return t
}

func (t *table) All() iter.Seq2[netip.Prefix, int] {
	return func(yield func(netip.Prefix, int) bool) {
		for p, v := range t.Map.All() {
			t.walked++
			if !yield(p, v) {
				return
			}
		}
	}
}

func prefix(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, byte(18 + n>>16), byte(n >> 8), byte(n)}), 32)
}

// fill gives a range of rows a value, or deletes them for zero.
func (t *table) fill(from, count, v int, moved func(netip.Prefix)) {
	for n := from; n < from+count; n++ {
		p := prefix(n)
		old, _ := t.Get(p)
		if old == v {
			continue
		}
		t.Delete(p)
		if v != 0 {
			t.Set(p, v)
		}
		t.index.Move(p, old, v)
		moved(p)
	}
}

func (t *table) find(v int) (found int) {
	t.index.Mark(func(have *int) bool { return *have == v })
	for t.index.HasStale() {
		for range t.index.Stale(1000) {
			found++
		}
	}
	return found
}

func TestEveryMarkedRowThatStaysIsHandedOut(t *testing.T) {
	seeded.Check(t, 15, func(t *rapid.T) {
		rows, owed := newTable(), map[netip.Prefix]bool{}
		paid := func(p netip.Prefix) { delete(owed, p) }
		work := func() {
			for p := range rows.index.Stale(3000) {
				paid(p)
			}
		}
		rows.fill(0, 70_000, 1, paid)
		t.Repeat(map[string]func(*rapid.T){
			"change": func(t *rapid.T) {
				count := rapid.SampledFrom([]int{1, 50, 3000, 9000}).Draw(t, "count")
				rows.fill(1000*rapid.IntRange(0, 70).Draw(t, "from"), count, rapid.IntRange(0, 4).Draw(t, "value"), paid)
			},
			"mark": func(t *rapid.T) {
				marked, count := rapid.IntRange(1, 4).Draw(t, "value"), 0
				rows.index.Mark(func(v *int) bool { return *v == marked })
				for p, v := range rows.Map.All() {
					if v == marked {
						owed[p] = true
						count++
					}
				}
				if got := rows.index.Count(marked); got != count {
					t.Fatalf("it counts %d rows, want %d", got, count)
				}
			},
			"work": func(*rapid.T) { work() },
		})
		for rows.index.HasStale() {
			work()
		}
		if len(owed) > 0 {
			t.Fatalf("%d rows were never handed out", len(owed))
		}
	})
}

func TestOnlyACommonValueTakesAWalk(t *testing.T) {
	rows, ignore := newTable(), func(netip.Prefix) {}
	rows.fill(0, 20_000, 1, ignore)
	rows.fill(20_000, 7, 2, ignore)
	if found := rows.find(2); found != 7 || rows.walked != 0 {
		t.Errorf("found %d rare rows by walking %d", found, rows.walked)
	}
	rows.fill(10, 19_990, 3, ignore)
	if found := rows.find(1); found != 10 {
		t.Errorf("found %d rows of a value that has become rare, want 10", found)
	}
	rows.walked = 0
	if found := rows.find(1); found != 10 || rows.walked != 0 {
		t.Errorf("the second time, found %d by walking %d", found, rows.walked)
	}
}
