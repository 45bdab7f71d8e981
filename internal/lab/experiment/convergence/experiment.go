// Package convergence is the experiment of section 3.1 of Schapira, Zhu and Rexford's paper on next-hop routing.
// A multi-homed stub announces a prefix, loses its link to one provider, and gets it back. The package counts what
// each AS goes through until BGP is quiet again, under each of the routers' ranking algorithms.
//
// Updates are delivered one by one in the order sent, with no MRAI. The algorithms of package rank make every choice.
// Import and export are redone here over flat state for a single prefix, so that the whole Internet fits;
// a test holds them to the routers' engines, update by update.
//
// The package imports hlp, rank and topology, and a limit from bgp/decision.
package convergence

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"

	"hlpr/hlp"
	"hlpr/hlp/rank"
	"hlpr/internal/lab/parallel"
	"hlpr/lab/topology"
)

// Options describes an experiment.
type Options struct {
	Stubs    int // how many take a turn as the origin; all that are multi-homed, if there are no more
	Seed     uint64
	Progress func(total int) // may be nil; it is called after each stub, from several goroutines
}

var algorithms = [protocols]rank.Algorithm{BGP: rank.Standard{}, PRR: rank.PreferRecent{}, NextHop: rank.NextHop{}}

// Run plays the three events for random stubs. Every protocol gets the same stubs and links.
// The HLP settings of the graph's ASes play no part.
func Run(ctx context.Context, g *topology.Graph, o Options) (*Result, error) {
	if o.Stubs < 1 {
		return nil, errors.New("at least one stub must announce a prefix")
	}
	l, err := newLayout(g)
	if err != nil {
		return nil, err
	}
	uplinks := l.pick(o.Stubs, o.Seed)
	if len(uplinks) == 0 {
		return nil, errors.New("the topology has no multi-homed stub: an AS with no customer, and two providers or more")
	}
	var total tally
	var adding sync.Mutex
	parallel.Each(ctx, len(uplinks), func() func(int) {
		n := newNetwork(l)
		return func(job int) {
			t := n.trial(uplinks[job])
			adding.Lock()
			total.add(t)
			adding.Unlock()
			if o.Progress != nil {
				o.Progress(len(uplinks))
			}
		}
	})
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	r := &Result{ASes: len(g.ASes), Links: len(g.Links), Origins: len(uplinks), Seed: o.Seed}
	for _, v := range l.vantage {
		if v == NonStubs {
			r.NonStubs++
		}
	}
	r.Distributions, r.Paths = total.summarize()
	return r, nil
}

// pick returns a random link to a provider for each of some random multi-homed stubs.
func (l *layout) pick(stubs int, seed uint64) (picked []portID) {
	random := rand.New(rand.NewPCG(seed, 4))
	for _, as := range random.Perm(len(l.vantage)) {
		if up := l.uplinks(topology.Node(as)); up != nil && len(picked) < stubs {
			picked = append(picked, up[random.IntN(len(up))])
		}
	}
	return picked
}

// trial plays the events at one link, under every protocol.
func (n *network) trial(uplink portID) *tally {
	t, origin := &tally{}, n.ports[n.ports[uplink].reverse].neighbor
	var underBGP [events][]hlp.Cost
	for p := range protocols {
		n.reset(algorithms[p])
		for e := range events {
			for n.start(e, uplink); len(n.queue) > 0; {
				n.deliver()
			}
			if p == BGP {
				underBGP[e] = make([]hlp.Cost, len(n.routers))
				for as := range n.routers {
					underBGP[e][as] = n.length(as)
				}
			}
			for as := range n.routers {
				if topology.Node(as) != origin {
					t[e][p].observe(n.vantage[as], n.routers[as].counts, n.length(as), underBGP[e][as])
				}
			}
		}
	}
	return t
}
