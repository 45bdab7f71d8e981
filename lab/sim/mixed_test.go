package sim_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/lab/reference"
	"hlpr/internal/seeded"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

// These are the invariants of networks that speak BGP, or both protocols.

// travel follows a packet for the IPv4 prefix of a node, and returns the links between ASes on its way.
// It may meet a router without a route; that it returns to one, or makes a valley, is an error.
func (tr trial) travel(ref reference.Network, from, to topology.Node) (way []topology.Port, arrived bool, err error) {
	visited := map[topology.Node]bool{}
	in := topology.Port{Relation: hlp.Provider}
	for at := from; tr.graph.ASes[at].ASN != tr.graph.ASes[to].ASN; {
		hops := tr.NextHops(at, to, topology.Prefix4(to), 0)
		if hops == nil {
			return way, false, nil
		}
		hop := hops[0]
		out, works := tr.portFor(ref, at, hop)
		switch {
		case !works:
			return nil, false, fmt.Errorf("node %d uses %+v, which is down or out of its reach", at, hop)
		case visited[at]:
			return nil, false, fmt.Errorf("the packet returns to node %d", at)
		case out.Relation == hlp.Internal:
		case !ref.MayPass(out, in):
			return nil, false, fmt.Errorf("node %d makes a valley", at)
		default:
			in, way = out, append(way, out)
		}
		visited[at], at = true, out.Neighbor
	}
	return way, true, nil
}

func (tr trial) portFor(ref reference.Network, at topology.Node, hop sim.Hop) (out topology.Port, works bool) {
	if hop.Exit == sim.NoLink {
		route, joined := tr.innerRoutes(at)[hop.Mate]
		return route.Port, joined
	}
	out, works = ref.Port(at, hop.Exit)
	if works {
		return out, true
	}
	return tr.towardExit(at, hop.Exit)
}

func (tr trial) eachJourney(visit func(from, to topology.Node, way []topology.Port, arrived bool)) {
	ref := tr.reference()
	tr.eachPair(func(from, to topology.Node) {
		way, arrived, err := tr.travel(ref, from, to)
		if err != nil {
			tr.fail("from node %d to %d: %v", from, to, err)
		}
		visit(from, to, way, arrived)
	})
}

// reenters reports whether the reference's way from a router comes back to an AS that it has left.
func (tr trial) reenters(routes []*reference.Route, from topology.Node) bool {
	left := map[hlp.ASN]bool{}
	for at := from; routes[at] != nil; at = routes[at].Neighbor {
		left[tr.graph.ASes[at].ASN] = true
		if left[tr.graph.ASes[routes[at].Neighbor].ASN] {
			return true
		}
	}
	return false
}

func TestBGPAloneGivesTheReferencesReachabilityAndCosts(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		run(t, features{protocols: []string{"bgp"}, routers: rapid.Bool().Draw(t, "routers")}, func(tr trial) {
			routes := map[topology.Node][]*reference.Route{}
			tr.eachJourney(func(from, to topology.Node, way []topology.Port, arrived bool) {
				if routes[to] == nil {
					routes[to] = tr.reference().RoutesTo(to)
				}
				if tr.reenters(routes[to], from) {
					return // a partitioned AS can be crossed twice in HLP, but BGP takes that for a loop
				}
				var cost uint64
				for _, p := range way {
					cost += uint64(tr.graph.Links[p.Link].Cost)
				}
				if want := routes[to][from]; arrived != (want != nil) || !arrived && way != nil || arrived && cost != want.Cost {
					tr.fail("from node %d to %d: the way is %+v at cost %d, want %+v", from, to, way, cost, want)
				}
			})
		})
	})
}

func TestInAMixedNetworkNoPacketLoopsOrMakesAValley(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		with := features{
			protocols: []string{"hlp", "hlp", "bgp", "both"}, hiding: true, backups: true, filters: true, prefixFilters: true,
			routers: rapid.Bool().Draw(t, "routers"),
		}
		run(t, with, func(tr trial) {
			tr.eachJourney(func(from, to topology.Node, way []topology.Port, arrived bool) {
				if !arrived && !slices.ContainsFunc(tr.graph.ASes, func(as topology.AS) bool { return as.DefaultRoute }) && way != nil {
					tr.fail("from node %d to %d: a dead end after %+v, and no default route", from, to, way)
				}
			})
		})
	})
}

func TestABorderAdvertisesTheWayThatPacketsTakeToItsCustomers(t *testing.T) {
	rebuilt := 0
	seeded.Check(t, cases/2, func(t *rapid.T) {
		run(t, features{protocols: []string{"hlp", "hlp", "bgp"}, hiding: true}, func(tr trial) {
			ports := tr.graph.Ports()
			tr.eachJourney(func(from, to topology.Node, way []topology.Port, arrived bool) {
				if !arrived || slices.ContainsFunc(way, func(p topology.Port) bool { return p.Relation != hlp.Customer || tr.graph.Links[p.Link].BGP }) {
					return
				}
				want := []hlp.ASN{tr.graph.ASes[from].ASN}
				for _, p := range way {
					want = append(want, tr.graph.ASes[p.Neighbor].ASN)
				}
				for _, p := range ports[from] {
					got := slices.Compact(slices.Collect(tr.Advertised(from, p.Link, topology.Prefix4(to)).ASes()))
					if !tr.graph.Links[p.Link].BGP || tr.down[p.Link] || slices.Contains(want, tr.graph.ASes[p.Neighbor].ASN) {
						continue
					}
					rebuilt++
					if !slices.Equal(got, want) {
						tr.fail("node %d advertises node %d on link %d with the path %v, want %v", from, to, p.Link, got, want)
					}
				}
			})
		})
	})
	if rebuilt == 0 {
		t.Error("no path was ever rebuilt")
	}
}
