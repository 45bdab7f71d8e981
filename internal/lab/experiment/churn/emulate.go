// Package churn is the route-update emulator of the HLP paper's section 4.1.1. It fails links one at a
// time, and counts the updates that BGP and HLP need to get from the stable state before to the one after.
//
// It keeps no table of all routes. It takes one destination at a time, computes every AS's route to it,
// and then fails just the links that those routes use, undoing each failure after it. So its memory
// does not grow with the square of the graph, and it holds the whole Internet.
//
// The package imports hlp and topology. It shares no logic with the engines; tests compare the two.
package churn

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"

	"hlpr/hlp"
	"hlpr/internal/lab/parallel"
	"hlpr/lab/topology"
)

// Options describes an experiment.
type Options struct {
	Links      int // how many to fail; all of them, if there are no more
	Seed       uint64
	Threshold  hlp.Threshold
	Sweep      []hlp.Threshold // further thresholds to compare
	SweepLinks int             // on how many of the links
	Prefixes   map[hlp.ASN]int // how many each AS originates; one each if nil
	Progress   func(total int) // may be nil; it is called after each destination, from several goroutines
}

// tallyMemory bounds the memory for tallies. More links than fit are failed in several passes.
const tallyMemory = 1 << 30

// An experiment is the work of one Run.
type experiment struct {
	*model
	Options
	protocols []protocol // BGP first, and those that share a fresh start next to each other
	stretch   []stretchSum
	total     int

	// The present pass:
	failed   []topology.Edge
	position []int32    // of each link in failed; beyond its end for the others
	swept    int        // how many of them, from the first, are part of the sweep
	tallies  [][]*tally // by protocol, then position
}

// Run fails links of a graph. The settings of its ASes play no part.
func Run(ctx context.Context, g *topology.Graph, o Options) (*Result, error) {
	if !g.IsPlain() {
		return nil, errors.New("the emulator knows no policy but the relations, and one router for each AS; hlpr sim run knows them all")
	}
	m, err := newModel(g)
	if err != nil {
		return nil, err
	}
	if o.Links < 1 || o.SweepLinks < 0 || len(g.Links) == 0 {
		return nil, errors.New("at least one link must be failed")
	}
	o.Links = min(o.Links, len(g.Links))
	o.SweepLinks = min(max(o.SweepLinks, 1), o.Links)
	x := &experiment{model: m, Options: o, protocols: []protocol{{bgp: true, scope: hlp.Cone}}}
	for _, scope := range []hlp.Scope{hlp.Cone, hlp.Hierarchy} {
		for _, threshold := range slices.Compact(slices.Sorted(slices.Values(append([]hlp.Threshold{o.Threshold}, o.Sweep...)))) {
			x.protocols = append(x.protocols, protocol{scope: scope, threshold: threshold})
		}
	}
	x.stretch = make([]stretchSum, len(x.protocols))

	random := rand.New(rand.NewPCG(o.Seed, 0))
	perPass := max(1, tallyMemory/(len(x.protocols)*(3*int(m.transit)/8+200+50*runtime.GOMAXPROCS(0))))
	x.total = (o.Links + perPass - 1) / perPass * len(g.ASes)
	var counts []linkCounts
	for links := range slices.Chunk(random.Perm(len(g.Links))[:o.Links], perPass) {
		x.prepare(ctx, links, min(max(o.SweepLinks-len(counts), 0), len(links)))
		counts = append(counts, x.pass(ctx)...)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
	}
	result := x.summarize(counts)
	result.HopDifference, result.PeeringLinks = m.studyPaths(rand.New(rand.NewPCG(o.Seed, 1)))
	return result, nil
}

// prepare starts the tallies of a pass with their LSAs.
func (x *experiment) prepare(ctx context.Context, links []int, swept int) {
	x.failed, x.swept, x.position = nil, swept, slices.Repeat([]int32{math.MaxInt32}, len(x.Graph.Links))
	for at, link := range links {
		x.failed, x.position[link] = append(x.failed, topology.Edge(link)), int32(at)
	}
	x.tallies = nil
	for _, p := range x.protocols {
		n := swept
		if p.bgp || p.threshold == x.Threshold {
			n = len(links)
		}
		x.tallies = append(x.tallies, make([]*tally, n))
	}

	before := newScopes(x.model).compute(x.model, noLink)
	parallel.Each(ctx, len(links), func() func(int) {
		scratch := newScopes(x.model)
		return func(at int) {
			lsas := countLSAs(x.model, x.failed[at], before, scratch)
			for i, p := range x.protocols {
				if at >= len(x.tallies[i]) {
					continue
				}
				t := newTally(x.model)
				x.tallies[i][at] = t
				if !p.bgp {
					t.Updates = lsas[p.scope].Updates
					for class, senders := range lsas[p.scope].senders {
						copy(t.senders[class], senders)
					}
				}
			}
		}
	})
}

type linkCounts struct {
	link       topology.Edge
	byProtocol []Count
	weighted   int64 // BGP's total by the prefix map
}

func (x *experiment) pass(ctx context.Context) []linkCounts {
	var mu sync.Mutex
	var workers []*worker
	parallel.Each(ctx, len(x.asn), func() func(int) {
		w := x.newWorker()
		mu.Lock()
		defer mu.Unlock()
		workers = append(workers, w)
		return func(dest int) {
			w.destination(node(dest))
			if x.Progress != nil {
				x.Progress(x.total)
			}
		}
	})
	for _, w := range workers {
		for i, sum := range w.stretch {
			x.stretch[i].add(sum)
		}
	}

	counts := make([]linkCounts, len(x.failed))
	parallel.Each(ctx, len(counts), func() func(int) {
		return func(at int) {
			c := linkCounts{link: x.failed[at], byProtocol: make([]Count, len(x.protocols))}
			for i, tallies := range x.tallies {
				if at < len(tallies) {
					c.byProtocol[i] = Count{tallies[at].Updates, tallies[at].reached(x.model, c.link)}
				}
			}
			for _, w := range workers {
				c.weighted += w.weighted[at]
				for i := range c.byProtocol {
					c.byProtocol[i].add(&w.sums[i][at])
				}
			}
			counts[at] = c
		}
	})
	return counts
}
