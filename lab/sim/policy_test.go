package sim_test

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/lab/reference"
	"hlpr/internal/seeded"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

// These are the invariants under policy, and with several routers in an AS.

// checkPrefixes sends a packet to each prefix from each router that has a route for it.
func checkPrefixes(tr trial, crossed func(packet, topology.Port)) {
	ref := tr.reference()
	tr.eachPair(func(from, to topology.Node) {
		for _, prefix := range tr.graph.Prefixes(to) {
			route, found := tr.PrefixRoute(from, to, prefix)
			if !found {
				continue
			}
			way, err := tr.forward(ref, from, packet{to, prefix}, route.Link)
			if err != nil {
				tr.fail("from node %d to %v of node %d: %v", from, prefix, to, err)
			}
			for _, p := range way {
				crossed(packet{to, prefix}, p)
			}
		}
	})
}

func TestUnderAnyPolicyNextHopsNeverLoopOrDeadEnd(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		with := everything
		with.cycles, with.routers = rapid.IntRange(0, 4).Draw(t, "cycles") == 0, rapid.Bool().Draw(t, "routers")
		with.routers = with.routers && !with.cycles
		run(t, with, func(tr trial) { checkPrefixes(tr, func(packet, topology.Port) {}) })
	})
}

func TestAFilteredPrefixNeverCrossesTheLinkAndTakesAnyOtherWay(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		run(t, features{hiding: true, routers: true, prefixFilters: true}, func(tr trial) {
			checkPrefixes(tr, func(p packet, out topology.Port) {
				near, far := tr.graph.ASes[tr.graph.Links[out.Link].Ends[out.End]], tr.graph.ASes[out.Neighbor]
				imported := near.Policy.Import.Apply(&policy.Route{Prefix: p.prefix, From: policy.Neighbor{ASN: far.ASN, Relation: out.Relation}})
				exported := far.Policy.Export.Apply(&policy.Route{Prefix: p.prefix, To: policy.Neighbor{ASN: near.ASN, Relation: out.Relation.Reverse()}})
				if imported.Action == policy.Reject || exported.Action == policy.Reject {
					tr.fail("packets for %v cross link %d", p.prefix, out.Link)
				}
			})
			for to := range topology.Node(len(tr.graph.ASes)) {
				routes, _ := tr.reference().Solve(reference.Query{To: to, Prefix: topology.Prefix4(to)})
				for from, want := range routes {
					if _, found := tr.PrefixRoute(topology.Node(from), to, topology.Prefix4(to)); found != (want != nil) {
						tr.fail("node %d has a route to %v: %v", from, topology.Prefix4(to), found)
					}
				}
			}
		})
	})
}

// A dispute needs both a route that is passed on against the export rule, and a preference.
func TestWithoutADisputePolicyHasOneOutcomeWhateverTheHistory(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) {
		passing := rapid.Bool().Draw(t, "passing")
		with := features{routers: rapid.Bool().Draw(t, "routers"), backups: true, filters: true, preferring: !passing, passing: passing, indirect: passing}
		run(t, with, func(tr trial) {
			checkRoutes(tr)
			for node := range topology.Node(len(tr.graph.ASes)) {
				if damped := tr.Damped(node); len(damped) > 0 {
					tr.fail("node %d takes %v to oscillate", node, damped)
				}
			}
		})
	})
}

func TestAnyOutcomeOfADisputeIsStable(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		run(t, features{backups: true, filters: true, preferring: true, passing: true, indirect: true}, func(tr trial) {
			damped := map[hlp.ASN]bool{}
			for node := range topology.Node(len(tr.graph.ASes)) {
				for dest := range tr.Damped(node) {
					damped[dest] = true
				}
			}
			for to := range topology.Node(len(tr.graph.ASes)) {
				q := reference.Query{To: to, Start: func(from topology.Node) topology.Edge {
					if route, found := tr.Route(from, to); found {
						return route.Link
					}
					return sim.NoLink
				}}
				if _, settles := tr.reference().Solve(reference.Query{To: to}); !damped[tr.graph.ASes[to].ASN] {
					checkRoutesTo(tr, q)
				} else if settles {
					tr.Logf("%v is damped, though one order of messages lets it settle", tr.graph.ASes[to].ASN)
				}
			}
		})
	})
}

func TestSteeringSendsNoUpdateAndKeepsCustomerRoutes(t *testing.T) {
	steered := 0
	seeded.Check(t, cases/2, func(t *rapid.T) {
		run(t, features{hiding: true, steering: true}, func(tr trial) {
			tr.eachPair(func(from, to topology.Node) {
				whole, _ := tr.Route(from, to)
				part, _ := tr.PrefixRoute(from, to, topology.Prefix4(to))
				if (whole.Tag.Kind() == hlp.Customer) != (part.Tag.Kind() == hlp.Customer) || whole.Exists() != part.Exists() {
					tr.fail("node %d reaches node %d by %+v, but its prefix by %+v", from, to, whole, part)
				} else if whole.Link != part.Link {
					steered++
				}
			})
			for node := range topology.Node(len(tr.graph.ASes)) {
				for class := hlp.Customers; class < hlp.Mates; class <<= 1 {
					for dest, fpv := range tr.Told(node, class) {
						if fpv.Marks != (hlp.Marks{}) || class == hlp.Providers {
							tr.fail("node %d tells its %v %+v of %v", node, class, fpv, dest)
						}
					}
				}
			}
		})
	})
	if steered == 0 {
		t.Error("no prefix was ever steered")
	}
}

// toldBy returns all that a router tells the classes of which it has a neighbor, without sequence numbers.
func (tr trial) toldBy(router topology.Node) (links map[hlp.Link]hlp.LSA, fpvs map[hlp.Audience]map[hlp.ASN]hlp.FPV) {
	links, fpvs = map[hlp.Link]hlp.LSA{}, map[hlp.Audience]map[hlp.ASN]hlp.FPV{}
	for link, flooded := range tr.Links(router) {
		flooded.Sequence = 0
		if flooded.Up() {
			links[link] = flooded.LSA
		}
	}
	for _, p := range tr.graph.Ports()[router] {
		if class := hlp.AudienceOf(p.Relation, tr.graph.Links[p.Link].Indirect[p.End]); class != hlp.Mates && !tr.down[p.Link] {
			fpvs[class] = maps.Collect(tr.Told(router, class))
		}
	}
	return links, fpvs
}

func TestTheRoutersOfAGroupSayTheSameAndHideTheSame(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		run(t, features{hiding: true, indirect: true, routers: true, backups: true, preferring: true}, func(tr trial) {
			for router := range topology.Node(len(tr.graph.ASes)) {
				links, fpvs := tr.toldBy(router)
				for _, mate := range tr.reference().Part(router) {
					matesLinks, matesFPVs := tr.toldBy(mate)
					if !maps.Equal(links, matesLinks) {
						tr.fail("node %d floods %v, and node %d floods %v", router, links, mate, matesLinks)
					}
					for class, told := range fpvs {
						if theirs, shared := matesFPVs[class]; shared && !maps.Equal(told, theirs) {
							tr.fail("node %d tells its %v %v, and node %d tells them %v", router, class, told, mate, theirs)
						}
					}
				}
			}
		})
	})
}

func TestEachRouterTakesTheNearestOfEqualExits(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		run(t, features{routers: true}, func(tr trial) {
			tr.eachPair(func(from, to topology.Node) {
				inner := tr.innerRoutes(from)
				distance := func(exit topology.Edge) hlp.Cost {
					ends := tr.graph.Links[exit].Ends
					return inner[ends[0]].Distance + inner[ends[1]].Distance
				}
				route, _ := tr.Route(from, to)
				for _, mate := range slices.Sorted(maps.Keys(inner)) {
					if theirs, found := tr.PrefixRoute(mate, to, netip.Prefix{}); found && distance(theirs.Link) < distance(route.Link) {
						tr.fail("node %d reaches node %d by link %d, and link %d of node %d is nearer", from, to, route.Link, theirs.Link, mate)
					}
				}
			})
		})
	})
}
