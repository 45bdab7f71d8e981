package rib_test

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/bgp/decision"
	"hlpr/hlp"
	"hlpr/internal/flat"
	"hlpr/internal/seeded"
	"hlpr/rib"
)

func neighbor(n int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("198.19.%d.2", n)) }

var universe = []netip.Prefix{
	netip.MustParsePrefix("198.18.0.0/16"), netip.MustParsePrefix("198.18.1.0/24"), netip.MustParsePrefix("198.18.2.0/24"),
	netip.MustParsePrefix("2001:db8::/32"), netip.MustParsePrefix("127.0.0.0/8"),
}

// A model is the inputs, and works out each entry from nothing.
type model struct {
	routes  map[hlp.ASN]hlp.Choice
	records map[hlp.ASN][]netip.Prefix
}

// Neighbor n is on interface n. Only the odd ones have an IPv6 next hop.
func adjacency(n int) hlp.Adjacency {
	adj := hlp.Adjacency{ASN: hlp.ASN(n), Interface: n, NextHop4: neighbor(n)}
	if n%2 == 1 {
		adj.NextHop6 = netip.MustParseAddr("fe80::2")
	}
	return adj
}

func (m model) interfaces() map[netip.Prefix]int {
	want := map[netip.Prefix]int{}
	origins := slices.SortedFunc(maps.Keys(m.routes), func(a, b hlp.ASN) int {
		rank := func(as hlp.ASN) []int { return []int{int(m.routes[as].Cost), int(m.routes[as].Via)} }
		return slices.Compare(rank(b), rank(a)) // the best comes last, and overwrites
	})
	for _, origin := range origins {
		for _, p := range m.records[origin] {
			if n := int(m.routes[origin].Via); !p.Addr().IsLoopback() && (p.Addr().Is4() || n%2 == 1) {
				want[p] = n
			}
		}
	}
	return want
}

func TestEachPrefixFollowsItsBestReachableOrigin(t *testing.T) {
	seeded.Check(t, 500, func(t *rapid.T) {
		r, m, got := rib.New(100, flat.NewMap[netip.Prefix, decision.Choice]()), model{map[hlp.ASN]hlp.Choice{}, map[hlp.ASN][]netip.Prefix{}}, map[netip.Prefix]int{}
		for n := 1; n <= 3; n++ {
			r.SetNeighbor(neighbor(n), adjacency(n))
		}
		origin := func() hlp.ASN { return hlp.ASN(rapid.IntRange(1, 4).Draw(t, "origin")) }
		settle := func(limit int) bool {
			return r.Settle(limit, func(p netip.Prefix, e rib.Entry) {
				got[p] = e.Primary.Interface
				if e == (rib.Entry{}) {
					delete(got, p)
				}
			})
		}
		t.Repeat(map[string]func(*rapid.T){
			"route": func(t *rapid.T) {
				as, n := origin(), rapid.IntRange(0, 3).Draw(t, "neighbor")
				delete(m.routes, as)
				if n > 0 {
					cost := hlp.Cost(rapid.IntRange(1, 3).Draw(t, "cost"))
					m.routes[as] = hlp.Choice{Route: hlp.Route{Session: hlp.Session{Neighbor: neighbor(n)}, Via: hlp.ASN(n), Cost: cost, Tag: hlp.ProviderFPV}, Backup: neighbor(1)}
				}
				r.Island.SetRoute(as, m.routes[as])
			},
			"record": func(t *rapid.T) {
				as := origin()
				m.records[as] = rapid.SliceOf(rapid.SampledFrom(universe)).Draw(t, "prefixes")
				packed, _ := hlp.PrefixesOf(m.records[as]...)
				r.SetStatement(as, hlp.Statement{Prefixes: packed})
			},
			"a little work": func(*rapid.T) { settle(1) },
			"all the work": func(t *rapid.T) {
				if settle(1000) || !maps.Equal(got, m.interfaces()) {
					t.Fatalf("the entries lead to %v, want %v", got, m.interfaces())
				}
			},
		})
	})
}

func TestAGatewayIsLostOnlyWithItsLastSession(t *testing.T) {
	r, second := rib.New(100, flat.NewMap[netip.Prefix, decision.Choice]()), netip.MustParseAddr("2001:db8::2")
	r.SetNeighbor(neighbor(2), adjacency(2))
	r.SetNeighbor(second, adjacency(2))
	r.SetNeighbor(neighbor(2), hlp.Adjacency{})
	if len(r.Lost()) != 0 {
		t.Errorf("lost: %v", r.Lost())
	}
	r.SetNeighbor(second, hlp.Adjacency{})
	if !r.Lost()[rib.Gateway{Addr: neighbor(2), Interface: 2}] {
		t.Errorf("lost: %v", r.Lost())
	}
}
