package convergence

import (
	"context"
	"errors"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// graphOf reads links such as "A>B", where A is the provider, and "A=B" for peers. An AS's number is its letter.
func graphOf(links string) *topology.Graph {
	g := &topology.Graph{}
	node := func(letter byte) topology.Node {
		if _, err := g.Find(string(letter)); err != nil {
			g.ASes = append(g.ASes, topology.AS{Name: string(letter), ASN: hlp.ASN(letter)})
		}
		at, _ := g.Find(string(letter))
		return at
	}
	for l := range strings.FieldsSeq(links) {
		g.Links = append(g.Links, topology.Link{Ends: [2]topology.Node{node(l[0]), node(l[2])}, Peering: l[1] == '=', Cost: 1})
	}
	return g
}

func layoutOf(t *testing.T, links string) *layout {
	t.Helper()
	l, err := newLayout(graphOf(links))
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// T reaches the stub S through A, or the long way through M and B. X never has a route.
func TestAWorkedExampleIsCountedAndNextHopRoutingKeepsItsDetour(t *testing.T) {
	l := layoutOf(t, "A>S B>S T>A T>M M>B T>C C=X")
	all, paths := newNetwork(l).trial(l.uplinks(1)[0]).summarize()
	for _, want := range []Distribution{
		// A loses its route and gets T's, T moves to M, M hears a withdrawal of what it did not use, and B hears nothing.
		{Fail, NonStubs, Updates, BGP, 0.75, 1, 1, 1, 1, []Point{{1, 0.75}}},
		{Fail, NonStubs, RoutingChanges, BGP, 0.5, 1.5, 1.5, 2, 2, []Point{{1, 0.5}, {2, 0.25}}},
		{Fail, Stubs, RoutingChanges, PRR, 0.5, 1, 1, 1, 1, []Point{{1, 0.5}}},
		{Fail, Stubs, ForwardingChanges, PRR, 0, 0, 0, 0, 0, []Point{}},
		{Recover, NonStubs, ForwardingChanges, PRR, 0.5, 1, 1, 1, 1, []Point{{1, 0.5}}},
		{Recover, NonStubs, ForwardingChanges, NextHop, 0.25, 1, 1, 1, 1, []Point{{1, 0.25}}},
	} {
		got := all[slices.IndexFunc(all, func(d Distribution) bool {
			return d.Event == want.Event && d.Vantage == want.Vantage && d.Metric == want.Metric && d.Protocol == want.Protocol
		})]
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	want := []Paths{{Recover, BGP, 9.0 / 5, 1, 0, 0}, {Recover, PRR, 9.0 / 5, 1, 0, 0}, {Recover, NextHop, 11.0 / 5, 11.0 / 9, 2.0 / 5, 1}}
	if got := paths[len(paths)-len(want):]; !slices.Equal(got, want) {
		t.Errorf("the paths are %+v, want %+v", got, want)
	}
}

// T has equal routes through A and B, and BGP prefers A for its number.
func TestOnlyBGPReturnsToAnEqualRoute(t *testing.T) {
	l := layoutOf(t, "A>S B>S T>A T>B")
	outcomes := newNetwork(l).trial(l.uplinks(1)[0])[Recover]
	for p, want := range map[Protocol]int64{BGP: 2, PRR: 1, NextHop: 1} {
		if got := outcomes[p].counts[NonStubs][ForwardingChanges].byValue[1]; got != want {
			t.Errorf("under %v, %d ASes change their next hop, want %d", p, got, want)
		}
	}
}

func TestThePositionLeavesOutOneObservationInAThousand(t *testing.T) {
	for outliers, want := range map[int64]int{2: 3, 3: 50} {
		var h histogram
		h.count(0, 1900-outliers)
		h.count(3, 100)
		h.count(50, outliers)
		if d := h.summarize(); d.Position != want || d.Max != 50 {
			t.Errorf("with %d outliers in 2,000 the position is %d and the maximum %d, want %d and 50", outliers, d.Position, d.Max, want)
		}
	}
}

func TestOnlyMultihomedStubsArePickedWithAnyLinkToAProvider(t *testing.T) {
	l := layoutOf(t, "A>S B>S S=P A>P A>D A>D A>M B>M M>C")
	links := map[topology.Edge]bool{}
	for seed := range uint64(20) {
		for _, p := range l.pick(100, seed) {
			links[l.ports[p].link] = true
		}
	}
	if want := map[topology.Edge]bool{0: true, 1: true}; !reflect.DeepEqual(links, want) {
		t.Errorf("picked the links %v, want %v", links, want)
	}
}

func TestTheSeedDecidesTheResultWhateverTheCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	run := func(cores int, seed uint64) []Distribution {
		runtime.GOMAXPROCS(cores)
		var done atomic.Int64
		r, err := Run(t.Context(), topology.Synthetic(300, 1), Options{Stubs: 20, Seed: seed, Progress: func(int) { done.Add(1) }})
		if err != nil || r.Origins != 20 || done.Load() != 20 {
			t.Fatalf("got %+v and %v after %d reports of progress", r, err, done.Load())
		}
		return r.Distributions
	}
	if !reflect.DeepEqual(run(1, 1), run(4, 1)) {
		t.Error("four workers find something else than one")
	}
	if reflect.DeepEqual(run(1, 1), run(1, 2)) {
		t.Error("another seed changes nothing")
	}
}

func TestWhatCannotBeSimulatedIsRefused(t *testing.T) {
	indirect, backup := graphOf("A=B A>S B>S"), graphOf("A>S B>S")
	indirect.Links[0].Indirect[0], backup.Links[0].Backup = true, true
	for _, c := range []struct {
		graph *topology.Graph
		stubs int
		want  string
	}{
		{graphOf("A>S B>S"), 0, "at least one stub"},
		{graphOf("A>S A>B"), 1, "no multi-homed stub"},
		{graphOf("A>S B>S A>B B>C C>A"), 1, "provider cycle"},
		{indirect, 1, "no policy but the relations"},
		{backup, 1, "no policy but the relations"},
	} {
		if _, err := Run(t.Context(), c.graph, Options{Stubs: c.stubs}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
}

func TestAnInterruptedRunGivesNoResult(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if r, err := Run(ctx, topology.Synthetic(300, 1), Options{Stubs: 50, Progress: func(int) { cancel() }}); r != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("got %+v and %v", r, err)
	}
}
