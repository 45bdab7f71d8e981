package main

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/reference"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
	"hlpr/procs/internal/show"
)

// underTraffic does something while packets flow between some pairs, and fails the test if one is lost.
func (n *network) underTraffic(pairs [][2]string, act func()) {
	n.Helper()
	ctx, stop := context.WithCancel(n.Context())
	var probes sync.WaitGroup
	defer probes.Wait()
	defer stop()
	for _, pair := range pairs {
		for _, f := range lab.Families {
			probe := lab.Probe{From: n.node(pair[0]), To: n.node(pair[1]), Family: f, Count: 100_000, Interval: 2 * time.Millisecond}
			probes.Go(func() {
				if echoes, err := n.Ping(ctx, probe); err != nil || echoes.Sent == 0 || echoes.Received != echoes.Sent {
					n.Errorf("%v from %s to %s: %+v (%v)", f, pair[0], pair[1], echoes, err)
				}
			})
		}
	}
	act()
}

// asBGP starts an example in which every link between ASes speaks BGP.
func asBGP(t *testing.T, name string) *network {
	n := startNetwork(t, loadAsBGP(t, name))
	n.settle()
	return n
}

func loadAsBGP(t *testing.T, name string) *topology.Graph {
	g, _, err := topology.Load(testenv.Root("configs/labs/" + name))
	check(t, err)
	for e := range g.Links {
		g.Links[e].BGP, g.Links[e].NoHLP = !g.Links[e].Internal, !g.Links[e].Internal
	}
	for as := range g.ASes {
		g.ASes[as].DefaultRoute = true
	}
	return g
}

func TestABorderGivesBGPTruePathsAndItsIslandADefaultRoute(t *testing.T) {
	t.Parallel()
	n := startExample(t, "island.toml")
	n.awaitPackets("D", "T", 3)
	n.awaitPackets("S", "D", 4)
	n.awaitWhy("T", "198.18.4.1", "for which BGP has a route", "64497 64498 64499 selected")
	n.awaitWhy("T", "2001:db8:5::1", "2 64500 64500 selected", "4 64497 64500 64500 64500 lost: higher cost; it is the backup")
	n.awaitWhy("B", "198.18.4.1", "CUSTOMER_LSA", "gets 198.18.4.0/24 with the path [64497 64498 64499]")
	n.awaitWhy("S", "198.18.4.1", "does not get 198.18.4.0/24: ")
	n.awaitWhy("D", "198.18.1.1", "is in 0.0.0.0/0, the default route that a border offers")

	n.underTraffic([][2]string{{"D", "T"}, {"S", "C"}}, func() {
		for _, victim := range [][2]string{{"B", "session"}, {"T", "session"}, {"B", "decision"}, {"B", "lib"}, {"T", "rib"}, {"B", "fea"}, {"B", "finder"}} {
			killProcess(t, n.RouterDir(n.node(victim[0])), victim[1])
			n.settle()
		}
	})

	n.setLinks(false, "T-B") // the stub gives no transit, and a border without a way out offers no default
	n.awaitWay("T", "D", "")
	n.awaitWay("D", "T", "")
}

func TestANetworkMovesFromBGPToHLPOneLinkAtATimeWithoutLosingAPacket(t *testing.T) {
	inLongRuns(t)
	n := asBGP(t, "figure2.toml")
	n.awaitPackets("H", "E", 5)
	n.awaitPackets("F", "C", 3)
	n.underTraffic([][2]string{{"H", "E"}, {"F", "G"}}, func() {
		for _, name := range []string{"C-E", "F-E", "D-F", "A-C", "A-D", "G-H", "B-G", "A-B"} { // from the bottom up
			link := &n.Graph.Links[n.links(name)[0]]
			link.NoHLP = false
			n.reload(name[:1], name[2:])
			n.awaitIsland(*link)
			link.BGP = false
			n.reload(name[:1], name[2:])
		}
		n.settle()
	})
	n.awaitIsland(topology.Link{Peering: true})
	for node := range topology.Node(len(n.Graph.ASes)) {
		if heard, err := show.From(t.Context(), n.RouterDir(node), show.BGPRoutes); err != nil || len(heard) > 0 {
			t.Errorf("%s still has the BGP routes %+v (%v)", n.Graph.ASes[node].Name, heard, err)
		}
	}
}

// awaitIsland waits until every router has installed the routes that HLP can give it, now that a link speaks that too.
func (n *network) awaitIsland(added topology.Link) {
	n.Helper()
	withoutHLP := map[topology.Edge]bool{}
	for e, link := range n.Graph.Links {
		withoutHLP[topology.Edge(e)] = link.NoHLP
	}
	island := reference.New(n.Graph, withoutHLP)
	for node := range topology.Node(len(n.Graph.ASes)) {
		var want []netip.Prefix
		if node == added.Ends[1] && !added.Peering {
			want = slices.Collect(hlp.DefaultRoutes.All())
		}
		for to := range island.ValleyFree(node) {
			if to != node {
				want = append(want, n.Graph.Prefixes(to)...)
			}
		}
		eventually(n, func() error {
			fib, err := show.From(n.Context(), n.RouterDir(node), show.FIB)
			for _, p := range want {
				if !slices.ContainsFunc(fib, func(e show.FIBEntry) bool { return e.Prefix == p && e.Source == "hlp" && e.Installed }) {
					return fmt.Errorf("%s has no HLP route for %v among %+v (%w)", n.Graph.ASes[node].Name, p, fib, err)
				}
			}
			return nil
		})
	}
	n.settle()
}

func TestInternalBGPTakesTheNearestExitAndFailsOver(t *testing.T) {
	inLongRuns(t)
	n := asBGP(t, "three-routers.toml")
	n.awaitPackets("K", "P", 3)
	n.awaitPackets("C", "X3", 2)
	n.awaitWay("X2", "P", "to-P")
	n.awaitWay("X3", "P", "to-X1")
	n.awaitWhy("X3", "198.18.4.1", "lost: a farther exit", "the route leaves our AS at another router")
	n.setLinks(false, "P-X1")
	n.awaitWay("X1", "P", "to-X2")
	n.awaitPackets("K", "P", 3)
	n.setLinks(false, "X2-X3")
	n.awaitPackets("K", "P", 4)
}
