package convergence

import "hlpr/hlp"

// A tally holds only whole numbers, so the order in which trials end changes no result.
type tally [events][protocols]outcome

type outcome struct {
	counts [vantages][metrics]histogram
	paths  pathSums
}

// A histogram counts observations: one AS in one trial.
type histogram struct {
	byValue               []int64
	rerouted, reroutedSum int64 // how many had a routing change, and the sum of their values
}

type pathSums struct {
	routes, longer   int64
	length, underBGP int64
	mostExtra        hlp.Cost
}

func (o *outcome) observe(v Vantage, counts [metrics]int32, length, underBGP hlp.Cost) {
	for m, value := range counts {
		h := &o.counts[v][m]
		h.count(int(value), 1)
		if counts[RoutingChanges] > 0 {
			h.rerouted++
			h.reroutedSum += int64(value)
		}
	}
	if length == 0 { // who has a route follows from the export rule alone, so BGP has none either
		return
	}
	one := pathSums{routes: 1, length: int64(length), underBGP: int64(underBGP)}
	if length > underBGP {
		one.longer, one.mostExtra = 1, length-underBGP
	}
	o.paths.add(one)
}

func (h *histogram) count(value int, times int64) {
	for len(h.byValue) <= value {
		h.byValue = append(h.byValue, 0)
	}
	h.byValue[value] += times
}

func (h *histogram) add(other *histogram) {
	for value, times := range other.byValue {
		h.count(value, times)
	}
	h.rerouted += other.rerouted
	h.reroutedSum += other.reroutedSum
}

func (s *pathSums) add(other pathSums) {
	s.routes += other.routes
	s.longer += other.longer
	s.length += other.length
	s.underBGP += other.underBGP
	s.mostExtra = max(s.mostExtra, other.mostExtra)
}

func (t *tally) add(other *tally) {
	for e := range events {
		for p := range protocols {
			t[e][p].paths.add(other[e][p].paths)
			for v := range vantages {
				for m := range metrics {
					t[e][p].counts[v][m].add(&other[e][p].counts[v][m])
				}
			}
		}
	}
}
