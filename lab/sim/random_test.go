package sim_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/lab/reference"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

// features says what a random network may contain.
type features struct {
	hiding, indirect, cycles bool
	routers                  bool // several in an AS
	backups                  bool // and MEDs
	preferring               bool // exceptions of the first kind, and preferences
	passing                  bool // exceptions of the other kinds, and siblings
	filters                  bool // and other rules that a reference without FPVs can follow
	prefixFilters, steering  bool
	avoiding                 bool
	algorithms               []policy.Decision // of which each AS has one; only the standard one if nil
	ranking, rankings        bool              // preferences among neighbors, and rankings of neighbors' own
	probes                   bool
	protocols                []string // of which each link has one; only HLP if nil
}

var everything = features{
	hiding: true, indirect: true, routers: true, backups: true, preferring: true, passing: true,
	filters: true, prefixFilters: true, steering: true, avoiding: true,
}

func drawGraph(t *rapid.T, with features) *topology.Graph {
	g := &topology.Graph{}
	size := rapid.IntRange(2, 14).Draw(t, "size")
	asns := make([]hlp.ASN, size)
	for i := range asns {
		asns[i] = hlp.ASN(i + 1)
	}
	scopes := rapid.SampledFrom([][]hlp.Scope{{hlp.Hierarchy}, {hlp.Cone}, {hlp.Hierarchy, hlp.Hierarchy, hlp.Cone}}).Draw(t, "scopes")
	defaults := len(with.protocols) > 1 && rapid.Bool().Draw(t, "default routes")
	for _, asn := range rapid.Permutation(asns).Draw(t, "asns") {
		as := topology.AS{Name: asn.String(), ASN: asn, DefaultRoute: defaults, Scope: rapid.SampledFrom(scopes).Draw(t, "scope")}
		if with.algorithms != nil {
			as.Policy.Decision = rapid.SampledFrom(with.algorithms).Draw(t, "algorithm")
		}
		if with.hiding {
			as.Threshold = rapid.SampledFrom([]hlp.Threshold{2, 0, 1, 5, hlp.Unlimited}).Draw(t, "threshold")
		}
		as.OutageHold = rapid.SampledFrom([]time.Duration{0, 0, 100 * time.Millisecond, time.Second}).Draw(t, "hold")
		g.ASes = append(g.ASes, as)
	}

	// rapid favours small numbers, which would leave most ASes without a link.
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "wiring"), 0))
	wire(g, random, with)
	if len(g.Links) == 0 {
		t.Skip("no link")
	}
	for as := range topology.Node(size) {
		if with.routers && random.IntN(3) == 0 {
			split(g, random, as)
		}
	}
	for node := range topology.Node(len(g.ASes)) {
		g.ASes[node].Policy = drawPolicy(g, random, with, node)
	}
	return g
}

func wire(g *topology.Graph, random *rand.Rand, with features) {
	size, first := len(g.ASes), map[[2]topology.Node]topology.Link{}
	for range size + random.IntN(2*size) {
		a, b := topology.Node(random.IntN(size)), topology.Node(random.IntN(size))
		if a == b {
			continue
		}
		pair := [2]topology.Node{min(a, b), max(a, b)}
		link, parallel := first[pair]
		if !parallel {
			link = topology.Link{Ends: pair, Peering: random.IntN(3) == 0}
			if with.cycles {
				link.Ends = [2]topology.Node{a, b}
			}
			if with.passing && link.Peering && random.IntN(8) == 0 {
				link.Arrangement = policy.Sibling
			}
			first[pair] = link
		}
		link.Cost = hlp.Cost(1 + random.IntN(4))
		if with.indirect && link.Peering {
			link.Indirect = [2]bool{random.IntN(4) > 0, random.IntN(4) > 0}
		}
		if with.backups {
			link.Backup, link.MED = random.IntN(5) == 0, [2]uint32{random.Uint32N(2), random.Uint32N(2)}
		}
		if with.protocols != nil {
			protocol := oneOf(random, with.protocols...)
			link.BGP, link.NoHLP = protocol != "hlp", protocol == "bgp"
		}
		link.RefuseExceptions = with.passing && random.IntN(6) == 0
		g.Links = append(g.Links, link)
	}
}

// split gives an AS several routers, and shares its links out among them.
func split(g *topology.Graph, random *rand.Rand, as topology.Node) {
	g.ASes[as].RouterOf = g.ASes[as].Name
	routers, outer := []topology.Node{as}, len(g.Links)
	for range 1 + random.IntN(3) {
		added := topology.Node(len(g.ASes))
		for range 1 + random.IntN(2) {
			g.Links = append(g.Links, topology.Link{Ends: [2]topology.Node{oneOf(random, routers...), added}, Internal: true, Cost: hlp.Cost(1 + random.IntN(3))})
		}
		g.ASes, routers = append(g.ASes, g.ASes[as]), append(routers, added)
	}
	for e := range outer {
		if end := slices.Index(g.Links[e].Ends[:], as); end >= 0 {
			g.Links[e].Ends[end] = oneOf(random, routers...)
		}
	}
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// A trial is a random network that suffers random events, with messages in random order.
type trial struct {
	*rapid.T
	*sim.Network
	graph *topology.Graph
	down  map[topology.Edge]bool
}

// run calls check each time that the network has gone quiet.
func run(t *rapid.T, with features, check func(trial)) {
	g := drawGraph(t, with)
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "delays"), 0))
	delay := func(topology.Edge) time.Duration { return time.Millisecond << random.IntN(8) }
	tr := trial{t, sim.New(g, delay), g, map[topology.Edge]bool{}}
	for range 4 {
		for range rapid.IntRange(0, 4).Draw(t, "events") {
			tr.Run(time.Duration(random.IntN(200)) * time.Millisecond) // events overlap
			switch e, node := topology.Edge(random.IntN(len(g.Links))), topology.Node(random.IntN(len(g.ASes))); random.IntN(5) {
			case 0:
				g.Links[e].Cost = hlp.Cost(1 + random.IntN(9))
				tr.SetCost(e, g.Links[e].Cost)
			case 1:
				tr.SetPolicy(node, drawPolicy(g, random, with, node))
			default:
				if with.probes {
					tr.SetDegraded(oneOf(random, g.Links[e].Ends[:]...), oneOf(random, e, e, sim.NoLink))
					e = topology.Edge(random.IntN(len(g.Links)))
				}
				tr.down[e] = !tr.down[e]
				tr.SetLink(e, !tr.down[e])
			}
		}
		if !tr.Run(time.Minute) {
			tr.fail("the updates do not end")
		}
		check(tr)
	}
}

func (tr trial) fail(format string, args ...any) {
	tr.Helper()
	graph, _ := json.Marshal(tr.graph)
	tr.Fatalf("%s\n%s\ndown: %v", fmt.Sprintf(format, args...), graph, tr.down)
}

func (tr trial) reference() reference.Network { return reference.New(tr.graph, tr.down) }

func (tr trial) eachPair(visit func(from, to topology.Node)) {
	for from, source := range tr.graph.ASes {
		for to, dest := range tr.graph.ASes {
			if source.ASN != dest.ASN {
				visit(topology.Node(from), topology.Node(to))
			}
		}
	}
}

// A packet is on its way to one prefix of an AS.
type packet struct {
	to     topology.Node
	prefix netip.Prefix
}

// forward follows next hops from a router that sends toward a given exit, and returns the links between
// ASes on the way. It is an error if the packet returns to a router, meets a dead end, or makes a valley
// that no policy asks for.
func (tr trial) forward(ref reference.Network, from topology.Node, p packet, exit topology.Edge) (way []topology.Port, err error) {
	visited := map[topology.Node]bool{}
	in := topology.Port{Relation: hlp.Provider}
	for at := from; tr.graph.ASes[at].ASN != tr.graph.ASes[p.to].ASN; {
		if route, found := tr.PrefixRoute(at, p.to, p.prefix); !found {
			return nil, fmt.Errorf("node %d is a dead end", at)
		} else if at != from || visited[at] {
			exit = route.Link
		}
		out, works := ref.Port(at, exit)
		if !works {
			out, works = tr.towardExit(at, exit)
		}
		switch {
		case !works:
			return nil, fmt.Errorf("node %d uses link %d, which is down or out of its reach", at, exit)
		case visited[at]:
			return nil, fmt.Errorf("the packet returns to node %d", at)
		case out.Relation == hlp.Internal:
		case !ref.MayPass(out, in) && !tr.mayMakeAValley(out, in, p.to):
			return nil, fmt.Errorf("node %d makes a valley", at)
		default:
			in, way = out, append(way, out)
		}
		visited[at], at = true, out.Neighbor
	}
	return way, nil
}

func (tr trial) innerRoutes(from topology.Node) map[topology.Node]topology.InnerRoute {
	return topology.InnerRoutes(tr.graph.Ports(), from, func(e topology.Edge) (hlp.Cost, bool) { return tr.graph.Links[e].Cost, !tr.down[e] })
}

func (tr trial) towardExit(at topology.Node, exit topology.Edge) (topology.Port, bool) {
	for _, end := range tr.graph.Links[exit].Ends {
		if route, joined := tr.innerRoutes(at)[end]; joined && !tr.down[exit] {
			return route.Port, true
		}
	}
	return topology.Port{}, false
}

func (tr trial) mayMakeAValley(out, in topology.Port, to topology.Node) bool {
	entered, left := tr.graph.Links[in.Link], tr.graph.Links[out.Link]
	sender := tr.graph.ASes[entered.Ends[in.End]].ASN
	return entered.Arrangement == policy.Sibling || left.Arrangement == policy.Sibling ||
		slices.ContainsFunc(tr.graph.ASes[in.Neighbor].Policy.Exceptions, func(x policy.Exception) bool {
			return x.Destination == tr.graph.ASes[to].ASN && x.To.ASN == sender
		})
}
