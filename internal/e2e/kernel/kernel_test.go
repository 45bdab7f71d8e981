package kernel_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/e2e/rig"
)

func awaitBackups(r *rig.Router) {
	r.Helper()
	r.AwaitShown("fib", "198.19.1.2 eth1 198.19.2.2 eth2 179", "2001:db8:ffff:1::2 eth1 2001:db8:ffff:2::2 eth2 179")
}

func awaitNexthops(r *rig.Router, want int) {
	r.Helper()
	eventually(r, func() error {
		if list := r.IP("nexthop", "show", "protocol", "179"); strings.Count(list, "\n") != want {
			return fmt.Errorf("want %d nexthop objects, have:\n%s", want, list)
		}
		return nil
	})
}

func TestOnCarrierLossTheKernelFailsOverByItself(t *testing.T) {
	r, _, _ := rig.Multihomed(t, "")
	awaitBackups(r)
	r.Pause("fea")
	check(t, r.Outside.SetLink(rig.Eth(1), false))
	r.AwaitVia(rig.Eth(2), rig.BothFamilies...)
}

func TestOnSessionLossTheGroupsFailOverBeforeAnyRouteIsRecomputed(t *testing.T) {
	r, primary, _ := rig.Multihomed(t, "[fib]\nnexthop_compat = false\n")
	awaitBackups(r)
	routes := r.IP("route", "show", "proto", "179")
	resume := r.Pause("decision")
	primary.Conn.Close()
	r.AwaitVia(rig.Eth(2), rig.BothFamilies...)

	resume()
	r.AwaitShown("routes", "198.19.2.2 -")
	awaitNexthops(r, 4) // of each family, one gateway and its group
	if now := r.IP("route", "show", "proto", "179"); now != routes || strings.Contains(now, "via") {
		t.Errorf("the routes were\n%sand are now\n%swant them untouched, and naming only their group", routes, now)
	}

	r.Connect(1, hlp.Provider).Offer(7, 1)
	awaitBackups(r)
	r.AwaitVia(rig.Eth(1), rig.BothFamilies...)
}

func TestAWholeTableSharesOneGroup(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Provider))
	provider := r.Connect(1, hlp.Provider)
	r.AwaitVia(rig.Eth(1), provider.OfferTable(10, 1))
	awaitNexthops(r, 2)
	provider.Conn.Close()
	awaitNexthops(r, 0)
	if left := r.IP("-6", "route", "show", "proto", "179"); left != "" {
		t.Errorf("routes are left:\n%.500s", left)
	}
}

func TestLookUpsSurviveTheRemovalOfAnotherRouteOfTheGroup(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Provider))
	provider := r.Connect(1, hlp.Provider)
	provider.Offer(7, 1, "2001:db8:7::/48")
	provider.Offer(8, 1, "2001:db8:8::/48")
	r.AwaitShown("fib", "2001:db8:7::/48 hlp", "2001:db8:8::/48 hlp")
	r.AwaitVia(rig.Eth(1), "2001:db8:7::1", "2001:db8:8::1")
	provider.Send(wire.Update{ASDown: []hlp.ASN{7}})
	r.AwaitVia(rig.NoRoute, "2001:db8:7::1")
	r.AwaitVia(rig.Eth(1), "2001:db8:8::1")
}

func TestBeyondTheCapRoutesArePlain(t *testing.T) {
	for limit, objects := range map[int]int{0: 0, 3: 3} {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			r, primary, _ := rig.Multihomed(t, fmt.Sprintf("[fib]\nmax_nexthops = %d\n", limit))
			if n := strings.Count(r.IP("nexthop"), "\n"); n > objects {
				t.Errorf("there are %d nexthop objects, want at most %d", n, objects)
			}
			primary.Conn.Close()
			r.AwaitVia(rig.Eth(2), rig.BothFamilies...)
		})
	}
}

func TestConnectedBeatsStaticBeatsHLP(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 3, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+`
		[[static]]
		prefix = "198.18.7.0/24"
		via = "198.19.2.2"
		[[static]]
		prefix = "198.19.3.0/24"
		via = "198.19.2.2"
		[[static]]
		prefix = "2001:db8:7::/48"
		blackhole = true`)
	r.Connect(1, hlp.Provider).Offer(7, 1, "198.18.0.0/16", "198.18.7.0/24", "198.19.3.0/24", "2001:db8:7::/48", "198.18.0.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.8.1")
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	r.AwaitVia(rig.Eth(3), "198.19.3.9")
	r.AwaitVia("invalid argument", "2001:db8:7::1")
	r.AwaitVia("no route to host", "198.18.0.9") // our own prefix
	r.AwaitShown("fib", "198.19.3.0/24 connected deliver eth3", "2001:db8:7::/48 static blackhole", "198.18.0.0/24 local unreachable")

	check(t, r.Inside.SetLink(rig.Eth(3), false))
	r.AwaitVia(rig.Eth(2), "198.19.3.9")
	check(t, r.Outside.SetLink(rig.Eth(2), false))
	r.AwaitVia(rig.Eth(1), "198.18.7.1", "198.19.3.9")
}

func TestACoveringPrefixTakesOverFromAnUnreachableOrigin(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+rig.NeighborOn(2, hlp.Peer))
	r.Connect(1, hlp.Provider).Offer(7, 1, "198.18.4.0/22")
	peer := r.Connect(2, hlp.Peer)
	peer.Offer(8, 1, "198.18.7.0/24")
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	peer.Send(wire.Update{ASDown: []hlp.ASN{8}})
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	r.AwaitShown("prefixes", "198.18.7.0/24 AS8 no", "198.18.4.0/22 AS7 yes", "198.18.0.0/24 AS64500 yes")
}

func TestShutdownTellsNeighborsAndRemovesOnlyWhatIsOurs(t *testing.T) {
	r, primary, _ := rig.Multihomed(t, "")
	r.IP("nexthop", "add", "id", "179000900", "via", "198.19.2.2", "dev", "eth2")
	r.IP("route", "add", "198.18.7.0/24", "nhid", "179000900")
	if status := r.Stop(syscall.SIGINT); status != 0 {
		t.Errorf("exit status %d", status)
	}
	primary.AwaitNotification(bgp.Shutdown)
	if left := r.IP("route", "show", "proto", "179") + r.IP("-6", "route", "show", "proto", "179"); left != "" {
		t.Errorf("routes are left:\n%s", left)
	}
	awaitNexthops(r, 0)
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
}

func TestWhatAnotherProgramFlushesIsRepaired(t *testing.T) {
	r, _, _ := rig.Multihomed(t, "")
	for _, flush := range []string{"route del 198.18.7.0/24", "route del 2001:db8:7::/48", "nexthop flush protocol 179"} {
		awaitBackups(r)
		resume := r.Pause("fea")
		r.IP(strings.Fields(flush)...)
		resume()
		r.AwaitVia(rig.Eth(1), rig.BothFamilies...)
	}
	r.AwaitLog("another program has changed our routes")
}

func TestEverythingComesBackAfterABriefFlapDuringAnInstall(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+"[[static]]\nprefix = \"198.18.7.0/24\"\nvia = \"198.19.1.2\"\n")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	const ases = 20
	r.Connect(1, hlp.Provider).OfferTable(ases, 1)
	r.AwaitVia(rig.Eth(1), "2001:db8:8000::")
	resume := r.Pause("fea") // so that it sees the link up both before and after
	check(t, r.Outside.SetLink(rig.Eth(1), false))
	r.AwaitVia(rig.NoRoute, "198.18.7.1", "2001:db8:8000::")
	check(t, r.Outside.SetLink(rig.Eth(1), true))
	eventually(t, func() error { return rig.Contains(r.IP("link", "show", "eth1"), "state UP") })
	resume()

	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	eventually(t, func() error {
		if n := strings.Count(r.IP("-6", "route", "show", "proto", "179"), "nhid"); n != ases*1000 {
			return fmt.Errorf("the kernel has %d routes", n)
		}
		return nil
	})
}

func TestLostNotificationsAreMadeUpFor(t *testing.T) {
	r, _, _ := rig.Multihomed(t, "")
	pid := rig.PIDOf(t, r.Dir, "fea")
	resume := r.Pause("fea")
	var churn strings.Builder
	for i := range 20_000 {
		fmt.Fprintf(&churn, "route add blackhole 2001:db8:9000:%x::/64\n", i)
	}
	r.IP("-batch", testFile(t, "churn", churn.String()+"route del 198.18.7.0/24\n"))
	resume()
	r.AwaitVia(rig.Eth(1), rig.BothFamilies...)
	if rig.PIDOf(t, r.Dir, "fea") != pid {
		t.Error("fea has exited")
	}
}

func TestARefusedRouteLeavesTheOldOneAndIsTriedAgain(t *testing.T) {
	r, _, backup := rig.Multihomed(t, "")
	terms := backup.Open.Terms
	terms.NextHop6 = rig.Address6(9, 1)
	r.IP("addr", "add", terms.NextHop6.String(), "dev", "eth2", "nodad") // the kernel takes no gateway that is local
	backup.Send(wire.Update{Terms: &terms})
	r.AwaitShown("fib", terms.NextHop6.String()) // or the route might overtake it, and take the old next hop
	backup.Offer(7, 0)
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	r.AwaitShown("fib", "refused: Gateway can not be a local address")
	r.AwaitLog("the kernel refuses routes", "2001:db8:7::/48")
	r.AwaitVia(rig.Eth(1), "2001:db8:7::1")

	r.IP("addr", "del", terms.NextHop6.String(), "dev", "eth2")
	r.AwaitVia(rig.Eth(2), "2001:db8:7::1")
}
