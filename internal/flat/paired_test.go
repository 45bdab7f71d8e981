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

type pair struct {
	addr   netip.Addr
	prefix netip.Prefix
}

func (pair) Split(k pair) (netip.Addr, netip.Prefix)   { return k.addr, k.prefix }
func (pair) Join(addr netip.Addr, p netip.Prefix) pair { return pair{addr, p} }

var (
	_      flat.Pairing[pair] = pair{}
	anAddr                    = rapid.Map(rapid.SampledFrom([]string{"198.19.1.2", "fe80::2%eth1", "fe80::2%eth2"}), netip.MustParseAddr)
)

// churned returns a Map after some changes, and a Go map after the same.
func churned(t *rapid.T) (*flat.Map[pair, int], map[pair]int) {
	got, want := flat.NewMap[pair, int](), map[pair]int{}
	for range rapid.IntRange(0, 60).Draw(t, "changes") {
		k, v := pair{anAddr.Draw(t, "address"), aPrefix.Draw(t, "prefix")}, rapid.IntRange(-2, 4).Draw(t, "value")
		delete(want, k)
		if v < 0 {
			got.Delete(k)
		} else {
			want[k] = v
			got.Set(k, v)
		}
		if value, found := got.Get(k); found != (v >= 0) || value != want[k] {
			t.Fatalf("%v has %d (found: %v) after %d", k, value, found, v)
		}
	}
	return got, want
}

func TestAMapWithPairedKeysBehavesAsAGoMap(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		got, want := churned(t)
		if got.Len() != len(want) || !maps.Equal(maps.Collect(got.All()), want) {
			t.Fatalf("got %v, want %v", maps.Collect(got.All()), want)
		}
		for k := range got.All() {
			got.Delete(k)
		}
		if got.Len() != 0 {
			t.Fatalf("deleting during a walk has left %v", maps.Collect(got.All()))
		}
	})
}

func TestGroupedYieldsEachKeyOnceBesideItsEquals(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		got, want := churned(t)
		var values []int
		for list := got.Grouped(); list.Len() > 0; {
			k := list.Pop()
			v, found := want[k]
			if !found || slices.Contains(values, v) && values[len(values)-1] != v {
				t.Fatalf("%v (expected: %v) has %d, after %v", k, found, v, values)
			}
			values = append(values, v)
			delete(want, k)
			got.Delete(k)
		}
		if len(want) > 0 {
			t.Fatalf("%v were left out", want)
		}
	})
}

func TestThePartsOfAMapAreItsRowsByAddress(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		got, want := churned(t)
		for name := range got.Parts() {
			rows := 0
			for k, v := range got.Part(name) {
				if wanted, found := want[k]; !found || v != wanted || k.addr != name.addr {
					t.Fatalf("the part of %v has %v = %d", name.addr, k, v)
				}
				delete(want, k)
				rows++
			}
			if rows == 0 {
				t.Fatalf("%v has no rows, and its part is still there", name.addr)
			}
		}
		if len(want) > 0 {
			t.Fatalf("%v are in no part", want)
		}
	})
}

func TestAddressesThatComeAndGoLeaveNothingBehind(t *testing.T) {
	m, p := flat.NewMap[pair, int](), netip.MustParsePrefix("198.18.0.0/24")
	addr := netip.MustParseAddr("2001:db8::")
	for i := range 70_000 {
		addr = addr.Next()
		m.Set(pair{addr, p}, i)
		m.Get(pair{addr.Prev(), p})
		m.Delete(pair{addr.Prev(), p})
	}
	if parts := slices.Collect(m.Parts()); len(parts) != 1 || parts[0].addr != addr {
		t.Errorf("%d parts are left", len(parts))
	}
}
