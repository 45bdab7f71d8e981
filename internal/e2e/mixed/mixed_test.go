package mixed_test

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
	"hlpr/ipc"
)

var (
	mostRoutes = flag.Int("mixed.routes", 0, "send only so many of the dump's IPv4 prefixes; 0 is all")
	peerCount  = flag.Int("mixed.peers", 200, "how many BGP peers the exchange has, up to 250")
)

func TestTheMainJobInAMixedNetwork(t *testing.T) {
	testenv.Long(t)
	rig.NeedPrograms(t, "bird2", "bird")
	rig.NeedPrograms(t, "iproute2", "ip")
	dump := readDump(t, testenv.Data(t, "mrt/routeviews.route-views.jinx.ribs.1401487200.bz2"))
	n := startNetwork(t, dump)
	n.checkAll("the start")

	for i, name := range rig.SixProcesses {
		n.Kill(name)
		if name == "session" {
			n.sessionsLost++
		}
		n.transits[i%2].announce(route{prefix: labPrefix(110 + i), attributes: wire.Values{}.Pack()}) // so that an old kernel table cannot pass
		n.checkAll("killing " + name)
	}

	check(t, n.exchange.SetLink(uplink, false))
	n.peers = nil
	delete(n.hosts, "peer")
	n.checkAll("the failure of the peers' port")
}

func (n *network) checkAll(after string) {
	n.Helper()
	started, want := time.Now(), n.expectedKernel()
	eventually(n, func() error {
		for _, s := range n.speakers() {
			if err := s.checkHeard(exported); err != nil {
				return fmt.Errorf("after %s: %w", after, err)
			}
		}
		return nil
	})
	eventually(n, func() error { return n.checkSynced(after) })
	eventually(n, func() error { return compareKernel(after, n.readKernel(), want) })
	eventually(n, func() error { return n.checkPackets(after) })
	for _, s := range n.speakers() {
		check(n, s.checkHeard(exported))
		if sessions := s.sessionCount(); sessions != 1+n.sessionsLost {
			n.Fatalf("after %s, %v has had %d sessions, want %d", after, s.ASN, sessions, 1+n.sessionsLost)
		}
	}
	n.Logf("after %s: %d routes in the kernel, checked in %v", after, len(want), time.Since(started).Round(time.Second))
}

// checkSynced returns an error until each neighbor that can has sent its whole table.
func (n *network) checkSynced(after string) error {
	neighbors, err := ipc.CallOnce(n.Context(), n.Dir, ipc.Neighbors, ipc.None{})
	for _, neighbor := range neighbors {
		reachable := neighbor.Relation != "peer" || n.peers != nil
		if (neighbor.Synced && !neighbor.Stale) != reachable {
			return fmt.Errorf("after %s: %+v", after, neighbor)
		}
	}
	return err
}
