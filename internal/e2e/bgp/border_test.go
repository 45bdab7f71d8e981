package bgp_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/lab/reference"
	"hlpr/internal/procs/show"
	"hlpr/internal/testenv"
	"hlpr/lab/topology"
)

// asBGP starts an example in which every link between ASes speaks BGP.
func asBGP(t *testing.T, name string) *rig.Network {
	n := rig.StartNetwork(t, loadAsBGP(t, name))
	n.AwaitSettled()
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
	n := rig.StartExample(t, "island.toml")
	n.AwaitPackets("D", "T", 3)
	n.AwaitPackets("S", "D", 4)
	n.AwaitWhy("T", "198.18.4.1", "for which BGP has a route", "64497 64498 64499 selected")
	n.AwaitWhy("T", "2001:db8:5::1", "2 64500 64500 selected", "4 64497 64500 64500 64500 lost: higher cost; it is the backup")
	n.AwaitWhy("B", "198.18.4.1", "CUSTOMER_LSA", "gets 198.18.4.0/24 with the path [64497 64498 64499]")
	n.AwaitWhy("S", "198.18.4.1", "does not get 198.18.4.0/24: ")
	n.AwaitWhy("D", "198.18.1.1", "is in 0.0.0.0/0, the default route that a border offers")

	n.UnderTraffic([][2]string{{"D", "T"}, {"S", "C"}}, func() {
		for _, victim := range [][2]string{{"B", "session"}, {"T", "session"}, {"B", "decision"}, {"B", "lib"}, {"T", "rib"}, {"B", "fea"}, {"B", "finder"}} {
			rig.KillProcess(t, n.RouterDir(n.Node(victim[0])), victim[1])
			n.AwaitSettled()
		}
	})

	n.SwitchLinks(false, "T-B") // the stub gives no transit, and a border without a way out offers no default
	n.AwaitWay("T", "D", "")
	n.AwaitWay("D", "T", "")
}

func TestANetworkMovesFromBGPToHLPOneLinkAtATimeWithoutLosingAPacket(t *testing.T) {
	rig.InLongRuns(t)
	n := asBGP(t, "figure2.toml")
	n.AwaitPackets("H", "E", 5)
	n.AwaitPackets("F", "C", 3)
	n.UnderTraffic([][2]string{{"H", "E"}, {"F", "G"}}, func() {
		for _, name := range []string{"C-E", "F-E", "D-F", "A-C", "A-D", "G-H", "B-G", "A-B"} { // from the bottom up
			link := &n.Graph.Links[n.Links(name)[0]]
			link.NoHLP = false
			n.Reload(name[:1], name[2:])
			awaitIsland(n, *link)
			link.BGP = false
			n.Reload(name[:1], name[2:])
		}
		n.AwaitSettled()
	})
	awaitIsland(n, topology.Link{Peering: true})
	for node := range topology.Node(len(n.Graph.ASes)) {
		if heard, err := show.From(t.Context(), n.RouterDir(node), show.BGPRoutes); err != nil || len(heard) > 0 {
			t.Errorf("%s still has the BGP routes %+v (%v)", n.Graph.ASes[node].Name, heard, err)
		}
	}
}

// awaitIsland waits until every router has installed the routes that HLP can give it, now that a link speaks that too.
func awaitIsland(n *rig.Network, added topology.Link) {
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
	n.AwaitSettled()
}

func TestInternalBGPTakesTheNearestExitAndFailsOver(t *testing.T) {
	rig.InLongRuns(t)
	n := asBGP(t, "three-routers.toml")
	n.AwaitPackets("K", "P", 3)
	n.AwaitPackets("C", "X3", 2)
	n.AwaitWay("X2", "P", "to-P")
	n.AwaitWay("X3", "P", "to-X1")
	n.AwaitWhy("X3", "198.18.4.1", "lost: a farther exit", "the route leaves our AS at another router")
	n.SwitchLinks(false, "P-X1")
	n.AwaitWay("X1", "P", "to-X2")
	n.AwaitPackets("K", "P", 3)
	n.SwitchLinks(false, "X2-X3")
	n.AwaitPackets("K", "P", 4)
}
