package hlp_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// memory returns the proportional set size of a router's processes and its supervisor, in MB.
func memory(n *rig.Network, router lab.RouterStatus) (megabytes float64) {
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
	testenv.Long(t)
	internet, _, err := topology.Load(testenv.Data(t, "topology/20040101.as-rel.txt"))
	check(t, err)
	for _, scope := range []hlp.Scope{hlp.Hierarchy, hlp.Cone} {
		t.Run(scope.String(), func(t *testing.T) {
			g, err := internet.Sample(40, 1)
			check(t, err)
			g.SetScope(scope)
			g.SetThreshold(0)
			started := time.Now()
			n := rig.StartNetwork(t, g)
			t.Logf("%d links; from nothing to the last change in a kernel: %v", len(g.Links), n.AwaitReference().Sub(started))
			connected, pairs := n.CheckPackets(), len(g.ASes)*(len(g.ASes)-1)
			t.Logf("%d of %d pairs have a valley-free path", connected, pairs)
			if connected == pairs {
				t.Error("the sample should have pairs without a path too")
			}

			times := map[bool][]time.Duration{}
			for _, e := range rand.New(rand.NewPCG(1, 0)).Perm(len(g.Links))[:*fortyFailures] {
				for _, up := range []bool{false, true} {
					started := time.Now()
					n.SwitchLink(topology.Edge(e), up)
					times[up] = append(times[up], n.AwaitReference().Sub(started).Round(time.Millisecond))
				}
			}
			n.CheckPackets()

			t.Logf("failures: %v", slices.Sorted(slices.Values(times[false])))
			t.Logf("repairs: %v", slices.Sorted(slices.Values(times[true])))
			var total float64
			for _, router := range n.AwaitSettled().Routers {
				total += memory(n, router)
			}
			t.Logf("memory (PSS) per router: %.1f MB", total/float64(len(g.ASes)))
		})
	}
}

func TestAMixedNetworkMatchesTheReferenceThroughEveryFailure(t *testing.T) {
	n := rig.StartExample(t, "mixed.toml")
	n.AwaitReference()
	for e := range topology.Edge(len(n.Graph.Links)) {
		n.SwitchLink(e, false)
		n.AwaitKernels(n.Expected())
		n.SwitchLink(e, true)
	}
	n.AwaitReference()
}

func TestIndirectPeeringNeedsBothPeersMarked(t *testing.T) {
	n := rig.StartExample(t, "indirect-peering.toml")
	n.AwaitPackets("A", "C", 2)
	n.AwaitPackets("D", "C", 3)
	if echoes := n.PingOnce(n.Node("X"), n.Node("C"), lab.IPv4); echoes.Error == "" {
		t.Errorf("the unmarked peer has a route through B: %+v", echoes)
	}
}

func TestTheFailureOfAParallelLinkIsHidden(t *testing.T) {
	n := rig.StartExample(t, "parallel-links.toml")
	n.AwaitPackets("D", "C", 3)
	before := n.AwaitSettled()
	for _, pair := range []string{"A-B", "B-D"} {
		links, err := n.Graph.Between(pair)
		check(t, err)
		n.SwitchLink(links[0], false)
	}
	for i, r := range n.AwaitSettled().Routers {
		if r.Received != before.Routers[i].Received {
			t.Errorf("%s had heard %+v, and now %+v", r.Name, before.Routers[i].Received, r.Received)
		}
	}
	n.AwaitPackets("D", "C", 3)
}

func TestAProviderCycleIsReportedWithItsMembers(t *testing.T) {
	n := rig.StartExample(t, "provider-cycle.toml")
	eventually(t, func() error { return rig.Contains(n.RouterLog(n.Node("AS3")), "provider cycle", "members=[3,1,2]") })
	n.AwaitPackets("AS3", "AS1", 2)
	n.SwitchLink(0, false)
	eventually(t, func() error { return rig.Contains(n.RouterLog(n.Node("AS3")), "the provider cycle is gone") })
	n.AwaitPackets("AS3", "AS1", 1)
}
