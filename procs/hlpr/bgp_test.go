package main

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
)

func TestBGPFollowsTheRelationsAndThenThePolicy(t *testing.T) {
	t.Parallel()
	config := ourRouter + bgpNeighborOn(1, hlp.Customer) + bgpNeighborOn(2, hlp.Peer) + bgpNeighborOn(3, hlp.Provider)
	r := startRig(t, 3, config)
	customer, peer, provider := r.bgpSpeakerOn(1, hlp.Customer).start(), r.bgpSpeakerOn(2, hlp.Peer).start(), r.bgpSpeakerOn(3, hlp.Provider).start()

	// Three leaks: two that are marked, and a loop.
	customer.announceWith("198.18.91.0/24", wire.Values{Path: wire.Sequence(9), OTC: 9})
	peer.announceWith("198.18.92.0/24", wire.Values{Path: wire.Sequence(9), OTC: 9})
	provider.announce("198.18.93.0/24", ourAS, 9)
	customer.announce("198.18.7.0/24", 5, 6, 7)
	peer.announceWith("198.18.2.0/24", wire.Values{OTC: 64502})
	provider.announce("198.18.3.0/24")
	provider.announce("198.18.7.0/24", 7)
	customer.awaitTable("198.18.2.0/24 64500 64502 otc 64502", "198.18.3.0/24 64500 64503 otc 64503")
	peer.awaitTable("198.18.7.0/24 64500 64501 5 6 7 otc 64500")
	provider.awaitTable("198.18.7.0/24 64500 64501 5 6 7")
	r.awaitVia(eth(1), "198.18.7.1")
	r.awaitVia(noRoute, "198.18.91.1", "198.18.92.1", "198.18.93.1")
	check(t, contains(r.hlpr("why", "198.18.91.1").succeeds(t), "so this is a leak"))
	if own := provider.awaitRoute("198.18.0.0/24"); own.Path().String() != "64500" || own.OTC() != 0 {
		t.Errorf("our own prefix has %+v", own.Unpack())
	}

	// Whatever a new decision process had sent would come before the next route.
	before := len(provider.told().history)
	r.kill("decision")
	customer.announce("2001:db8:1::/48")
	provider.awaitRoute("2001:db8:1::/48")
	if news := provider.told().history[before:]; len(news) != 1 {
		t.Errorf("after a restart of decision the provider was told %v", news)
	}

	provider.write(wire.RouteRefresh(wire.IPv4).Append(nil))
	provider.await("its IPv4 routes again, and no other", func(h bgpHeard) bool {
		return slices.Equal(slices.Sorted(slices.Values(h.history[before+1:])), []string{"+198.18.0.0/24", "+198.18.7.0/24"})
	})
	r.hlpr("neighbor", "refresh", "64503").succeeds(t)
	provider.await("ROUTE-REFRESH", func(h bgpHeard) bool { return h.refreshes == ipv4And6 })

	config += "[[export]]\nto = [64503]\nprefixes = [\"2001:db8:1::/48\"]\naction = \"reject\"\n"
	r.reload(config)
	provider.awaitTable("198.18.7.0/24 64500 64501 5 6 7")
	peer.awaitTable("198.18.7.0/24 64500 64501 5 6 7 otc 64500", "2001:db8:1::/48 64500 64501 otc 64500")
	provider.checkNeverTold("+198.18.2.", "+198.18.9")

	r.reload(config + "[[exception]]\ndestination = 7\nfrom = \"198.19.3.2\"\n" +
		"[[exception]]\ndestination = 64502\nfrom = \"198.19.2.2\"\nto = \"198.19.3.2\"\n")
	r.awaitVia(eth(3), "198.18.7.1")
	provider.awaitTable("198.18.2.0/24 64500 64502")
	peer.awaitTable("2001:db8:1::/48 64500 64501 otc 64500")

	r.reload(config)
	r.awaitVia(eth(1), "198.18.7.1")
	provider.awaitTable("198.18.7.0/24 64500 64501 5 6 7")
	peer.checkNeverTold("+198.18.3.", "+198.18.9")
	customer.checkNeverTold("+198.18.9")
	for link := 1; link <= 3; link++ {
		r.checkUndisturbed(link)
	}
}

func TestOddBGPRoutesCostAtMostThemselves(t *testing.T) {
	t.Parallel()
	r := newRig(t, 3)
	r.ip("address", "add", "198.19.1.9/24", "dev", eth(1))
	r.ip("address", "add", "fe80::1/64", "dev", eth(1))
	r.start(ourRouter + bgpNeighborOn(1, hlp.Provider) + bgpNeighborOn(2, hlp.Provider) + bgpNeighborOn(3, hlp.Customer))
	first, second, customer := r.bgpSpeakerOn(1, hlp.Provider).start(), r.bgpSpeakerOn(2, hlp.Provider).start(), r.bgpSpeakerOn(3, hlp.Customer).start()

	linkLocal := wire.Values{LinkLocal: netip.MustParseAddr("fe80::2")} // which is sent after ::
	first.announceWith("2001:db8:1::/48", linkLocal)
	second.announceWith("2001:db8:2::/48", linkLocal)
	r.awaitVia(eth(1), "2001:db8:1::1")
	r.awaitVia(eth(2), "2001:db8:2::1")
	check(t, contains(r.ip("route", "get", "2001:db8:2::1"), "via fe80::2 dev eth2"))

	unknown := wire.Values{Unknown: []wire.Unknown{{Type: 200, Value: []byte("hello")}}}
	first.announceWith("198.18.1.0/24", unknown)
	if got := customer.awaitRoute("198.18.1.0/24").Unpack().Unknown; len(got) != 1 || got[0].Type != 200 || string(got[0].Value) != "hello" {
		t.Errorf("the unknown attribute has become %v", got)
	}
	r.awaitVia(eth(1), "198.18.1.1")
	first.write(bytes.Replace(first.update("198.18.1.0/24", unknown), []byte("\xc8\x05hello"), []byte("\x08\x05hello"), 1)) // communities of five bytes
	r.awaitVia(noRoute, "198.18.1.1")
	r.awaitLog("a faulty UPDATE")

	badHops := []netip.Addr{address4(1, 1), address4(1, 9), address4(2, 2), address4(99, 2), address6(1, 1), address6(2, 2), netip.MustParseAddr("fe80::1")}
	for _, hop := range badHops {
		prefix, host := "198.18.5.0/24", "198.18.5.1"
		if hop.Is6() {
			prefix, host = "2001:db8:5::/48", "2001:db8:5::1"
		}
		first.announce(prefix)
		r.awaitVia(eth(1), host)
		first.announceWith(prefix, wire.Values{NextHop: hop})
		r.awaitVia(noRoute, host)
	}
	if faults := r.neighbor(1).Faults; faults != 1+len(badHops) {
		t.Errorf("%d faults were counted", faults)
	}
	r.checkUndisturbed(1)

	// The backup takes over without a word from decision.
	second.announce("198.18.7.0/24", 7)
	second.announce("2001:db8:7::/48", 7)
	r.awaitVia(eth(2), bothFamilies...)
	first.announce("198.18.7.0/24")
	first.announceWith("2001:db8:7::/48", linkLocal)
	r.awaitVia(eth(1), bothFamilies...)
	r.pause("decision")
	first.conn.Close()
	r.awaitVia(eth(2), bothFamilies...)
}

func TestABGPCustomerIsKeptWithinItsTerms(t *testing.T) {
	t.Parallel()
	config := ourRouter + bgpNeighborOn(2, hlp.Provider, "cost = 2") +
		bgpNeighborOn(1, hlp.Customer, `roles = "required"`, "stub = true", "min_cost = 2", "max_cost = 3", "max_prefixes = 3")
	r := startRig(t, 2, config)
	provider := r.bgpSpeakerOn(2, hlp.Provider).start()
	for _, role := range []wire.Role{wire.NoRole, wire.RolePeer} {
		s := r.bgpSpeakerOn(1, hlp.Customer)
		s.open.Role = role
		s.start().awaitNotification(bgp.RoleMismatch)
	}

	stub := r.bgpSpeakerOn(1, hlp.Customer).start()
	stub.announce("198.18.9.0/24", 9)
	stub.announce("198.18.1.0/24")
	stub.announce("198.18.2.0/24", 64501, 64501, 64501, 64501)
	stub.announce("2001:db8:1::/48") // each family has its own limit
	provider.awaitTable("198.18.1.0/24 64500 64500 64501 64501", "198.18.2.0/24 64500 64500 64501 64501 64501", "2001:db8:1::/48 64500 64500 64501 64501")
	provider.checkNeverTold("+198.18.9.")

	stub.announce("198.18.4.0/24")
	stub.awaitNotification(bgp.TooManyPrefixes)
	provider.awaitTable()
	provider.checkNeverTold("+198.18.4.")
	r.awaitVia(noRoute, "198.18.1.1", "198.18.4.1", "2001:db8:1::1")
	config += staticRoute
	r.reload(config) // which has the sessions looked at again
	if r.bgpSpeakerOn(1, hlp.Customer).dial() == nil {
		t.Error("the neighbor was let in during its hold")
	}

	r.hlpr("neighbor", "reset", "64501").succeeds(t)
	stub = r.bgpSpeakerOn(1, hlp.Customer).start()
	stub.announce("198.18.1.0/24")
	stub.announce("198.18.2.0/24")
	r.awaitVia(eth(1), "198.18.1.1", "198.18.2.1")
	r.reload(strings.Replace(config, "max_prefixes = 3", "max_prefixes = 1", 1))
	stub.awaitNotification(bgp.TooManyPrefixes)
	r.awaitVia(noRoute, "198.18.1.1", "198.18.2.1")
}

func TestARestartingBGPNeighborKeepsTheFamiliesThatItAsksFor(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+bgpNeighborOn(1, hlp.Provider, "max_prefixes = 3"))
	connect := func(kept, forwarding wire.Families) *bgpSpeaker {
		s := r.bgpSpeakerOn(1, hlp.Provider)
		s.open.Restart = wire.Restart{Offered: true, Restarting: true, Time: time.Hour, Families: kept, Forwarding: forwarding}
		s.start().awaitEnd()
		return s
	}
	fill := func(s *bgpSpeaker) {
		s.announce("198.18.1.0/24")
		s.announce("198.18.2.0/24")
		s.announce("2001:db8:1::/48")
		s.sendEnd(ipv4And6)
		r.awaitVia(eth(1), "198.18.1.1", "198.18.2.1", "2001:db8:1::1")
	}
	s := connect(wire.IPv4, 0)
	fill(s)
	changed := r.watchRoutes()
	s.conn.Close()
	r.awaitVia(noRoute, "2001:db8:1::1")
	s = connect(ipv4And6, wire.IPv4)
	s.announce("198.18.1.0/24")
	s.sendEnd(wire.IPv4)
	if got := changed(2); got != "198.18.2.0/24 2001:db8:1::/48" {
		t.Errorf("the kernel's routes for %s have changed", got)
	}

	// It comes back without its forwarding state for IPv6.
	fill(s)
	s.conn.Close()
	eventually(t, func() error { // else the next connection could collide with this one
		if r.neighbor(1).State == "established" {
			return errors.New("the session is still up")
		}
		return nil
	})
	s = connect(ipv4And6, wire.IPv4)
	r.awaitVia(noRoute, "2001:db8:1::1")
	r.awaitVia(eth(1), "198.18.1.1", "198.18.2.1")

	// What it has not said again is not held against its limit.
	s.announce("198.18.3.0/24")
	s.announce("198.18.4.0/24")
	r.awaitVia(eth(1), "198.18.3.1", "198.18.4.1")
	r.awaitVia(noRoute, "198.18.1.1", "198.18.2.1")
	if n := r.neighbor(1); n.State != "established" {
		t.Errorf("the session is %s: %s", n.State, n.LastError)
	}
}

func TestAfterOurRestartEndOfRIBWaitsForASlowUpstreamOrTheTimer(t *testing.T) {
	t.Parallel()
	config := ourRouter + bgpNeighborOn(1, hlp.Provider) + bgpNeighborOn(2, hlp.Provider) + bgpNeighborOn(3, hlp.Customer)
	r := startRig(t, 3, config)
	const fromFast, fromSlow, later = "198.18.1.0/24 64500 64501 otc 64501", "198.18.2.0/24 64500 64502 otc 64502", "198.18.3.0/24 64500 64502 otc 64502"
	connect := func() *bgpSpeaker {
		fast, customer := r.bgpSpeakerOn(1, hlp.Provider).start(), r.bgpSpeakerOn(3, hlp.Customer).start()
		fast.announce("198.18.1.0/24")
		fast.sendEnd(ipv4And6)
		customer.sendEnd(ipv4And6)
		return customer
	}
	r.bgpSpeakerOn(2, hlp.Provider).start().announce("198.18.2.0/24")
	customer := connect()
	customer.awaitTable(fromFast, fromSlow)
	customer.awaitEnd() // a cold start waits for nobody
	r.awaitVia(eth(1), "198.18.1.1")
	r.awaitVia(eth(2), "198.18.2.1")

	changed := r.watchRoutes()
	r.kill("session")
	customer = connect()
	if offer := customer.theirs.Restart; !offer.Restarting || offer.Forwarding != ipv4And6 {
		t.Errorf("the router says of its restart: %+v", offer)
	}
	slow := r.bgpSpeakerOn(2, hlp.Provider).start()
	slow.announce("198.18.3.0/24")
	customer.awaitTable(fromFast, fromSlow, later)
	if ends := customer.told().ends; ends != 0 {
		t.Errorf("End-of-RIB for %v has not waited", ends)
	}
	slow.announce("198.18.2.0/24")
	slow.sendEnd(ipv4And6)
	customer.awaitEnd()
	customer.checkNeverTold("-")
	if got := changed(1); got != "198.18.3.0/24" {
		t.Errorf("the kernel's routes for %s have changed", got)
	}

	r.reload(config + "[bgp]\nrestart_time = \"2s\"\n")
	r.kill("session")
	customer = connect()
	customer.awaitEnd()
	customer.awaitTable(fromFast)
	r.awaitVia(noRoute, "198.18.2.1", "198.18.3.1")
}

func TestANeighborThatChangesItsProtocolOrIsRemovedLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	config := ourRouter + bgpNeighborOn(2, hlp.Provider)
	r := startRig(t, 2, config+bgpNeighborOn(1, hlp.Customer))
	provider := r.bgpSpeakerOn(2, hlp.Provider).start()
	provider.announce("198.18.7.0/24", 7)
	customer := r.bgpSpeakerOn(1, hlp.Customer).start()
	customer.announce("198.18.1.0/24")
	r.awaitVia(eth(1), "198.18.1.1")

	r.reload(config + neighborOn(1, hlp.Customer))
	customer.awaitNotification(bgp.Reconfigured)
	r.connect(1, hlp.Customer).offer(64501, 0, "198.18.2.0/24")
	provider.awaitTable("198.18.2.0/24 64500 64501")
	r.awaitVia(eth(1), "198.18.2.1")
	r.awaitVia(noRoute, "198.18.1.1")

	r.reload(config + bgpNeighborOn(1, hlp.Customer))
	r.bgpSpeakerOn(1, hlp.Customer).start().announce("198.18.7.0/24", 7)
	provider.awaitTable("198.18.7.0/24 64500 64501 7")
	r.awaitVia(eth(1), "198.18.7.1")
	r.awaitVia(noRoute, "198.18.2.1")

	r.reload(config)
	provider.awaitTable()
	r.awaitVia(eth(2), "198.18.7.1")
	r.checkUndisturbed(2)
}

func TestAProvidersTableIsNotPassedUpWhenItBecomesACustomer(t *testing.T) {
	t.Parallel()
	config := ourRouter + bgpNeighborOn(2, hlp.Provider)
	spareTheKernel := "[[import]]\nfrom = \"providers\"\nprefixes = [\"::/0{64,64}\"]\naction = \"reject\"\n"
	r := startRig(t, 2, config+bgpNeighborOn(1, hlp.Provider)+spareTheKernel)
	provider, old := r.bgpSpeakerOn(2, hlp.Provider).start(), r.bgpSpeakerOn(1, hlp.Provider).start()
	prefixes := make([]netip.Prefix, 30_000) // more than the bus has in flight
	for i := range prefixes {
		prefixes[i] = netip.MustParsePrefix(fmt.Sprintf("2001:db8:1:%x::/64", i))
	}
	table, err := old.encoder().AppendAnnounce(nil, wire.Values{Path: wire.Sequence(64501), NextHop: address6(1, 2)}.Pack(), prefixes)
	check(t, err)
	old.write(table)
	old.announce("198.18.1.0/24")
	r.awaitVia(eth(1), "198.18.1.1")

	r.write(config + bgpNeighborOn(1, hlp.Customer))
	reloaded := make(chan result, 1)
	go func() { reloaded <- r.hlpr("reload") }()
	old.awaitNotification(bgp.Reconfigured)
	r.bgpSpeakerOn(1, hlp.Customer).start().announce("198.18.2.0/24")
	(<-reloaded).succeeds(t)
	provider.awaitRoute("198.18.2.0/24")
	if told := len(provider.told().history); told > 2 {
		t.Errorf("the provider was told of %d routes", told)
	}
}

// awaitDropped waits until the router's kernel has counted a dropped TCP segment under a name.
func (r *rig) awaitDropped(counter string) {
	r.Helper()
	eventually(r, func() error {
		return r.inside.Do(func() error {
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
	r := startRig(t, 2, ourRouter+neighborOn(1, hlp.Customer, key("right\n"), gtsm)+neighborOn(2, hlp.Customer, gtsm))

	r.speakerOn(2, hlp.Customer).dial(address4(2, 1)).sendOpen() // with the usual TTL of 64
	r.awaitDropped("TCPMinTTLDrop")

	other := newRig(t, 0)
	other.inside = r.outside
	defer other.stop(syscall.SIGTERM)
	const config = "[router]\nasn = 64501\nid = \"192.0.2.101\"\nprefixes = [\"198.18.1.0/24\"]\n" +
		"[[neighbor]]\naddress = \"198.19.1.1\"\nasn = 64500\nrelation = \"provider\"\n" + gtsm
	other.start(config + key("wrong"))
	r.awaitDropped("TCPMD5Failure")
	for link := 1; link <= 2; link++ {
		if n := r.neighbor(link); n.State == "established" || n.State == "openconfirm" {
			t.Errorf("the session on link %d is %s", link, n.State)
		}
	}

	other.reload(config + key("right"))
	r.awaitVia(eth(1), "198.18.1.1")
	other.awaitVia(eth(1), "198.18.0.1")
}
