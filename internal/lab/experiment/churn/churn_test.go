package churn_test

import (
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/lab/experiment/churn"
	"hlpr/internal/lab/reference"
	"hlpr/internal/seeded"
	"hlpr/internal/testenv"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

// drawGraph returns a small graph with uneven costs, stubs that peer, and tier-1 ASes that do not.
func drawGraph(t *rapid.T) *topology.Graph {
	seed := rapid.Uint64().Draw(t, "seed")
	g := topology.Synthetic(rapid.IntRange(12, 40).Draw(t, "size"), seed)
	g.RandomCosts(hlp.Cost(rapid.IntRange(1, 3).Draw(t, "costs")), seed)
	random := rand.New(rand.NewPCG(seed, 9))
	for range len(g.ASes) / 2 {
		a, b := topology.Node(random.IntN(len(g.ASes))), topology.Node(random.IntN(len(g.ASes)))
		if _, err := g.Between(g.ASes[a].Name, g.ASes[b].Name); err != nil && a != b {
			g.Links = append(g.Links, topology.Link{Ends: [2]topology.Node{min(a, b), max(a, b)}, Peering: random.IntN(2) == 0, Cost: 1})
		}
	}
	return g
}

// emulate fails every link, and returns the failures in the order of the links.
func emulate(t *rapid.T, g *topology.Graph, threshold hlp.Threshold) []churn.Failure {
	r, err := churn.Run(t.Context(), g, churn.Options{Links: len(g.Links), Threshold: threshold})
	if err != nil {
		t.Fatal(err)
	}
	failures := make([]churn.Failure, len(g.Links))
	for _, f := range r.Each {
		edges, _ := g.Between(f.Ends[0].String(), f.Ends[1].String())
		failures[edges[0]] = f
	}
	return failures
}

// sessions is all that each AS has been told over each link.
type sessions map[[2]int]map[any]any

// differences counts the updates that lead from one state to the other, and the ASes that get any.
// A session that has ended needs none.
func (before sessions) differences(after sessions) (updates int64, reached int) {
	heard := map[int]bool{}
	for session, now := range after {
		both := maps.Clone(now)
		maps.Copy(both, before[session])
		for key := range both {
			if before[session][key] != now[key] {
				updates++
				heard[session[0]] = true
			}
		}
	}
	return updates, len(heard)
}

func told(g *topology.Graph, n *sim.Network, failed topology.Edge) sessions {
	s := sessions{}
	for from, ports := range g.Ports() {
		for _, p := range slices.DeleteFunc(ports, func(p topology.Port) bool { return p.Link == failed }) {
			class, rows := hlp.AudienceOf(p.Relation, false), map[any]any{}
			for link, lsa := range n.Links(topology.Node(from)) {
				if lsa.To.Includes(class) {
					rows[link] = lsa.Cost
				}
			}
			for dest, fpv := range n.Told(topology.Node(from), class) {
				rows[dest] = fpv
			}
			s[[2]int{int(p.Neighbor), int(p.Link)}] = rows
		}
	}
	return s
}

func TestTheEmulatorIsTheLowerBoundOfTheRealEngines(t *testing.T) {
	seeded.Check(t, 25, func(t *rapid.T) {
		g, scope := drawGraph(t), rapid.SampledFrom([]hlp.Scope{hlp.Hierarchy, hlp.Cone}).Draw(t, "scope")
		threshold := rapid.SampledFrom([]hlp.Threshold{0, hlp.Unlimited}).Draw(t, "threshold")
		g.SetScope(scope)
		g.SetThreshold(threshold)
		for e, failure := range emulate(t, g, threshold) {
			n := sim.New(g, func(link topology.Edge) time.Duration { return time.Duration(1+link%3) * time.Millisecond })
			if err := n.Boot(t.Context()); err != nil {
				t.Fatal(err)
			}
			link, want := topology.Edge(e), failure.HLP[scope]
			before := told(g, n, sim.NoLink)
			n.SetLink(link, false)
			n.Run(time.Hour)

			if sent := n.Traffic(); int64(sent.LSAs+sent.FPVs) < want.Total() || len(sent.Heard) < want.Reached {
				t.Fatalf("link %s: the engines sent %+v, which is less than the emulator's %+v", g.LinkName(link), sent, want)
			}
			// Without hiding the stable states are unique, and the bound is exactly their difference.
			updates, reached := before.differences(told(g, n, link))
			if threshold == 0 && (updates != want.Total() || reached != want.Reached) {
				t.Fatalf("link %s: the states differ by %d updates to %d ASes; the emulator says %+v", g.LinkName(link), updates, reached, want)
			}
		}
	})
}

func bgpSessions(g *topology.Graph, failed topology.Edge) sessions {
	ref, ports, s := reference.New(g, map[topology.Edge]bool{failed: true}), g.Ports(), sessions{}
	for dest := range topology.Node(len(g.ASes)) {
		routes := ref.RoutesTo(dest)
		for from := range topology.Node(len(g.ASes)) {
			var path []hlp.ASN
			for at := from; routes[at] != nil; at = routes[at].Neighbor {
				path = append(path, g.ASes[routes[at].Neighbor].ASN)
			}
			for _, p := range ports[from] {
				session := [2]int{int(p.Neighbor), int(p.Link)}
				if s[session] == nil && p.Link != failed {
					s[session] = map[any]any{}
				}
				if p.Link != failed && path != nil && (routes[from].Relation == hlp.Customer || p.Relation == hlp.Customer) {
					s[session][dest] = hlp.PathOf(path...)
				}
			}
		}
	}
	return s
}

func TestBGPsCountIsTheDifferenceOfTheReferencesPaths(t *testing.T) {
	seeded.Check(t, 8, func(t *rapid.T) {
		g := drawGraph(t)
		before := bgpSessions(g, sim.NoLink)
		for e, failure := range emulate(t, g, 0) {
			if updates, reached := before.differences(bgpSessions(g, topology.Edge(e))); updates != failure.BGPTotal || reached != failure.BGP.Reached {
				t.Fatalf("link %s: the paths differ by %d updates to %d ASes; the emulator says %+v", g.LinkName(topology.Edge(e)), updates, reached, failure.BGP)
			}
		}
	})
}

func load(t *testing.T, relations string) *topology.Graph {
	g, _, err := topology.Load(testenv.File(t, "relations", relations))
	testenv.Check(t, err)
	return g
}

// The paper's figure 2, with A to H numbered 1 to 8.
const figure2 = "1|2|0\n1|3|-1\n1|4|-1\n3|5|-1\n4|6|-1\n6|5|-1\n2|7|-1\n7|8|-1\n"

func TestFigure2CountedByHand(t *testing.T) {
	prefixes := map[hlp.ASN]int{1: 1, 2: 1, 3: 1, 4: 1, 5: 10, 6: 1, 7: 1, 8: 1}
	r, err := churn.Run(t.Context(), load(t, figure2), churn.Options{Links: 100, Threshold: 2, Prefixes: prefixes})
	testenv.Check(t, err)
	f := r.Each[slices.IndexFunc(r.Each, func(f churn.Failure) bool { return f.Ends == [2]hlp.ASN{3, 5} })]
	// Only the path to E changes for a transit AS. BGP: C tells A; A tells B, C and D; B tells G; G tells H.
	// Hierarchy: C to A; A to C and D; D to F; F to E. Cone: C to A.
	got := []int64{f.BGP.Total(), f.BGPTotal, f.HLP[hlp.Hierarchy].Total(), f.HLP[hlp.Cone].Total()}
	if want := []int64{6, 60, 5, 1}; !slices.Equal(got, want) || f.Type != churn.MultihomedStub || f.ChurnRatio(hlp.Cone) != 60 {
		t.Errorf("got %v from %+v, want %v", got, f, want)
	}
	if r.Failures != 8 || r.PrefixMap.PerAS != 17.0/8 {
		t.Errorf("got %d failures and %+v", r.Failures, r.PrefixMap)
	}
}

func TestHidingStretchesAPathThatItKeepsInUse(t *testing.T) {
	// 5 reaches 9 through 1 or 2 at equal cost. When 1-9 fails, 1 goes on through 3, and may not say so.
	g := load(t, "1|9|-1\n1|3|-1\n3|9|-1\n2|9|-1\n1|5|-1\n2|5|-1\n5|6|-1\n")
	r, err := churn.Run(t.Context(), g, churn.Options{Links: 100, SweepLinks: 100, Threshold: 1, Sweep: []hlp.Threshold{0}})
	testenv.Check(t, err)
	for _, p := range r.Sweep {
		if stretched := p.Scope == hlp.Cone && p.Threshold == 1; (p.Stretch > 1) != stretched || (p.Longer > 0) != stretched || p.Stretch < 1 {
			t.Errorf("%v at threshold %d: a stretch of %v, on a share of %v", p.Scope, p.Threshold, p.Stretch, p.Longer)
		}
	}
}

func TestPathStudiesCountedByHand(t *testing.T) {
	// In a row of peers, the ends need three peering links to reach each other, and the middle two.
	r, err := churn.Run(t.Context(), load(t, "1|2|0\n2|3|0\n3|4|0\n"), churn.Options{Links: 1})
	testenv.Check(t, err)
	if want := []churn.PeeringLinks{{}, {AtMost: 1, Share: 1}, {AtMost: 2, Share: 1, ShareIndirect: 0.5}, {AtMost: 3, Share: 1, ShareIndirect: 1}}; !slices.Equal(r.PeeringLinks, want) {
		t.Errorf("k(D) is %v, want %v", r.PeeringLinks, want)
	}
	// In a triangle, each second route is one link longer than the direct one.
	r, err = churn.Run(t.Context(), load(t, "1|2|-1\n2|3|-1\n1|3|-1\n"), churn.Options{Links: 1})
	testenv.Check(t, err)
	if want := []churn.HopDifference{{}, {AtMost: 1, Share: 1}}; !slices.Equal(r.HopDifference, want) {
		t.Errorf("the differences are %v, want %v", r.HopDifference, want)
	}
}

func TestARunDependsOnlyOnItsSeed(t *testing.T) {
	run := func(seed uint64) *churn.Result {
		r, err := churn.Run(t.Context(), topology.Synthetic(500, 1), churn.Options{Links: 200, SweepLinks: 50, Seed: seed, Sweep: []hlp.Threshold{2}})
		testenv.Check(t, err)
		return r
	}
	if !reflect.DeepEqual(run(1), run(1)) || run(1).Cone == run(2).Cone {
		t.Error("equal seeds must give equal results, and others others")
	}
}
