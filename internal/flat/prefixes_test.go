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
		return netip.PrefixFrom(netip.AddrFrom16([16]byte{byte(n >> 8), byte(n), 7: byte(n), byte(n), 15: byte(n)}), n%129).Masked()
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(n >> 12), byte(n >> 4), byte(n), byte(n)}), n%33).Masked()
}

func TestAPrefixIndexIsAMapThroughGrowingShrinkingAndWalking(t *testing.T) {
	random, index, want := rand.New(rand.NewPCG(1, 0)), NewIndex[netip.Prefix, Ref](), map[netip.Prefix]Ref{}
	change := func(deleteShare int) {
		p, h := randomPrefix(random, 20_000), Ref(random.Uint32())
		wantOld, wantExisted := want[p]
		var old Ref
		var existed bool
		delete(want, p)
		if random.IntN(100) < deleteShare {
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
		clone, before := index.Clone(), maps.Clone(want)
		for p, h := range index.All() {
			if now, still := want[p]; !still || now != h {
				t.Fatalf("a walk gives %v as %v, which is now %v, %v", p, h, now, still)
			}
			change(50)
		}
		if !maps.Equal(maps.Collect(clone.All()), before) {
			t.Fatal("a clone has changed with its original")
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
		backlog.Push(p)
		if firstTime(pushed, p) {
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

func TestASweepHandsOutWhatWaitedInOrderBeforeWhatCameLater(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 0))
	var sweep Sweep
	push := func(times int) []netip.Prefix {
		pushed := map[netip.Prefix]bool{}
		for range times {
			p := randomPrefix(random, 3000)
			sweep.Push(p)
			pushed[p] = true
		}
		return slices.SortedFunc(maps.Keys(pushed), netip.Prefix.Compare)
	}
	first := push(leastPackedWeeding + 100)
	if sweep.Len() > len(first)+100 {
		t.Errorf("%d prefixes wait, of %d distinct ones", sweep.Len(), len(first))
	}
	got := []netip.Prefix{sweep.Pop()}
	second := push(100)
	for sweep.Len() > 0 {
		got = append(got, sweep.Pop())
	}
	if !slices.Equal(got, slices.Concat(first, second)) {
		t.Errorf("%d prefixes came out, of %d and %d, or in another order", len(got), len(first), len(second))
	}
}
