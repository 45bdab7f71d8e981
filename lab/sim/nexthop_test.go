package sim_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/lab/reference"
	"hlpr/internal/seeded"
	"hlpr/internal/testenv"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

// These are the invariants of next-hop routing. Every run also fails if the updates do not end.

var (
	nextHop       = policy.Decision{Algorithm: policy.NextHop}
	multipath     = policy.Decision{Algorithm: policy.NextHop, Multipath: policy.MaxMultipath}
	allAlgorithms = []policy.Decision{multipath, nextHop, {Algorithm: policy.NextHop, Multipath: 2}, {}, {PreferRecent: true}}
)

func drawOneProtocol(t *rapid.T) []string {
	return []string{rapid.SampledFrom([]string{"hlp", "bgp"}).Draw(t, "protocol")}
}

// A survey follows every way that packets for one prefix can take.
type survey struct {
	trial
	ref      reference.Network
	to       topology.Node
	deadEnds bool // are allowed
	onWay    map[topology.Node]bool
	sound    map[topology.Port]bool
}

// follow is given the link on which the packet has come into the AS, and the AS that has just handed it over.
func (s *survey) follow(at topology.Node, in topology.Port, sender hlp.ASN) error {
	if s.graph.ASes[at].ASN == s.graph.ASes[s.to].ASN || sender != 0 && s.sound[in] {
		return nil
	} else if s.onWay[at] {
		return fmt.Errorf("the packet returns to node %d", at)
	}
	hops := s.NextHops(at, s.to, topology.Prefix4(s.to), sender)
	if hops == nil && len(s.onWay) > 0 && !s.deadEnds {
		return fmt.Errorf("node %d is a dead end", at)
	}
	s.onWay[at] = true
	defer delete(s.onWay, at)
	for _, hop := range hops {
		var err error
		switch out, works := s.portFor(s.ref, at, hop); {
		case !works:
			err = fmt.Errorf("%+v is down or out of reach", hop)
		case out.Relation == hlp.Internal:
			err = s.follow(out.Neighbor, in, 0)
		case !s.ref.MayPass(out, in) && !s.mayMakeAValley(out, in, s.to):
			err = fmt.Errorf("link %d makes a valley", out.Link)
		default:
			err = s.follow(out.Neighbor, out, s.graph.ASes[at].ASN)
		}
		if err != nil {
			return fmt.Errorf("%d -> %w", at, err)
		}
	}
	s.sound[in] = s.sound[in] || sender != 0
	return nil
}

func checkEveryWay(tr trial) {
	defaults := slices.ContainsFunc(tr.graph.ASes, func(as topology.AS) bool { return as.DefaultRoute })
	for to := range topology.Node(len(tr.graph.ASes)) {
		s := survey{tr, tr.reference(), to, defaults, map[topology.Node]bool{}, map[topology.Port]bool{}}
		for from := range topology.Node(len(tr.graph.ASes)) {
			if err := s.follow(from, topology.Port{Relation: hlp.Provider}, 0); err != nil {
				tr.fail("to node %d: %v", to, err)
			}
		}
	}
}

func TestUnderAnyRankingsNoWayLoopsOrDeadEnds(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) {
		run(t, features{
			protocols:  rapid.SampledFrom([][]string{{"hlp"}, {"bgp"}, {"hlp", "hlp", "bgp", "both"}}).Draw(t, "protocols"),
			algorithms: rapid.SampledFrom([][]policy.Decision{{multipath}, {nextHop}, allAlgorithms}).Draw(t, "algorithms"),
			routers:    rapid.Bool().Draw(t, "routers"), backups: rapid.Bool().Draw(t, "backups"),
			hiding: true, ranking: true, rankings: true, probes: true, steering: true, prefixFilters: true,
		}, checkEveryWay)
	})
}

func TestNextHopRoutingIsSoundBesideEveryOtherPolicy(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		with := everything
		with.algorithms, with.rankings, with.probes, with.routers = allAlgorithms, true, true, rapid.Bool().Draw(t, "routers")
		run(t, with, checkEveryWay)
	})
}

func TestUnderNextHopRoutingNoBackupSendsAPacketBack(t *testing.T) {
	seeded.Check(t, cases/2, func(t *rapid.T) {
		with := features{algorithms: allAlgorithms, hiding: true, indirect: true, routers: true, ranking: true, rankings: true, probes: true}
		run(t, with, checkForwarding)
	})
}

// offers returns the links on which a node is offered a route, going by the graph alone.
func (tr trial) offers(at, to topology.Node) (offers []topology.Port) {
	ports := tr.graph.Ports()
	var below func(topology.Node) bool
	below = func(node topology.Node) bool {
		return node == to || slices.ContainsFunc(ports[node], func(p topology.Port) bool {
			return p.Relation == hlp.Customer && !tr.down[p.Link] && below(p.Neighbor)
		})
	}
	for _, p := range ports[at] {
		if !tr.down[p.Link] && (below(p.Neighbor) || p.Relation == hlp.Provider && tr.reference().ValleyFree(p.Neighbor)[to]) {
			offers = append(offers, p)
		}
	}
	return offers
}

// topRanked returns the links of the first rank: customers, then by preference, and then peers.
func (tr trial) topRanked(at, to topology.Node, offers []topology.Port) (top []topology.Edge) {
	preference := func(p topology.Port) hlp.Preference {
		from := policy.Neighbor{ASN: tr.graph.ASes[p.Neighbor].ASN, Relation: p.Relation}
		return tr.graph.ASes[at].Policy.Import.Apply(&policy.Route{From: from, Destination: tr.graph.ASes[to].ASN}).Preference
	}
	order := func(a, b topology.Port) int {
		return cmp.Or(cmp.Compare(min(a.Relation, hlp.Peer), min(b.Relation, hlp.Peer)), cmp.Compare(preference(b), preference(a)), cmp.Compare(a.Relation, b.Relation))
	}
	for _, p := range offers {
		if order(p, slices.MinFunc(offers, order)) == 0 {
			top = append(top, p.Link)
		}
	}
	return top
}

func (tr trial) exits(at, to topology.Node, sender hlp.ASN) (links []topology.Edge) {
	for _, hop := range tr.NextHops(at, to, topology.Prefix4(to), sender) {
		links = append(links, hop.Exit)
	}
	slices.Sort(links)
	return links
}

func TestEachASUsesExactlyItsBestRankedNeighbors(t *testing.T) {
	shared := 0
	seeded.Check(t, cases/2, func(t *rapid.T) {
		with := features{protocols: drawOneProtocol(t), algorithms: []policy.Decision{nextHop, multipath}, hiding: true, ranking: true, rankings: true}
		run(t, with, func(tr trial) {
			tr.eachPair(func(from, to topology.Node) {
				got, want := tr.exits(from, to, 0), tr.topRanked(from, to, tr.offers(from, to))
				one := tr.graph.ASes[from].Policy.Decision == nextHop && len(got) == 1 && slices.Contains(want, got[0])
				shared += max(len(got)-1, 0)
				if !one && !slices.Equal(got, want) {
					tr.fail("node %d reaches node %d by the links %v, and its best are %v", from, to, got, want)
				}
			})
		})
	})
	if shared == 0 {
		t.Error("no traffic was ever shared")
	}
}

// For a destination in the AS's own cone, the ranking also has to pass over routes that might lead back.
func TestACustomersPacketsFollowItsOwnRanking(t *testing.T) {
	differed := 0
	seeded.Check(t, cases/2, func(t *rapid.T) {
		with := features{protocols: drawOneProtocol(t), algorithms: []policy.Decision{nextHop, multipath}, hiding: true, ranking: true, rankings: true}
		run(t, with, func(tr trial) {
			ports := tr.graph.Ports()
			tr.eachPair(func(at, to topology.Node) {
				offers := tr.offers(at, to)
				for _, ranking := range tr.graph.ASes[at].Policy.Rankings {
					customer := func(p topology.Port) bool { return p.Relation == hlp.Customer }
					theirs := func(p topology.Port) bool {
						return customer(p) && !tr.down[p.Link] && tr.graph.ASes[p.Neighbor].ASN == ranking.For
					}
					if slices.ContainsFunc(offers, customer) || !slices.ContainsFunc(ports[at], theirs) {
						continue
					}
					got, own := tr.exits(at, to, ranking.For), tr.exits(at, to, 0)
					want := tr.firstOffered(ranking, offers)
					if want == nil && !slices.Equal(got, own) || want != nil && (len(got) != 1 || !slices.Contains(want, got[0])) {
						tr.fail("node %d sends the packets of %v for node %d by the links %v, want one of %v", at, ranking.For, to, got, want)
					} else if !slices.Equal(got, own) {
						differed++
					}
				}
			})
		})
	})
	if differed == 0 {
		t.Error("no ranking ever made a difference")
	}
}

func (tr trial) firstOffered(ranking policy.Ranking, offers []topology.Port) (links []topology.Edge) {
	for _, as := range ranking.Prefer {
		for _, p := range offers {
			if tr.graph.ASes[p.Neighbor].ASN == as {
				links = append(links, p.Link)
			}
		}
		if links != nil {
			break
		}
	}
	return links
}

// A link's cost is, in BGP, how often an AS repeats itself in the path. So lowering it shortens paths.
func TestAShortenedPathAttractsTrafficOnlyUnderTheStandardAlgorithm(t *testing.T) {
	moved := map[policy.Decision]int{}
	seeded.Check(t, cases/2, func(t *rapid.T) {
		algorithm := rapid.SampledFrom([]policy.Decision{nextHop, multipath, {}}).Draw(t, "algorithm")
		run(t, features{protocols: drawOneProtocol(t), algorithms: []policy.Decision{algorithm}, ranking: true}, func(tr trial) {
			all := func() map[[2]topology.Node][]topology.Edge {
				exits := map[[2]topology.Node][]topology.Edge{}
				tr.eachPair(func(from, to topology.Node) { exits[[2]topology.Node{from, to}] = tr.exits(from, to, 0) })
				return exits
			}
			before := all()
			for _, p := range tr.graph.Ports()[rapid.IntRange(0, len(tr.graph.ASes)-1).Draw(t, "liar")] {
				tr.graph.Links[p.Link].Cost = 1
				tr.SetCost(p.Link, 1)
			}
			tr.Run(time.Minute)
			if !maps.EqualFunc(before, all(), slices.Equal) {
				moved[algorithm]++
				if algorithm.Algorithm == policy.NextHop {
					tr.fail("traffic has moved from %v to %v", before, all())
				}
			}
		})
	})
	if moved[policy.Decision{}] == 0 {
		t.Error("the shorter paths attract nothing even under the standard algorithm")
	}
}

// S has three equal providers, which all reach D. The lowest is away at first.
func TestAnEqualNewcomerTakesNothingFromAStandInOrAShare(t *testing.T) {
	for _, protocol := range []string{"hlp", "bgp"} {
		for _, most := range []int{1, 2} {
			text := fmt.Sprintf("decision = { algorithm = 'next-hop', multipath = %d }\n", most)
			for _, ends := range []string{"AS", "BS", "CS", "AD", "BD", "CD"} {
				text += fmt.Sprintf("[[link]]\nprovider = '%c'\ncustomer = '%c'\nprotocol = %q\n", ends[0], ends[1], protocol)
			}
			g, err := topology.Parse("equals", text)
			testenv.Check(t, err)
			const viaA, viaB, viaC, s, d = 0, 1, 2, 1, 4
			tr := trial{Network: sim.New(g, evenDelay), graph: g}
			tr.SetLink(viaA, false)
			tr.SetLink(viaB, false)
			settle(t, tr.Network)
			tr.SetLink(viaB, true)
			want := []topology.Edge{viaB, viaC}
			if most == 1 {
				tr.SetDegraded(s, viaC)
				want = want[:1]
			}
			settle(t, tr.Network)
			tr.SetLink(viaA, true)
			settle(t, tr.Network)
			if !slices.Equal(tr.exits(s, d, 0), want) {
				t.Errorf("%s, multipath %d: the links are %v, want %v", protocol, most, tr.exits(s, d, 0), want)
			}
		}
	}
}
