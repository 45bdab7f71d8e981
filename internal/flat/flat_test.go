package flat_test

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/internal/flat"
	"hlpr/internal/seeded"
)

var aPrefix = rapid.Map(rapid.SampledFrom([]string{"0.0.0.0/0", "::/0", "198.18.0.0/15", "198.18.0.0/16", "::ffff:198.18.0.0/112", "2001:db8::/32"}), netip.MustParsePrefix)

func TestAMapBehavesAsAGoMap(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		got, want := flat.NewMap[netip.Prefix, int](), map[netip.Prefix]int{}
		for range 50 {
			k, v := aPrefix.Draw(t, "key"), rapid.IntRange(-1, 3).Draw(t, "value")
			before := maps.Clone(want)
			var changed bool
			delete(want, k)
			if v < 0 {
				changed = got.Delete(k)
			} else {
				changed, want[k] = got.Set(k, v), v
			}
			if changed == maps.Equal(before, want) || got.Len() != len(want) || !maps.Equal(maps.Collect(got.All()), want) {
				t.Fatalf("got %v (changed: %v), want %v", maps.Collect(got.All()), changed, want)
			}
		}
	})
}

func TestAQueueKeepsTheFirstPlaceAndNoteOfAKey(t *testing.T) {
	var q flat.Queue[rune, int]
	for i, r := range "abacb" {
		q.Push(r, i)
	}
	var got []any
	for q.Len() > 0 {
		r, note := q.Pop()
		got = append(got, r, note)
		if len(got) == 2 {
			q.Push(r, 9)
		}
	}
	if want := []any{'a', 0, 'b', 1, 'c', 3, 'a', 9}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
