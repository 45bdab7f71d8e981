package sim_test

import (
	"cmp"
	"maps"
	"testing"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/lab/reference"
	"hlpr/internal/seeded"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

const cases = 400

func checkForwarding(tr trial) {
	ref := tr.reference()
	tr.eachPair(func(from, to topology.Node) {
		route, found := tr.Route(from, to)
		if !found {
			return
		}
		for _, link := range []topology.Edge{route.Link, route.Backup} {
			if link == sim.NoLink {
				continue
			}
			if _, err := tr.forward(ref, from, packet{to: to}, link); err != nil {
				tr.fail("from node %d to %d over link %d of %+v: %v", from, to, link, route, err)
			}
		}
	})
}

func TestNextHopsAndBackupsNeverLoopDeadEndOrMakeAValley(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) {
		run(t, features{hiding: true, indirect: true, routers: rapid.Bool().Draw(t, "routers")}, checkForwarding)
	})
}

func TestAProviderCycleCausesNeitherALoopNorEndlessUpdates(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) { run(t, features{hiding: true, indirect: true, cycles: true}, checkForwarding) })
}

func TestHidingNeverChangesWhoReachesWhom(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) {
		run(t, features{hiding: true}, func(tr trial) {
			ref := tr.reference()
			tr.eachPair(func(from, to topology.Node) {
				if _, found := tr.Route(from, to); found != ref.ValleyFree(from)[to] {
					t.Fatalf("node %d has a route to %d: %v\n%+v\ndown: %v", from, to, found, tr.graph, tr.down)
				}
			})
		})
	})
}

func checkRoutes(tr trial) {
	for to := range topology.Node(len(tr.graph.ASes)) {
		checkRoutesTo(tr, reference.Query{To: to})
	}
}

func checkRoutesTo(tr trial, q reference.Query) {
	routes, _ := tr.reference().Solve(q)
	for from, want := range routes {
		got, found := tr.Route(topology.Node(from), q.To)
		same := found == (want != nil)
		if same && found {
			same = uint64(got.Cost) == want.Cost && int(got.PeeringHops) == want.PeeringHops && int(got.BackupLevel) == want.BackupLevel &&
				got.Marks.Get().Communities == want.Communities && cmp.Or(got.Instead, got.Via) == tr.graph.ASes[want.Neighbor].ASN &&
				(got.Link == want.Link || tr.graph.ASes[from].RouterOf != "")
		}
		if !same {
			tr.fail("from node %d to %d: got %+v, want %+v", from, q.To, got, want)
		}
	}
}

func TestWithoutHidingEveryRouteIsThatOfTheReference(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) { run(t, features{indirect: true}, checkRoutes) })
}

func workingLinks(n *sim.Network, of topology.Node) map[hlp.Link]hlp.Cost {
	links := map[hlp.Link]hlp.Cost{}
	for link, lsa := range n.Links(of) {
		if lsa.Up() {
			links[link] = lsa.Cost
		}
	}
	return links
}

func TestEachASKnowsExactlyTheLinksInItsScope(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) {
		run(t, features{hiding: true}, func(tr trial) {
			for i := range tr.graph.ASes {
				as := topology.Node(i)
				if got, want := workingLinks(tr.Network, as), tr.reference().LinkState(as); !maps.Equal(got, want) {
					t.Fatalf("node %d knows %v, want %v\n%+v\ndown: %v", as, got, want, tr.graph, tr.down)
				}
			}
		})
	})
}

func TestWithoutHidingHistoryLeavesNoTrace(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) {
		run(t, features{indirect: true, cycles: rapid.Bool().Draw(t, "cycles")}, func(tr trial) {
			fresh := sim.New(tr.graph, evenDelay)
			for e, down := range tr.down {
				fresh.SetLink(e, !down)
			}
			settle(t, fresh)
			tr.eachPair(func(from, to topology.Node) {
				got, _ := tr.Route(from, to)
				if want, _ := fresh.Route(from, to); got != want {
					t.Fatalf("from node %d to %d: got %+v, but a fresh start gives %+v\n%+v\ndown: %v", from, to, got, want, tr.graph, tr.down)
				}
			})
		})
	})
}
