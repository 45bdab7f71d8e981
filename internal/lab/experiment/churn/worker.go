package churn

import (
	"slices"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// A worker takes destinations one at a time. It keeps its own sums, so that cores do not contend for them.
type worker struct {
	*experiment
	tree     *tree
	sums     [][]Updates // by protocol, then position in the pass
	weighted []int64     // BGP's totals by the prefix map
	stretch  []stretchSum

	inUse    []int32
	rerouted [][]rerouted // for each link of the sweep, as BGP shows them
}

// A rerouted is an AS whose best route a failure changes, with its new cost when nothing is hidden.
type rerouted struct {
	node
	cost hlp.Cost
}

type stretchSum struct{ routes, longer, cost, best int64 }

func (s *stretchSum) add(more stretchSum) {
	s.routes, s.longer, s.cost, s.best = s.routes+more.routes, s.longer+more.longer, s.cost+more.cost, s.best+more.best
}

func (x *experiment) newWorker() *worker {
	w := &worker{experiment: x, tree: newTree(x.model), weighted: make([]int64, len(x.failed)), rerouted: make([][]rerouted, x.swept)}
	for range x.protocols {
		w.sums, w.stretch = append(w.sums, make([]Updates, len(x.failed))), append(w.stretch, stretchSum{})
	}
	return w
}

func (w *worker) destination(dest node) {
	t, prefixes := w.tree, int64(w.Prefixes[w.asn[dest]])
	t.aim(dest)
	for i := range w.rerouted {
		w.rerouted[i] = w.rerouted[i][:0]
	}
	for i, p := range w.protocols {
		links := len(w.tallies[i])
		if links == 0 {
			continue
		}
		// Under Cone a fresh start hides nothing, so BGP's serves for all thresholds.
		t.protocol = p
		if p.bgp || p.scope == hlp.Hierarchy {
			t.start(p)
			w.findLinksInUse(links)
		}
		for _, at := range w.inUse {
			if int(at) >= links {
				break
			}
			sent := t.fail(w.failed[at], w.tallies[i][at])
			w.sums[i][at].add(&sent)
			if p.bgp {
				w.weighted[at] += sent.Total() * prefixes
			}
			if int(at) < w.swept {
				w.measureStretch(i, at)
			}
			t.restore()
		}
	}
}

// findLinksInUse lists which of the first few failed links make a difference for this destination.
func (w *worker) findLinksInUse(links int) {
	w.inUse = w.inUse[:0]
	note := func(link topology.Edge) {
		if link != noLink && int(w.position[link]) < links {
			w.inUse = append(w.inUse, w.position[link])
		}
	}
	for v := range w.transit {
		s := &w.tree.states[v]
		note(s.best.link)
		if s.suggestedLink != s.best.link {
			note(s.suggestedLink)
		}
	}
	for at, list := range w.rerouted {
		if len(list) > 0 {
			w.inUse = append(w.inUse, int32(at))
		}
	}
	slices.Sort(w.inUse)
	w.inUse = slices.Compact(w.inUse)
}

func (w *worker) measureStretch(protocol int, at int32) {
	t := w.tree
	if t.bgp {
		for i := range t.saved {
			if v := t.saved[i].node; t.states[v].best.moved {
				w.rerouted[at] = append(w.rerouted[at], rerouted{v, t.states[v].best.cost})
			}
		}
		return
	}
	for _, source := range w.rerouted[at] {
		cost := t.trueCost(source.node)
		w.stretch[protocol].add(stretchSum{1, int64(min(cost-min(cost, source.cost), 1)), int64(cost), int64(source.cost)})
	}
}
