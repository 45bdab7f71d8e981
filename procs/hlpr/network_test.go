package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/reference"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
	"hlpr/procs/internal/show"
)

// A network is a lab of real routers, and the links that the test has failed.
type network struct {
	testing.TB
	*lab.Lab
	down map[topology.Edge]bool
}

func startNetwork(t testing.TB, g *topology.Graph) *network {
	needNamespaces(t)
	l, err := lab.Up(g, filepath.Join(t.TempDir(), "lab"))
	check(t, err)
	t.Cleanup(func() {
		var logs []*os.File // open, so that what the routers say as they shut down can be read after it is removed
		for as := range topology.Node(len(g.ASes)) {
			log, err := os.Open(filepath.Join(string(l.RouterDir(as)), "hlpr.log"))
			check(t, err)
			defer log.Close()
			logs = append(logs, log)
		}
		check(t, l.Down())
		for as, log := range logs {
			if text, _ := io.ReadAll(log); !t.Failed() || len(logs) < 12 {
				checkLog(t, g.ASes[as].Name, string(text))
			}
		}
	})
	return &network{t, l, map[topology.Edge]bool{}}
}

// inLongRuns lets a test of a whole lab run beside others, and leaves it out of a short run.
func inLongRuns(t *testing.T) {
	if testing.Short() {
		t.Skip("other tests take the same processes through a short run")
	}
	t.Parallel()
}

func startExample(t testing.TB, name string) *network {
	g, _, err := topology.Load(testenv.Root("configs/labs/" + name))
	check(t, err)
	n := startNetwork(t, g)
	n.settle()
	return n
}

func (n *network) settle() lab.Status {
	n.Helper()
	ctx, cancel := context.WithTimeout(n.Context(), testenv.Patience)
	defer cancel()
	status, err := n.Settle(ctx)
	check(n, err)
	return status
}

func (n *network) node(name string) topology.Node {
	node, err := n.Graph.Find(name)
	check(n, err)
	return node
}

func (n *network) setLink(e topology.Edge, up bool) {
	n.down[e] = !up
	check(n, n.SetLink(n.Context(), e, up))
}

// expected returns the reference's routes, by source and destination.
func (n *network) expected() []map[topology.Node]*reference.Route {
	ref := reference.New(n.Graph, n.down)
	routes := make([]map[topology.Node]*reference.Route, len(n.Graph.ASes))
	for from := range routes {
		routes[from] = map[topology.Node]*reference.Route{}
	}
	for to := range topology.Node(len(routes)) {
		for from, route := range ref.RoutesTo(to) {
			if route != nil {
				routes[from][to] = route
			}
		}
	}
	return routes
}

// awaitKernels waits until every kernel forwards as the reference does. Hiding must be off.
func (n *network) awaitKernels(want []map[topology.Node]*reference.Route) {
	n.Helper()
	for from := range want {
		eventually(n, func() error {
			lookups, err := n.LookUp(n.Context(), topology.Node(from))
			wrong := slices.ContainsFunc(lookups, func(l lab.Lookup) bool { return want[from][l.To] == nil || want[from][l.To].Link != l.Link })
			if wrong || len(lookups) != len(lab.Families)*len(want[from]) {
				return errors.Join(fmt.Errorf("the kernel of %s has %+v", n.Graph.ASes[from].Name, lookups), err)
			}
			return nil
		})
	}
}

// awaitReference waits until routes, link state and kernels are those of the reference.
// It returns when the last kernel changed.
func (n *network) awaitReference() time.Time {
	n.Helper()
	n.settle()
	want, ref := n.expected(), reference.New(n.Graph, n.down)
	n.awaitKernels(want)
	for i, as := range n.Graph.ASes {
		node := topology.Node(i)
		wantRoutes := map[hlp.ASN][2]uint64{}
		for to, route := range want[node] {
			wantRoutes[n.Graph.ASes[to].ASN] = [2]uint64{uint64(n.Graph.ASes[route.Neighbor].ASN), route.Cost}
		}
		eventually(n, func() error {
			routes, routesErr := show.From(n.Context(), n.RouterDir(node), show.Routes)
			links, linksErr := show.From(n.Context(), n.RouterDir(node), show.Links)
			gotRoutes, gotLinks := map[hlp.ASN][2]uint64{}, map[hlp.Link]hlp.Cost{}
			for _, r := range routes {
				gotRoutes[r.Destination] = [2]uint64{uint64(r.Via), uint64(r.Cost)}
			}
			for _, l := range links {
				if l.State == "up" {
					gotLinks[l.Link] = l.Cost
				}
			}
			if !maps.Equal(gotRoutes, wantRoutes) || !maps.Equal(gotLinks, ref.LinkState(node)) {
				return fmt.Errorf("%s has the routes %v and links %v, want %v and %v", as.Name, gotRoutes, gotLinks, wantRoutes, ref.LinkState(node))
			}
			return errors.Join(routesErr, linksErr)
		})
	}
	status, err := n.Status(n.Context())
	check(n, err)
	return status.LastChange
}

func (n *network) ping(from, to topology.Node, family lab.Family) lab.Echoes {
	echoes, err := n.Ping(n.Context(), lab.Probe{From: from, To: to, Family: family, Count: 1})
	check(n, err)
	return echoes
}

// awaitPackets waits until packets of both families cross the given number of links, and come back.
func (n *network) awaitPackets(from, to string, links int) {
	n.Helper()
	for _, family := range lab.Families {
		eventually(n, func() error {
			if echoes := n.ping(n.node(from), n.node(to), family); echoes.Received != 1 || echoes.Links != links {
				return fmt.Errorf("%v from %s to %s: %+v, want an echo after %d links", family, from, to, echoes, links)
			}
			return nil
		})
	}
}

// checkPackets sends a packet of each family between all pairs, and returns how many pairs have a path.
func (n *network) checkPackets() (connected int) {
	n.Helper()
	ref := reference.New(n.Graph, n.down)
	for from := range topology.Node(len(n.Graph.ASes)) {
		valleyFree := ref.ValleyFree(from)
		for to := range topology.Node(len(n.Graph.ASes)) {
			for _, family := range lab.Families {
				if echoes := n.ping(from, to, family); (echoes.Received == 1) != valleyFree[to] || !valleyFree[to] && echoes.Error == "" {
					n.Fatalf("%v from node %d to %d: %+v; a valley-free path exists: %v", family, from, to, echoes, valleyFree[to])
				}
			}
		}
		connected += len(valleyFree) - 1
	}
	return connected
}

// memory returns the proportional set size of a router's processes and its supervisor, in MB.
func (n *network) memory(router lab.RouterStatus) (megabytes float64) {
	procs, err := show.From(n.Context(), router.Dir, show.Procs)
	check(n, err)
	for _, p := range append(procs, show.Proc{PID: router.PID}) {
		rollup, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", p.PID))
		check(n, err)
		var kB float64
		_, pss, _ := strings.Cut(string(rollup), "Pss:")
		_, err = fmt.Sscan(pss, &kB)
		check(n, err)
		megabytes += kB / 1024
	}
	return megabytes
}

var fortyFailures = flag.Int("forty.failures", 5, "how many links the test of forty ASes fails under each scope")

// The figures that this test logs are those of docs/lab.md, with -forty.failures 10.
func TestFortyASesOfThe2004InternetMatchTheReference(t *testing.T) {
	if testing.Short() {
		t.Skip("280 processes are too many for a short run")
	}
	internet, _, err := topology.Load(testenv.Data(t, "topology/20040101.as-rel.txt"))
	check(t, err)
	for _, scope := range []hlp.Scope{hlp.Hierarchy, hlp.Cone} {
		t.Run(scope.String(), func(t *testing.T) {
			g, err := internet.Sample(40, 1)
			check(t, err)
			g.SetScope(scope)
			g.SetThreshold(0)
			started := time.Now()
			n := startNetwork(t, g)
			t.Logf("%d links; from nothing to the last change in a kernel: %v", len(g.Links), n.awaitReference().Sub(started))
			connected, pairs := n.checkPackets(), len(g.ASes)*(len(g.ASes)-1)
			if t.Logf("%d of %d pairs have a valley-free path", connected, pairs); connected == pairs {
				t.Error("the sample should have pairs without a path too")
			}

			times := map[bool][]time.Duration{}
			for _, e := range rand.New(rand.NewPCG(1, 0)).Perm(len(g.Links))[:*fortyFailures] {
				for _, up := range []bool{false, true} {
					started := time.Now()
					n.setLink(topology.Edge(e), up)
					times[up] = append(times[up], n.awaitReference().Sub(started).Round(time.Millisecond))
				}
			}
			n.checkPackets()

			t.Logf("failures: %v", slices.Sorted(slices.Values(times[false])))
			t.Logf("repairs: %v", slices.Sorted(slices.Values(times[true])))
			var total float64
			for _, router := range n.settle().Routers {
				total += n.memory(router)
			}
			t.Logf("memory (PSS) per router: %.1f MB", total/float64(len(g.ASes)))
		})
	}
}

func TestAMixedNetworkMatchesTheReferenceThroughEveryFailure(t *testing.T) {
	n := startExample(t, "mixed.toml")
	n.awaitReference()
	for e := range topology.Edge(len(n.Graph.Links)) {
		n.setLink(e, false)
		n.awaitKernels(n.expected())
		n.setLink(e, true)
	}
	n.awaitReference()
}

func TestIndirectPeeringNeedsBothPeersMarked(t *testing.T) {
	n := startExample(t, "indirect-peering.toml")
	n.awaitPackets("A", "C", 2)
	n.awaitPackets("D", "C", 3)
	if echoes := n.ping(n.node("X"), n.node("C"), lab.IPv4); echoes.Error == "" {
		t.Errorf("the unmarked peer has a route through B: %+v", echoes)
	}
}

func TestTheFailureOfAParallelLinkIsHidden(t *testing.T) {
	n := startExample(t, "parallel-links.toml")
	n.awaitPackets("D", "C", 3)
	before := n.settle()
	for _, pair := range []string{"A-B", "B-D"} {
		links, err := n.Graph.Between(pair)
		check(t, err)
		n.setLink(links[0], false)
	}
	for i, r := range n.settle().Routers {
		if r.Received != before.Routers[i].Received {
			t.Errorf("%s had heard %+v, and now %+v", r.Name, before.Routers[i].Received, r.Received)
		}
	}
	n.awaitPackets("D", "C", 3)
}

func TestAProviderCycleIsReportedWithItsMembers(t *testing.T) {
	n := startExample(t, "provider-cycle.toml")
	eventually(t, func() error { return contains(n.RouterLog(n.node("AS3")), "provider cycle", "members=[3,1,2]") })
	n.awaitPackets("AS3", "AS1", 2)
	n.setLink(0, false)
	eventually(t, func() error { return contains(n.RouterLog(n.node("AS3")), "the provider cycle is gone") })
	n.awaitPackets("AS3", "AS1", 1)
}
