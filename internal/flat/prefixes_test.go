package flat

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func randomPrefix(random *rand.Rand, distinct int) netip.Prefix {
	n := random.IntN(distinct)
	if n%3 == 0 {
		return netip.PrefixFrom(netip.AddrFrom16([16]byte{byte(n >> 8), 15: byte(n)}), 127+n%2)
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(n >> 16), byte(n >> 8), byte(n)}), n%33)
}

func TestAPrefixIndexIsAMapThroughGrowingShrinkingAndWalking(t *testing.T) {
	random, index, want := rand.New(rand.NewPCG(1, 0)), NewIndex[netip.Prefix, Ref](), map[netip.Prefix]Ref{}
	change := func(deleteShare int) {
		p, h := randomPrefix(random, 5000), Ref(random.IntN(handleMask+1))
		wantOld, wantExisted := want[p]
		var old Ref
		var existed bool
		if delete(want, p); random.IntN(100) < deleteShare {
			old, existed = index.Delete(p)
		} else {
			old, existed = index.Set(p, h)
			want[p] = h
		}
		if old != wantOld || existed != wantExisted || index.Len() != len(want) {
			t.Fatalf("%v had %v, %v, want %v, %v; %d rows are left, want %d", p, old, existed, wantOld, wantExisted, index.Len(), len(want))
		}
	}
	for _, deleteShare := range []int{0, 50, 100, 20, 99} {
		for range 20_000 {
			change(deleteShare)
		}
		if got := maps.Collect(index.All()); !maps.Equal(got, want) {
			t.Fatalf("a walk gives %d rows, want %d", len(got), len(want))
		}
		for p, h := range index.All() {
			if now, still := want[p]; !still || now != h {
				t.Fatalf("a walk gives %v as %v, which is now %v, %v", p, h, now, still)
			}
			change(50)
		}
	}
}

func TestDeletingRowsInTheirOwnOrderCrowdsNoPartOfTheTable(t *testing.T) {
	var index prefixIndex[Ref]
	for i := range 100_000 {
		index.Set(netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(i >> 16), byte(i >> 8), byte(i)}), 24), 1)
	}
	for p := range index.All() {
		if index.Delete(p); index.Len() == 3000 {
			break
		}
	}
	run := 0
	for _, cell := range index.v4.cells {
		if run++; cell == 0 {
			run = 0
		} else if run > 1000 {
			t.Fatal("over 1,000 rows have no gap between them")
		}
	}
}

func TestABacklogKeepsEveryKeyInOrderAndStaysBounded(t *testing.T) {
	const distinct = 30_000
	random := rand.New(rand.NewPCG(2, 0))
	var backlog Backlog[netip.Prefix]
	var want, got []netip.Prefix
	firstTime := func(seen map[netip.Prefix]bool, p netip.Prefix) bool {
		defer func() { seen[p] = true }()
		return !seen[p]
	}
	pushed, popped := map[netip.Prefix]bool{}, map[netip.Prefix]bool{}
	for range 2*leastPackedWeeding + distinct {
		p := randomPrefix(random, distinct)
		if backlog.Push(p); firstTime(pushed, p) {
			want = append(want, p)
		}
		if backlog.Len() > leastPackedWeeding {
			t.Fatalf("%d keys wait, of %d distinct ones", backlog.Len(), len(want))
		}
	}
	for backlog.Len() > 0 {
		if p := backlog.Pop(); firstTime(popped, p) {
			got = append(got, p)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("%d keys came out, of %d, or in another order", len(got), len(want))
	}
}
