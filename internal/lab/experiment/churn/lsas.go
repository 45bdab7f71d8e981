package churn

import (
	"hlpr/hlp"
	"hlpr/lab/topology"
)

// scopes says whose links each transit AS floods: those of its cone upward, and those of its hierarchy
// downward. Only transit ASes have links to flood.
type scopes struct {
	cone, hierarchy []bitset
}

func newScopes(m *model) *scopes {
	s := &scopes{}
	for range m.transit {
		s.cone, s.hierarchy = append(s.cone, newBitset(m.transit)), append(s.hierarchy, newBitset(m.transit))
	}
	return s
}

func (s *scopes) compute(m *model, failed topology.Edge) *scopes {
	for v := m.transit - 1; v >= 0; v-- {
		clear(s.cone[v])
		s.cone[v].add(v)
		for _, c := range m.transitOnly(m.customers[v]) {
			if c.link != failed {
				s.cone[v].addAll(s.cone[c.to])
			}
		}
	}
	for v := range m.transit {
		copy(s.hierarchy[v], s.cone[v])
		for _, p := range m.providers[v] {
			if p.link != failed {
				s.hierarchy[v].addAll(s.hierarchy[p.to])
			}
		}
	}
	return s
}

// countLSAs tallies the LSAs of a failure under each scope: the link's own, and a withdrawal for every
// link that falls out of somebody's scope. The second scopes is scratch space.
func countLSAs(m *model, failed topology.Edge, before, scratch *scopes) (byScope [2]*tally) {
	byScope = [2]*tally{newTally(m), newTally(m)}
	if m.Links[failed].Peering {
		return byScope
	}
	provider, customer := m.ends(failed)
	after := before
	if customer < m.transit {
		after = scratch.compute(m, failed)
	}
	flood := func(into *tally, from node, to hlp.Relation, was, is bitset) {
		var own, dropped int64
		if is.has(provider) {
			own++
		}
		if after != before {
			for gone := range was.without(is) {
				dropped += int64(len(m.customers[gone]))
			}
		}
		if n := m.listeners(from, to, failed); own+dropped > 0 {
			into.senders[to].add(from)
			into.add(&Updates{LSAs: own * n, DroppedLinks: dropped * n})
		}
	}
	for v := range m.transit {
		for _, into := range byScope {
			flood(into, v, hlp.Provider, before.cone[v], after.cone[v])
		}
		flood(byScope[hlp.Hierarchy], v, hlp.Customer, before.hierarchy[v], after.hierarchy[v])
	}
	return byScope
}
