package sim_test

import (
	"fmt"
	"math/rand/v2"
	"time"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/reference"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

// features says what a random network may contain.
type features struct{ hiding, indirect, cycles bool }

func drawGraph(t *rapid.T, with features) *topology.Graph {
	g := &topology.Graph{}
	size := rapid.IntRange(2, 14).Draw(t, "size")
	asns := make([]hlp.ASN, size)
	for i := range asns {
		asns[i] = hlp.ASN(i + 1)
	}
	scopes := rapid.SampledFrom([][]hlp.Scope{{hlp.Hierarchy}, {hlp.Cone}, {hlp.Hierarchy, hlp.Hierarchy, hlp.Cone}}).Draw(t, "scopes")
	for _, asn := range rapid.Permutation(asns).Draw(t, "asns") {
		as := topology.AS{Name: asn.String(), ASN: asn, Scope: rapid.SampledFrom(scopes).Draw(t, "scope")}
		if with.hiding {
			as.Threshold = rapid.SampledFrom([]hlp.Threshold{2, 0, 1, 5, hlp.Unlimited}).Draw(t, "threshold")
		}
		as.OutageHold = rapid.SampledFrom([]time.Duration{0, 0, 100 * time.Millisecond, time.Second}).Draw(t, "hold")
		g.ASes = append(g.ASes, as)
	}

	// rapid favours small numbers, which would leave most ASes without a link.
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "wiring"), 0))
	first := map[[2]topology.Node]topology.Link{}
	for range size + random.IntN(2*size) {
		a, b := topology.Node(random.IntN(size)), topology.Node(random.IntN(size))
		if a == b {
			continue
		}
		pair := [2]topology.Node{min(a, b), max(a, b)}
		link, parallel := first[pair]
		if !parallel {
			link = topology.Link{Ends: pair, Peering: random.IntN(3) == 0}
			if with.cycles {
				link.Ends = [2]topology.Node{a, b}
			}
			first[pair] = link
		}
		link.Cost = hlp.Cost(1 + random.IntN(4))
		if with.indirect && link.Peering {
			link.Indirect = [2]bool{random.IntN(4) > 0, random.IntN(4) > 0}
		}
		g.Links = append(g.Links, link)
	}
	if len(g.Links) == 0 {
		t.Skip("no link")
	}
	return g
}

// A trial is a random network that suffers random events, with messages in random order.
type trial struct {
	*rapid.T
	*sim.Network
	graph *topology.Graph
	down  map[topology.Edge]bool
}

// run calls check each time that the network has gone quiet.
func run(t *rapid.T, with features, check func(trial)) {
	g := drawGraph(t, with)
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "delays"), 0))
	delay := func(topology.Edge) time.Duration { return time.Millisecond << random.IntN(8) }
	tr := trial{t, sim.New(g, delay), g, map[topology.Edge]bool{}}
	for range 4 {
		for range rapid.IntRange(0, 4).Draw(t, "events") {
			tr.Run(time.Duration(random.IntN(200)) * time.Millisecond) // events overlap
			e := topology.Edge(random.IntN(len(g.Links)))
			if random.IntN(4) == 0 {
				g.Links[e].Cost = hlp.Cost(1 + random.IntN(9))
				tr.SetCost(e, g.Links[e].Cost)
			} else {
				tr.down[e] = !tr.down[e]
				tr.SetLink(e, !tr.down[e])
			}
		}
		if !tr.Run(time.Minute) {
			t.Fatalf("the updates do not end in %+v", g)
		}
		check(tr)
	}
}

func (tr trial) reference() reference.Network { return reference.New(tr.graph, tr.down) }

func (tr trial) eachPair(visit func(from, to topology.Node)) {
	for from := range tr.graph.ASes {
		for to := range tr.graph.ASes {
			if from != to {
				visit(topology.Node(from), topology.Node(to))
			}
		}
	}
}

// forward follows next hops from an AS that sends on a given link. It is an error if the packet
// returns to an AS, meets a dead end, or is carried against policy.
func (tr trial) forward(ref reference.Network, from, to topology.Node, link topology.Edge) error {
	visited := map[topology.Node]bool{}
	in := topology.Port{Relation: hlp.Provider}
	for at := from; ; {
		out, works := ref.Port(at, link)
		switch {
		case !works:
			return fmt.Errorf("node %d uses link %d, which is down", at, link)
		case !ref.MayPass(out, in):
			return fmt.Errorf("node %d makes a valley", at)
		case visited[at]:
			return fmt.Errorf("the packet returns to node %d", at)
		case out.Neighbor == to:
			return nil
		}
		visited[at] = true
		at, in = out.Neighbor, out
		next, found := tr.Route(at, to)
		if !found {
			return fmt.Errorf("node %d is a dead end", at)
		}
		link = next.Link
	}
}
