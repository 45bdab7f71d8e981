package bgp_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
)

func TestBGPFollowsTheRelationsAndThenThePolicy(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.BGPNeighborOn(1, hlp.Customer) + rig.BGPNeighborOn(2, hlp.Peer) + rig.BGPNeighborOn(3, hlp.Provider)
	r := rig.StartRouter(t, 3, config)
	customer, peer, provider := r.BGPSpeakerOn(1, hlp.Customer).Start(), r.BGPSpeakerOn(2, hlp.Peer).Start(), r.BGPSpeakerOn(3, hlp.Provider).Start()

	// Three leaks: two that are marked, and a loop.
	customer.AnnounceWith("198.18.91.0/24", wire.Values{Path: wire.Sequence(9), OTC: 9})
	peer.AnnounceWith("198.18.92.0/24", wire.Values{Path: wire.Sequence(9), OTC: 9})
	provider.Announce("198.18.93.0/24", rig.OurAS, 9)
	customer.Announce("198.18.7.0/24", 5, 6, 7)
	peer.AnnounceWith("198.18.2.0/24", wire.Values{OTC: 64502})
	provider.Announce("198.18.3.0/24")
	provider.Announce("198.18.7.0/24", 7)
	customer.AwaitTable("198.18.2.0/24 64500 64502 otc 64502", "198.18.3.0/24 64500 64503 otc 64503")
	peer.AwaitTable("198.18.7.0/24 64500 64501 5 6 7 otc 64500")
	provider.AwaitTable("198.18.7.0/24 64500 64501 5 6 7")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	r.AwaitVia(rig.NoRoute, "198.18.91.1", "198.18.92.1", "198.18.93.1")
	check(t, rig.Contains(r.Hlpr("why", "198.18.91.1").Succeeds(t), "so this is a leak"))
	if own := provider.AwaitRoute("198.18.0.0/24"); own.Path().String() != "64500" || own.OTC() != 0 {
		t.Errorf("our own prefix has %+v", own.Unpack())
	}

	// Whatever a new decision process had sent would come before the next route.
	before := len(provider.Told().History)
	r.Kill("decision")
	customer.Announce("2001:db8:1::/48")
	provider.AwaitRoute("2001:db8:1::/48")
	if news := provider.Told().History[before:]; len(news) != 1 {
		t.Errorf("after a restart of decision the provider was told %v", news)
	}

	provider.Write(wire.RouteRefresh(wire.IPv4).Append(nil))
	provider.Await("its IPv4 routes again, and no other", func(h rig.BGPHeard) bool {
		return slices.Equal(slices.Sorted(slices.Values(h.History[before+1:])), []string{"+198.18.0.0/24", "+198.18.7.0/24"})
	})
	r.Hlpr("neighbor", "refresh", "64503").Succeeds(t)
	provider.Await("ROUTE-REFRESH", func(h rig.BGPHeard) bool { return h.Refreshes == rig.IPv4And6 })

	config += "[[export]]\nto = [64503]\nprefixes = [\"2001:db8:1::/48\"]\naction = \"reject\"\n"
	r.Reload(config)
	provider.AwaitTable("198.18.7.0/24 64500 64501 5 6 7")
	peer.AwaitTable("198.18.7.0/24 64500 64501 5 6 7 otc 64500", "2001:db8:1::/48 64500 64501 otc 64500")
	provider.CheckNeverTold("+198.18.2.", "+198.18.9")

	r.Reload(config + "[[exception]]\ndestination = 7\nfrom = \"198.19.3.2\"\n" +
		"[[exception]]\ndestination = 64502\nfrom = \"198.19.2.2\"\nto = \"198.19.3.2\"\n")
	r.AwaitVia(rig.Eth(3), "198.18.7.1")
	provider.AwaitTable("198.18.2.0/24 64500 64502")
	peer.AwaitTable("2001:db8:1::/48 64500 64501 otc 64500")

	r.Reload(config)
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	provider.AwaitTable("198.18.7.0/24 64500 64501 5 6 7")
	peer.CheckNeverTold("+198.18.3.", "+198.18.9")
	customer.CheckNeverTold("+198.18.9")
	for link := 1; link <= 3; link++ {
		r.CheckUndisturbed(link)
	}
}

func TestOddBGPRoutesCostAtMostThemselves(t *testing.T) {
	t.Parallel()
	r := rig.NewRouter(t, 3)
	r.IP("address", "add", "198.19.1.9/24", "dev", rig.Eth(1))
	r.IP("address", "add", "fe80::1/64", "dev", rig.Eth(1))
	r.Start(rig.OurRouter + rig.BGPNeighborOn(1, hlp.Provider) + rig.BGPNeighborOn(2, hlp.Provider) + rig.BGPNeighborOn(3, hlp.Customer))
	first, second, customer := r.BGPSpeakerOn(1, hlp.Provider).Start(), r.BGPSpeakerOn(2, hlp.Provider).Start(), r.BGPSpeakerOn(3, hlp.Customer).Start()

	linkLocal := wire.Values{LinkLocal: netip.MustParseAddr("fe80::2")} // which is sent after ::
	first.AnnounceWith("2001:db8:1::/48", linkLocal)
	second.AnnounceWith("2001:db8:2::/48", linkLocal)
	r.AwaitVia(rig.Eth(1), "2001:db8:1::1")
	r.AwaitVia(rig.Eth(2), "2001:db8:2::1")
	check(t, rig.Contains(r.IP("route", "get", "2001:db8:2::1"), "via fe80::2 dev eth2"))

	unknown := wire.Values{Unknown: []wire.Unknown{{Type: 200, Value: []byte("hello")}}}
	first.AnnounceWith("198.18.1.0/24", unknown)
	if got := customer.AwaitRoute("198.18.1.0/24").Unpack().Unknown; len(got) != 1 || got[0].Type != 200 || string(got[0].Value) != "hello" {
		t.Errorf("the unknown attribute has become %v", got)
	}
	r.AwaitVia(rig.Eth(1), "198.18.1.1")
	first.Write(bytes.Replace(first.Update("198.18.1.0/24", unknown), []byte("\xc8\x05hello"), []byte("\x08\x05hello"), 1)) // communities of five bytes
	r.AwaitVia(rig.NoRoute, "198.18.1.1")
	r.AwaitLog("a faulty UPDATE")

	badHops := []netip.Addr{rig.Address4(1, 1), rig.Address4(1, 9), rig.Address4(2, 2), rig.Address4(99, 2), rig.Address6(1, 1), rig.Address6(2, 2), netip.MustParseAddr("fe80::1")}
	for _, hop := range badHops {
		prefix, host := "198.18.5.0/24", "198.18.5.1"
		if hop.Is6() {
			prefix, host = "2001:db8:5::/48", "2001:db8:5::1"
		}
		first.Announce(prefix)
		r.AwaitVia(rig.Eth(1), host)
		first.AnnounceWith(prefix, wire.Values{NextHop: hop})
		r.AwaitVia(rig.NoRoute, host)
	}
	if faults := r.Neighbor(1).Faults; faults != 1+len(badHops) {
		t.Errorf("%d faults were counted", faults)
	}
	r.CheckUndisturbed(1)

	// The backup takes over without a word from decision.
	second.Announce("198.18.7.0/24", 7)
	second.Announce("2001:db8:7::/48", 7)
	r.AwaitVia(rig.Eth(2), rig.BothFamilies...)
	first.Announce("198.18.7.0/24")
	first.AnnounceWith("2001:db8:7::/48", linkLocal)
	r.AwaitVia(rig.Eth(1), rig.BothFamilies...)
	r.Pause("decision")
	first.Conn.Close()
	r.AwaitVia(rig.Eth(2), rig.BothFamilies...)
}

func TestABGPCustomerIsKeptWithinItsTerms(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.BGPNeighborOn(2, hlp.Provider, "cost = 2") +
		rig.BGPNeighborOn(1, hlp.Customer, `roles = "required"`, "stub = true", "min_cost = 2", "max_cost = 3", "max_prefixes = 3")
	r := rig.StartRouter(t, 2, config)
	provider := r.BGPSpeakerOn(2, hlp.Provider).Start()
	for _, role := range []wire.Role{wire.NoRole, wire.RolePeer} {
		s := r.BGPSpeakerOn(1, hlp.Customer)
		s.Open.Role = role
		s.Start().AwaitNotification(bgp.RoleMismatch)
	}

	stub := r.BGPSpeakerOn(1, hlp.Customer).Start()
	stub.Announce("198.18.9.0/24", 9)
	stub.Announce("198.18.1.0/24")
	stub.Announce("198.18.2.0/24", 64501, 64501, 64501, 64501)
	stub.Announce("2001:db8:1::/48") // each family has its own limit
	provider.AwaitTable("198.18.1.0/24 64500 64500 64501 64501", "198.18.2.0/24 64500 64500 64501 64501 64501", "2001:db8:1::/48 64500 64500 64501 64501")
	provider.CheckNeverTold("+198.18.9.")

	stub.Announce("198.18.4.0/24")
	stub.AwaitNotification(bgp.TooManyPrefixes)
	provider.AwaitTable()
	provider.CheckNeverTold("+198.18.4.")
	r.AwaitVia(rig.NoRoute, "198.18.1.1", "198.18.4.1", "2001:db8:1::1")
	config += rig.StaticRoute
	r.Reload(config) // which has the sessions looked at again
	if r.BGPSpeakerOn(1, hlp.Customer).Dial() == nil {
		t.Error("the neighbor was let in during its hold")
	}

	r.Hlpr("neighbor", "reset", "64501").Succeeds(t)
	stub = r.BGPSpeakerOn(1, hlp.Customer).Start()
	stub.Announce("198.18.1.0/24")
	stub.Announce("198.18.2.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.1.1", "198.18.2.1")
	r.Reload(strings.Replace(config, "max_prefixes = 3", "max_prefixes = 1", 1))
	stub.AwaitNotification(bgp.TooManyPrefixes)
	r.AwaitVia(rig.NoRoute, "198.18.1.1", "198.18.2.1")
}

func TestARestartingBGPNeighborKeepsTheFamiliesThatItAsksFor(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.BGPNeighborOn(1, hlp.Provider, "max_prefixes = 3"))
	connect := func(kept, forwarding wire.Families) *rig.BGPSpeaker {
		s := r.BGPSpeakerOn(1, hlp.Provider)
		s.Open.Restart = wire.Restart{Offered: true, Restarting: true, Time: time.Hour, Families: kept, Forwarding: forwarding}
		s.Start().AwaitEnd()
		return s
	}
	fill := func(s *rig.BGPSpeaker) {
		s.Announce("198.18.1.0/24")
		s.Announce("198.18.2.0/24")
		s.Announce("2001:db8:1::/48")
		s.SendEnd(rig.IPv4And6)
		r.AwaitVia(rig.Eth(1), "198.18.1.1", "198.18.2.1", "2001:db8:1::1")
	}
	s := connect(wire.IPv4, 0)
	fill(s)
	changed := r.WatchRoutes()
	s.Conn.Close()
	r.AwaitVia(rig.NoRoute, "2001:db8:1::1")
	s = connect(rig.IPv4And6, wire.IPv4)
	s.Announce("198.18.1.0/24")
	s.SendEnd(wire.IPv4)
	if got := changed(2); got != "198.18.2.0/24 2001:db8:1::/48" {
		t.Errorf("the kernel's routes for %s have changed", got)
	}

	// It comes back without its forwarding state for IPv6.
	fill(s)
	s.Conn.Close()
	eventually(t, func() error { // else the next connection could collide with this one
		if r.Neighbor(1).State == "established" {
			return errors.New("the session is still up")
		}
		return nil
	})
	s = connect(rig.IPv4And6, wire.IPv4)
	r.AwaitVia(rig.NoRoute, "2001:db8:1::1")
	r.AwaitVia(rig.Eth(1), "198.18.1.1", "198.18.2.1")

	// What it has not said again is not held against its limit.
	s.Announce("198.18.3.0/24")
	s.Announce("198.18.4.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.3.1", "198.18.4.1")
	r.AwaitVia(rig.NoRoute, "198.18.1.1", "198.18.2.1")
	if n := r.Neighbor(1); n.State != "established" {
		t.Errorf("the session is %s: %s", n.State, n.LastError)
	}
}

func TestAfterOurRestartEndOfRIBWaitsForASlowUpstreamOrTheTimer(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.BGPNeighborOn(1, hlp.Provider) + rig.BGPNeighborOn(2, hlp.Provider) + rig.BGPNeighborOn(3, hlp.Customer)
	r := rig.StartRouter(t, 3, config)
	const fromFast, fromSlow, later = "198.18.1.0/24 64500 64501 otc 64501", "198.18.2.0/24 64500 64502 otc 64502", "198.18.3.0/24 64500 64502 otc 64502"
	connect := func() *rig.BGPSpeaker {
		fast, customer := r.BGPSpeakerOn(1, hlp.Provider).Start(), r.BGPSpeakerOn(3, hlp.Customer).Start()
		fast.Announce("198.18.1.0/24")
		fast.SendEnd(rig.IPv4And6)
		customer.SendEnd(rig.IPv4And6)
		return customer
	}
	r.BGPSpeakerOn(2, hlp.Provider).Start().Announce("198.18.2.0/24")
	customer := connect()
	customer.AwaitTable(fromFast, fromSlow)
	customer.AwaitEnd() // a cold start waits for nobody
	r.AwaitVia(rig.Eth(1), "198.18.1.1")
	r.AwaitVia(rig.Eth(2), "198.18.2.1")

	changed := r.WatchRoutes()
	r.Kill("session")
	customer = connect()
	if offer := customer.Theirs.Restart; !offer.Restarting || offer.Forwarding != rig.IPv4And6 {
		t.Errorf("the router says of its restart: %+v", offer)
	}
	slow := r.BGPSpeakerOn(2, hlp.Provider).Start()
	slow.Announce("198.18.3.0/24")
	customer.AwaitTable(fromFast, fromSlow, later)
	if ends := customer.Told().Ends; ends != 0 {
		t.Errorf("End-of-RIB for %v has not waited", ends)
	}
	slow.Announce("198.18.2.0/24")
	slow.SendEnd(rig.IPv4And6)
	customer.AwaitEnd()
	customer.CheckNeverTold("-")
	if got := changed(1); got != "198.18.3.0/24" {
		t.Errorf("the kernel's routes for %s have changed", got)
	}

	r.Reload(config + "[bgp]\nrestart_time = \"2s\"\n")
	r.Kill("session")
	customer = connect()
	customer.AwaitEnd()
	customer.AwaitTable(fromFast)
	r.AwaitVia(rig.NoRoute, "198.18.2.1", "198.18.3.1")
}

func TestANeighborThatChangesItsProtocolOrIsRemovedLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.BGPNeighborOn(2, hlp.Provider)
	r := rig.StartRouter(t, 2, config+rig.BGPNeighborOn(1, hlp.Customer))
	provider := r.BGPSpeakerOn(2, hlp.Provider).Start()
	provider.Announce("198.18.7.0/24", 7)
	customer := r.BGPSpeakerOn(1, hlp.Customer).Start()
	customer.Announce("198.18.1.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.1.1")

	r.Reload(config + rig.NeighborOn(1, hlp.Customer))
	customer.AwaitNotification(bgp.Reconfigured)
	r.Connect(1, hlp.Customer).Offer(64501, 0, "198.18.2.0/24")
	provider.AwaitTable("198.18.2.0/24 64500 64501")
	r.AwaitVia(rig.Eth(1), "198.18.2.1")
	r.AwaitVia(rig.NoRoute, "198.18.1.1")

	r.Reload(config + rig.BGPNeighborOn(1, hlp.Customer))
	r.BGPSpeakerOn(1, hlp.Customer).Start().Announce("198.18.7.0/24", 7)
	provider.AwaitTable("198.18.7.0/24 64500 64501 7")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	r.AwaitVia(rig.NoRoute, "198.18.2.1")

	r.Reload(config)
	provider.AwaitTable()
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	r.CheckUndisturbed(2)
}

func TestAProvidersTableIsNotPassedUpWhenItBecomesACustomer(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.BGPNeighborOn(2, hlp.Provider)
	spareTheKernel := "[[import]]\nfrom = \"providers\"\nprefixes = [\"::/0{64,64}\"]\naction = \"reject\"\n"
	r := rig.StartRouter(t, 2, config+rig.BGPNeighborOn(1, hlp.Provider)+spareTheKernel)
	provider, old := r.BGPSpeakerOn(2, hlp.Provider).Start(), r.BGPSpeakerOn(1, hlp.Provider).Start()
	prefixes := make([]netip.Prefix, 30_000) // more than the bus has in flight
	for i := range prefixes {
		prefixes[i] = netip.MustParsePrefix(fmt.Sprintf("2001:db8:1:%x::/64", i))
	}
	table, err := old.Encoder().AppendAnnounce(nil, wire.Values{Path: wire.Sequence(64501), NextHop: rig.Address6(1, 2)}.Pack(), prefixes)
	check(t, err)
	old.Write(table)
	old.Announce("198.18.1.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.1.1")

	r.WriteConfig(config + rig.BGPNeighborOn(1, hlp.Customer))
	reloaded := make(chan rig.Result, 1)
	go func() { reloaded <- r.Hlpr("reload") }()
	old.AwaitNotification(bgp.Reconfigured)
	r.BGPSpeakerOn(1, hlp.Customer).Start().Announce("198.18.2.0/24")
	(<-reloaded).Succeeds(t)
	provider.AwaitRoute("198.18.2.0/24")
	if told := len(provider.Told().History); told > 2 {
		t.Errorf("the provider was told of %d routes", told)
	}
}

// awaitDropped waits until the router's kernel has counted a dropped TCP segment under a name.
func awaitDropped(r *rig.Router, counter string) {
	r.Helper()
	eventually(r, func() error {
		return r.Inside.Do(func() error {
			text, err := os.ReadFile("/proc/thread-self/net/netstat")
			if err != nil {
				return err
			}
			lines := strings.Split(string(text), "\n")
			if strings.Fields(lines[1])[slices.Index(strings.Fields(lines[0]), counter)] == "0" {
				return errors.New(counter + " is zero")
			}
			return nil
		})
	})
}

func TestAnHLPSessionNeedsTheRightKeyAndTheTopTTL(t *testing.T) {
	t.Parallel()
	key := func(text string) string { return fmt.Sprintf("password_file = %q\n", testFile(t, "key", text)) }
	const gtsm = "ttl_security = true\n"
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.NeighborOn(1, hlp.Customer, key("right\n"), gtsm)+rig.NeighborOn(2, hlp.Customer, gtsm))

	r.SpeakerOn(2, hlp.Customer).Dial(rig.Address4(2, 1)).SendOpen() // with the usual TTL of 64
	awaitDropped(r, "TCPMinTTLDrop")

	other := rig.NewRouter(t, 0)
	other.Inside = r.Outside
	defer other.Stop(syscall.SIGTERM)
	const config = "[router]\nasn = 64501\nid = \"192.0.2.101\"\nprefixes = [\"198.18.1.0/24\"]\n" +
		"[[neighbor]]\naddress = \"198.19.1.1\"\nasn = 64500\nrelation = \"provider\"\n" + gtsm
	other.Start(config + key("wrong"))
	awaitDropped(r, "TCPMD5Failure")
	for link := 1; link <= 2; link++ {
		if n := r.Neighbor(link); n.State == "established" || n.State == "openconfirm" {
			t.Errorf("the session on link %d is %s", link, n.State)
		}
	}

	other.Reload(config + key("right"))
	r.AwaitVia(rig.Eth(1), "198.18.1.1")
	other.AwaitVia(rig.Eth(1), "198.18.0.1")
}
