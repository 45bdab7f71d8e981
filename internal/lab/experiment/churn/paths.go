package churn

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"

	"hlpr/hlp"
	"hlpr/internal/lab/parallel"
)

// pathSample is how many destinations the studies of paths look at.
const pathSample = 1000

// HopDifference is a row of the paper's table 3: how much the second-best route differs in length from the best.
type HopDifference struct {
	AtMost int `json:"at_most"`
	// Share is of the pairs of a source and a destination that have a second route, through another neighbor.
	Share float64 `json:"share"`
}

// PeeringLinks is a row of the distribution of k(D), the most peering links on any route to a destination.
type PeeringLinks struct {
	AtMost int     `json:"at_most"`
	Share  float64 `json:"share"` // of destinations, under the default export rule
	// ShareIndirect is the same if peers passed routes on wherever that is the only way to the destination.
	ShareIndirect float64 `json:"share_indirect"`
}

type histogram []int

func (h *histogram) add(value, n int) {
	for len(*h) <= value {
		*h = append(*h, 0)
	}
	(*h)[value] += n
}

// upTo returns the share of the values that are at most limit.
func (h histogram) upTo(limit int) float64 {
	var part, all int
	for value, n := range h {
		all += n
		if value <= limit {
			part += n
		}
	}
	return float64(part) / float64(max(all, 1))
}

func (m *model) studyPaths(random *rand.Rand) (differences []HopDifference, peering []PeeringLinks) {
	dests := random.Perm(len(m.asn))[:min(pathSample, len(m.asn))]
	var mu sync.Mutex
	var difference, direct, indirect histogram
	parallel.Each(context.Background(), len(dests), func() func(int) {
		t := newTree(m)
		return func(i int) {
			t.aim(node(dests[i]))
			t.start(protocol{scope: hlp.Cone})
			found, k := t.compareRoutes()
			needed := max(k, m.peeringLinksNeeded(t.dest))
			mu.Lock()
			defer mu.Unlock()
			for value, n := range found {
				difference.add(value, n)
			}
			direct.add(k, 1)
			indirect.add(needed, 1)
		}
	})
	for value := range difference {
		differences = append(differences, HopDifference{value, difference.upTo(value)})
	}
	for value := range indirect {
		peering = append(peering, PeeringLinks{value, direct.upTo(value), indirect.upTo(value)})
	}
	return differences, peering
}

// compareRoutes looks at the routes of every AS, stubs too. It returns how the lengths of their best two
// differ, and the most peering links on a best one.
func (t *tree) compareRoutes() (differences histogram, k int) {
	var offers []route
	for v := range node(len(t.asn)) {
		offers = offers[:0]
		customerRoutes := 0
		for _, class := range [...]hlp.Relation{hlp.Customer, hlp.Peer, hlp.Provider} {
			offers = t.appendOffers(offers, v, class)
			if class == hlp.Customer {
				customerRoutes = len(offers)
			}
		}
		if v == t.dest || len(offers) == 0 {
			continue
		}
		best := t.takeBest(&offers, customerRoutes)
		if best.crossing != noLink {
			k = 1
		}
		if len(offers) > 0 {
			first, _ := t.length(best.via, v)
			second, _ := t.length(t.takeBest(&offers, customerRoutes-1).via, v)
			differences.add(max(first-second, second-first), 1)
		}
	}
	return differences, k
}

// appendOffers adds the routes that one class of neighbor offers an AS, except those that pass through it.
func (t *tree) appendOffers(offers []route, v node, class hlp.Relation) []route {
	for _, a := range t.neighbors(v, class) {
		if a.to >= t.transit && a.to != t.dest {
			continue
		}
		r := extend(t.states[a.to].toPeers, a)
		if class == hlp.Peer {
			r.crossing = a.link
		}
		if class == hlp.Provider {
			r = extend(t.states[a.to].toCustomers, a)
		}
		if r.cost != hlp.Infinite {
			if _, loops := t.length(a.to, v); !loops {
				offers = append(offers, r)
			}
		}
	}
	return offers
}

// takeBest removes the best of the offers, of which the first few are customer routes.
func (t *tree) takeBest(offers *[]route, customerRoutes int) route {
	among := *offers
	if customerRoutes > 0 {
		among = among[:customerRoutes]
	}
	at := 0
	for i := range among {
		if t.beats(&among[i], &among[at]) {
			at = i
		}
	}
	best := among[at]
	*offers = slices.Delete(*offers, at, at+1)
	return best
}

// length counts the links on an AS's route, and reports whether that passes through another.
func (t *tree) length(v, other node) (links int, through bool) {
	for ; v != t.dest; v = t.states[v].best.via {
		links, through = links+1, through || v == other
	}
	return links, through
}

// peeringLinksNeeded returns the most peering links that any AS needs on a way up, across and down to dest.
func (m *model) peeringLinksNeeded(dest node) (most int) {
	crossed, served := newBitset(node(len(m.asn))), newBitset(node(len(m.asn)))
	spread := func(from []node, seen bitset, along [][]arc, repeatedly bool) (found []node) {
		for i := 0; i < len(from); i++ {
			for _, a := range along[from[i]] {
				if !seen.has(a.to) {
					seen.add(a.to)
					found = append(found, a.to)
					if repeatedly {
						from = append(from, a.to)
					}
				}
			}
		}
		return found
	}
	crossed.add(dest)
	front := append(spread([]node{dest}, crossed, m.providers, true), dest)
	for k := 0; len(front) > 0; k++ {
		before := served.count()
		for _, v := range front {
			served.add(v)
		}
		spread(slices.Clone(front), served, m.customers, true)
		if served.count() > before {
			most = k
		}
		front = spread(front, crossed, m.peers, false)
	}
	return most
}
