package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
)

var bothFamilies = []string{"198.18.7.1", "2001:db8:7::1"}

// multihomed starts a router that reaches AS7 through link 1, with link 2 as its backup.
func multihomed(t *testing.T, more string) (r *rig, primary, backup *speaker) {
	t.Parallel()
	r = startRig(t, 2, ourRouter+more+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Provider))
	primary, backup = r.connect(1, hlp.Provider), r.connect(2, hlp.Provider)
	primary.offer(7, 1, "198.18.7.0/24", "2001:db8:7::/48")
	backup.offer(7, 2)
	r.awaitShown("routes", "198.19.1.2 198.19.2.2")
	r.awaitVia(eth(1), bothFamilies...)
	return r, primary, backup
}

func (r *rig) awaitBackups() {
	r.Helper()
	r.awaitShown("fib", "198.19.1.2 eth1 198.19.2.2 eth2 179", "2001:db8:ffff:1::2 eth1 2001:db8:ffff:2::2 eth2 179")
}

func (r *rig) awaitNexthops(want int) {
	r.Helper()
	eventually(r, func() error {
		if list := r.ip("nexthop", "show", "protocol", "179"); strings.Count(list, "\n") != want {
			return fmt.Errorf("want %d nexthop objects, have:\n%s", want, list)
		}
		return nil
	})
}

func TestOnCarrierLossTheKernelFailsOverByItself(t *testing.T) {
	r, _, _ := multihomed(t, "")
	r.awaitBackups()
	r.pause("fea")
	check(t, r.outside.SetLink(eth(1), false))
	r.awaitVia(eth(2), bothFamilies...)
}

func TestOnSessionLossTheGroupsFailOverBeforeAnyRouteIsRecomputed(t *testing.T) {
	r, primary, _ := multihomed(t, "[fib]\nnexthop_compat = false\n")
	r.awaitBackups()
	routes := r.ip("route", "show", "proto", "179")
	resume := r.pause("decision")
	primary.conn.Close()
	r.awaitVia(eth(2), bothFamilies...)

	resume()
	r.awaitShown("routes", "198.19.2.2 -")
	r.awaitNexthops(4) // of each family, one gateway and its group
	if now := r.ip("route", "show", "proto", "179"); now != routes || strings.Contains(now, "via") {
		t.Errorf("the routes were\n%sand are now\n%swant them untouched, and naming only their group", routes, now)
	}

	r.connect(1, hlp.Provider).offer(7, 1)
	r.awaitBackups()
	r.awaitVia(eth(1), bothFamilies...)
}

func TestAWholeTableSharesOneGroup(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Provider))
	provider := r.connect(1, hlp.Provider)
	r.awaitVia(eth(1), provider.offerTable(10, 1))
	r.awaitNexthops(2)
	provider.conn.Close()
	r.awaitNexthops(0)
	if left := r.ip("-6", "route", "show", "proto", "179"); left != "" {
		t.Errorf("routes are left:\n%.500s", left)
	}
}

func TestLookUpsSurviveTheRemovalOfAnotherRouteOfTheGroup(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Provider))
	provider := r.connect(1, hlp.Provider)
	provider.offer(7, 1, "2001:db8:7::/48")
	provider.offer(8, 1, "2001:db8:8::/48")
	r.awaitShown("fib", "2001:db8:7::/48 hlp", "2001:db8:8::/48 hlp")
	r.awaitVia(eth(1), "2001:db8:7::1", "2001:db8:8::1")
	provider.send(wire.Update{ASDown: []hlp.ASN{7}})
	r.awaitVia(noRoute, "2001:db8:7::1")
	r.awaitVia(eth(1), "2001:db8:8::1")
}

func TestBeyondTheCapRoutesArePlain(t *testing.T) {
	for limit, objects := range map[int]int{0: 0, 3: 3} {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			r, primary, _ := multihomed(t, fmt.Sprintf("[fib]\nmax_nexthops = %d\n", limit))
			if n := strings.Count(r.ip("nexthop"), "\n"); n > objects {
				t.Errorf("there are %d nexthop objects, want at most %d", n, objects)
			}
			primary.conn.Close()
			r.awaitVia(eth(2), bothFamilies...)
		})
	}
}

func TestConnectedBeatsStaticBeatsHLP(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, ourRouter+neighborOn(1, hlp.Provider)+`
		[[static]]
		prefix = "198.18.7.0/24"
		via = "198.19.2.2"
		[[static]]
		prefix = "198.19.3.0/24"
		via = "198.19.2.2"
		[[static]]
		prefix = "2001:db8:7::/48"
		blackhole = true`)
	r.connect(1, hlp.Provider).offer(7, 1, "198.18.0.0/16", "198.18.7.0/24", "198.19.3.0/24", "2001:db8:7::/48", "198.18.0.0/24")
	r.awaitVia(eth(1), "198.18.8.1")
	r.awaitVia(eth(2), "198.18.7.1")
	r.awaitVia(eth(3), "198.19.3.9")
	r.awaitVia("invalid argument", "2001:db8:7::1")
	r.awaitVia("no route to host", "198.18.0.9") // our own prefix
	r.awaitShown("fib", "198.19.3.0/24 connected deliver eth3", "2001:db8:7::/48 static blackhole", "198.18.0.0/24 local unreachable")

	check(t, r.inside.SetLink(eth(3), false))
	r.awaitVia(eth(2), "198.19.3.9")
	check(t, r.outside.SetLink(eth(2), false))
	r.awaitVia(eth(1), "198.18.7.1", "198.19.3.9")
}

func TestACoveringPrefixTakesOverFromAnUnreachableOrigin(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, ourRouter+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Peer))
	r.connect(1, hlp.Provider).offer(7, 1, "198.18.4.0/22")
	peer := r.connect(2, hlp.Peer)
	peer.offer(8, 1, "198.18.7.0/24")
	r.awaitVia(eth(2), "198.18.7.1")
	peer.send(wire.Update{ASDown: []hlp.ASN{8}})
	r.awaitVia(eth(1), "198.18.7.1")
	r.awaitShown("prefixes", "198.18.7.0/24 AS8 no", "198.18.4.0/22 AS7 yes", "198.18.0.0/24 AS64500 yes")
}

func TestShutdownTellsNeighborsAndRemovesOnlyWhatIsOurs(t *testing.T) {
	r, primary, _ := multihomed(t, "")
	r.ip("nexthop", "add", "id", "179000900", "via", "198.19.2.2", "dev", "eth2")
	r.ip("route", "add", "198.18.7.0/24", "nhid", "179000900")
	if status := r.stop(syscall.SIGINT); status != 0 {
		t.Errorf("exit status %d", status)
	}
	primary.awaitNotification(bgp.Shutdown)
	if left := r.ip("route", "show", "proto", "179") + r.ip("-6", "route", "show", "proto", "179"); left != "" {
		t.Errorf("routes are left:\n%s", left)
	}
	r.awaitNexthops(0)
	r.awaitVia(eth(2), "198.18.7.1")
}

func TestWhatAnotherProgramFlushesIsRepaired(t *testing.T) {
	r, _, _ := multihomed(t, "")
	for _, flush := range []string{"route del 198.18.7.0/24", "route del 2001:db8:7::/48", "nexthop flush protocol 179"} {
		r.awaitBackups()
		resume := r.pause("fea")
		r.ip(strings.Fields(flush)...)
		resume()
		r.awaitVia(eth(1), bothFamilies...)
	}
	r.awaitLog("another program has changed our routes")
}

func TestEverythingComesBackAfterABriefFlapDuringAnInstall(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Provider)+"[[static]]\nprefix = \"198.18.7.0/24\"\nvia = \"198.19.1.2\"\n")
	r.awaitVia(eth(1), "198.18.7.1")
	const ases = 20
	r.connect(1, hlp.Provider).offerTable(ases, 1)
	r.awaitVia(eth(1), "2001:db8:8000::")
	resume := r.pause("fea") // so that it sees the link up both before and after
	check(t, r.outside.SetLink(eth(1), false))
	r.awaitVia(noRoute, "198.18.7.1", "2001:db8:8000::")
	check(t, r.outside.SetLink(eth(1), true))
	eventually(t, func() error { return contains(r.ip("link", "show", "eth1"), "state UP") })
	resume()

	r.awaitVia(eth(1), "198.18.7.1")
	eventually(t, func() error {
		if n := strings.Count(r.ip("-6", "route", "show", "proto", "179"), "nhid"); n != ases*1000 {
			return fmt.Errorf("the kernel has %d routes", n)
		}
		return nil
	})
}

func TestLostNotificationsAreMadeUpFor(t *testing.T) {
	r, _, _ := multihomed(t, "")
	pid := pidOf(t, r.dir, "fea")
	resume := r.pause("fea")
	var churn strings.Builder
	for i := range 20_000 {
		fmt.Fprintf(&churn, "route add blackhole 2001:db8:9000:%x::/64\n", i)
	}
	r.ip("-batch", testFile(t, "churn", churn.String()+"route del 198.18.7.0/24\n"))
	resume()
	r.awaitVia(eth(1), bothFamilies...)
	if pidOf(t, r.dir, "fea") != pid {
		t.Error("fea has exited")
	}
}

func TestARefusedRouteLeavesTheOldOneAndIsTriedAgain(t *testing.T) {
	r, _, backup := multihomed(t, "")
	terms := backup.open.Terms
	terms.NextHop6 = address6(9, 1)
	r.ip("addr", "add", terms.NextHop6.String(), "dev", "eth2", "nodad") // the kernel takes no gateway that is local
	backup.send(wire.Update{Terms: &terms})
	r.awaitShown("fib", terms.NextHop6.String()) // or the route might overtake it, and take the old next hop
	backup.offer(7, 0)
	r.awaitVia(eth(2), "198.18.7.1")
	r.awaitShown("fib", "refused: Gateway can not be a local address")
	r.awaitLog("the kernel refuses routes", "2001:db8:7::/48")
	r.awaitVia(eth(1), "2001:db8:7::1")

	r.ip("addr", "del", terms.NextHop6.String(), "dev", "eth2")
	r.awaitVia(eth(2), "2001:db8:7::1")
}
