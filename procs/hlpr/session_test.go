package main

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/selfexec"
	"hlpr/ipc"
)

func TestBothEndsConnectingAtOnceLeavesOneSession(t *testing.T) {
	for id, oursSurvives := range map[string]bool{"192.0.2.1": false, "192.0.2.200": true} {
		t.Run(id, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			listener := r.listenIn(r.outside)
			r.start(ourRouter + strings.Replace(neighborOn(1, hlp.Peer), "passive = true", "", 1))

			conn, err := listener.Accept()
			check(t, err)
			winner := r.speakerOn(1, hlp.Peer).use(conn)
			check(t, winner.expect(bgp.TypeOpen))
			loser := r.speakerOn(1, hlp.Peer).dial(address4(1, 1))
			if oursSurvives {
				winner, loser = loser, winner
			}
			for _, s := range []*speaker{loser, winner} {
				s.open.ID = netip.MustParseAddr(id)
				s.sendOpen()
			}
			loser.listen().awaitNotification(bgp.Collision)
			winner.sendKeepalive()
			winner.listen().awaitFPV(ourAS, 0)
			r.checkUndisturbed(1)
		})
	}
}

func TestAnUpdateBeforeOpenClosesOnlyThatConnection(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Provider))
	r.connect(1, hlp.Provider).await("the end marker", func(h *heard) bool { return h.ends == 1 })
	for _, u := range []wire.Update{
		{ASDown: []hlp.ASN{1}},
		{LSAs: []wire.LinkLSA{{Link: hlp.Link{Provider: 1, Customer: 2}}}},
	} {
		intruder := r.speakerOn(1, hlp.Provider).dial(address4(1, 1)).listen()
		intruder.send(u)
		intruder.awaitNotification(bgp.UnexpectedInOpenSent)
	}
	r.checkUndisturbed(1)
}

func TestABadMessageClosesOnlyItsOwnSession(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, ourRouter+neighborOn(1, hlp.Peer)+neighborOn(2, hlp.Provider))
	r.connect(2, hlp.Provider).offer(7, 5, "198.18.7.0/24")
	lsa := wire.Update{LSAs: []wire.LinkLSA{{Link: hlp.Link{Provider: 1, Customer: 2}}}}
	for _, bad := range []struct {
		data []byte
		code bgp.Code
		text string
	}{
		{[]byte("GET / HTTP/1.1\r\nHost: router\r\n\r\n"), bgp.NotSynchronized, "marker"},
		{bgp.Message{Type: 99}.Append(nil), bgp.BadType, "type 99"},
		{bgp.Message{Type: bgp.TypeUpdate, Body: []byte{2, 0, 9, 1}}.Append(nil), bgp.MalformedUpdate, "cut short"},
		{lsa.Append(nil), bgp.MalformedUpdate, "LSAs do not cross a peering link"},
	} {
		peer := r.connect(1, hlp.Peer)
		peer.offer(7, 1)
		r.awaitVia(eth(1), "198.18.7.1")
		peer.write(bad.data)
		check(t, contains(peer.awaitNotification(bad.code), bad.text))
		r.awaitLog("session down", bad.text)
		r.awaitVia(eth(2), "198.18.7.1")
	}
	r.checkUndisturbed(2)
}

func TestAMismatchInOpenIsRefusedWithBothViews(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Customer))
	peer := r.speakerOn(1, hlp.Peer).dial(address4(1, 1)).listen()
	peer.sendOpen()
	const views = "AS64500 has AS64501 as its customer, but AS64501 has AS64500 as its peer"
	check(t, contains(peer.awaitNotification(bgp.RoleMismatch), views))
	r.awaitShown("neighbors", views)
	r.awaitLog(views)

	stranger := r.speakerOn(1, hlp.Customer).dial(address4(1, 1)).listen()
	stranger.open.ASN = 7
	stranger.sendOpen()
	check(t, contains(stranger.awaitNotification(bgp.BadPeerAS), "expects AS64501, but the neighbor is AS7"))
}

func TestASilentNeighborIsClosedByTheHoldTimer(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Peer, "hold_time = 3"))
	r.connect(1, hlp.Peer).awaitNotification(bgp.HoldExpired)
}

func TestANeighborThatNeverReadsIsClosedAndDelaysNoOther(t *testing.T) {
	t.Parallel()
	r := startRig(t, 4, ourRouter+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Customer)+
		neighborOn(3, hlp.Customer, "hold_time = 3", "send_hold_time = 4")+neighborOn(4, hlp.Customer))
	provider, reader := r.connect(1, hlp.Provider), r.connect(2, hlp.Customer)
	for _, link := range []int{3, 4} {
		deaf := r.speakerOn(link, hlp.Customer).dial(address4(link, 1))
		check(t, deaf.conn.(*net.TCPConn).SetReadBuffer(4096))
		deaf.shakeHands().keepAlive()
	}

	// Far more than the sockets hold. The origins have no route, so the kernel is spared.
	var prefixes []netip.Prefix
	for i := range 20_000 {
		prefixes = append(prefixes, netip.MustParsePrefix(fmt.Sprintf("2001:db8::%x/128", i)))
	}
	packed, err := hlp.PrefixesOf(prefixes...)
	check(t, err)
	const origins = 20
	for origin := range hlp.ASN(origins) {
		provider.send(wire.Update{Records: []wire.OriginRecord{{Origin: 1 + origin, Record: hlp.Record{Sequence: 1, Statement: hlp.Statement{Prefixes: packed}}}}})
	}
	reader.await("all the records", func(h *heard) bool { return len(h.records) == origins+1 })
	r.checkUndisturbed(4) // the reader has it all, while this one is stuck for minutes yet

	r.awaitLog("session down", "send hold timer expired")
	if n := r.neighbor(3); n.Flaps != 1 {
		t.Errorf("the deaf neighbor has flapped %d times, want 1", n.Flaps)
	}
	r.checkUndisturbed(2)
}

func TestALargeTableAndStalledReadersCauseNoFlap(t *testing.T) {
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Provider, "hold_time = 3"))
	provider := r.connect(1, hlp.Provider).keepAlive()
	ases := 200
	if testing.Short() {
		ases = 20
	}

	// One reader opens the table and then never acknowledges a batch.
	stalled, err := ipc.Dial(r.dir)
	check(t, err)
	defer stalled.Close()
	ipc.Follow(stalled, ipc.Entries, nil)
	check(t, stalled.Sync(t.Context()))
	r.awaitVia(eth(1), provider.offerTable(ases, 1))

	// Another prints to a pipe that nobody empties.
	unread, pipe, err := os.Pipe()
	check(t, err)
	cmd := selfexec.Command("show", "fib", "--dir", string(r.dir))
	cmd.Stdout = pipe
	startCommand(t, cmd)
	pipe.Close()
	_, err = unread.Read(make([]byte, 1))
	check(t, err)

	// And the session process itself gets no CPU for longer than the hold time.
	resume := r.pause("session")
	time.Sleep(4 * time.Second)
	resume()
	var before int
	provider.await("anything", func(h *heard) bool { before = h.keepalives; return true })
	provider.await("keepalives", func(h *heard) bool { return h.keepalives >= before+3 })
	r.checkUndisturbed(1)
	unread.Close()
	_ = cmd.Wait()
}

func TestLinkLossAndReturnNeedNoTimer(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	listener := r.listenIn(r.outside)
	r.start(ourRouter + fmt.Sprintf("[[neighbor]]\naddress = %q\nasn = 64501\nrelation = \"peer\"\nhold_time = 3600\nconnect_retry = \"1h\"\n", address6(1, 2)))

	for range 2 {
		conn, err := listener.Accept()
		check(t, err)
		peer := r.speakerOn(1, hlp.Peer).use(conn)
		check(t, peer.expect(bgp.TypeOpen))
		peer.shakeHands().offer(7, 1, "198.18.7.0/24", "2001:db8:7::/48")
		r.awaitVia(eth(1), "198.18.7.1", "2001:db8:7::1")

		check(t, r.outside.SetLink(eth(1), false))
		r.awaitShown("neighbors", "idle", "no working interface")
		r.awaitVia(noRoute, "198.18.7.1", "2001:db8:7::1")
		check(t, r.outside.SetLink(eth(1), true))
	}
}

func TestALinkLocalSessionCarriesBothFamilies(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.ip("addr", "flush", "dev", "eth1")
	r.ip("addr", "add", "fe80::1/64", "dev", "eth1")
	theirs := ""
	eventually(t, func() error {
		return r.outside.Do(func() error {
			iface, _ := net.InterfaceByName("eth1")
			addresses, _ := iface.Addrs()
			theirs, _, _ = strings.Cut(addresses[len(addresses)-1].String(), "/")
			return contains(theirs, "fe80")
		})
	})
	r.start(ourRouter + fmt.Sprintf("[[neighbor]]\naddress = \"%s%%eth1\"\nasn = 64501\nrelation = \"peer\"\npassive = true\n", theirs))

	peer := r.speakerOn(1, hlp.Peer)
	peer.open.Terms.NextHop4, peer.open.Terms.NextHop6 = netip.Addr{}, netip.Addr{}
	var index int
	check(t, r.outside.Do(func() error {
		iface, err := net.InterfaceByName("eth1")
		index = iface.Index
		return err
	}))
	peer.dial(netip.MustParseAddr(fmt.Sprint("fe80::1%", index))).shakeHands().offer(7, 1, "198.18.7.0/24", "2001:db8:7::/48")
	r.awaitVia(eth(1), "198.18.7.1", "2001:db8:7::1")
	check(t, contains(r.ip("route", "get", "198.18.7.1"), "via inet6 "+theirs))
}

func TestANewSessionGetsTheSteadyStateAndThenTheEndMarker(t *testing.T) {
	t.Parallel()
	r := startRig(t, 4, ourRouter+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Peer)+neighborOn(3, hlp.Customer)+neighborOn(4, hlp.Customer))
	provider, peer, early := r.connect(1, hlp.Provider), r.connect(2, hlp.Peer), r.connect(3, hlp.Customer)
	provider.offer(7, 1, "198.18.7.0/24")
	peer.offer(8, 1, "198.18.8.0/24")
	early.awaitFPV(7, 2)
	early.awaitFPV(8, 2)
	early.await("the records", func(h *heard) bool { return len(h.records) == 3 })
	peer.offer(8, 2)
	r.awaitShown("routes", "AS8 AS64502 3")

	late := r.connect(4, hlp.Customer)
	late.await("the end marker", func(h *heard) bool { return h.ends == 1 })
	var fpvs []wire.DestinationFPV
	var records int
	for _, u := range late.updates() {
		if fpvs, records = append(fpvs, u.FPVs...), records+len(u.Records); u.End {
			break
		}
	}
	if len(fpvs) != 2 || fpvs[0].FPV.Cost != 2 || fpvs[1].FPV.Cost != 2 || records != 3 {
		t.Errorf("before the end marker came %d records and the FPVs %v; want 3, and both routes at the advertised cost of 2", records, fpvs)
	}

	// Nothing leaks: the provider and the peer hear only of our cone.
	peer.awaitFPV(ourAS+4, 1)
	provider.await("both customers", func(h *heard) bool { return len(h.lsas) == 2 })
	provider.await("no FPV", func(h *heard) bool { return len(h.fpvs) == 0 && len(h.records) == 1 })
	peer.await("no LSA", func(h *heard) bool { return len(h.lsas) == 0 && len(h.fpvs) == 3 && len(h.records) == 1 })
}

func TestTheCustomersCostCountsWithinTheProvidersBounds(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Customer, "cost = 9", "min_cost = 3", "max_cost = 6"))
	customer := r.connect(1, hlp.Customer)
	for _, step := range [][2]hlp.Cost{{1, 3}, {5, 5}, {100, 6}} {
		terms := customer.open.Terms
		terms.Cost = step[0]
		customer.send(wire.Update{Terms: &terms})
		customer.await("the link's cost", func(h *heard) bool { return h.lsas[hlp.Link{Provider: ourAS, Customer: ourAS + 1}].Cost == step[1] })
	}
	r.checkUndisturbed(1)
}

func TestPeriodicBatchingSendsOnlyTheOutcome(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, ourRouter+"[hlp]\nhide_threshold = 0\nupdate_interval = \"1s\"\n"+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Customer))
	provider, customer := r.connect(1, hlp.Provider), r.connect(2, hlp.Customer)
	started := time.Now()
	const changes = 20
	for cost := range hlp.Cost(changes) {
		provider.offer(7, cost)
		r.awaitShown("routes", fmt.Sprint("AS7 AS64501 ", cost+1, " "))
	}
	customer.awaitFPV(7, changes)
	// However slow this machine is, there can have been only one burst in each interval.
	if sent, most := r.neighbor(2).Sent.FPVs, 1+int(time.Since(started)/time.Second); sent > most {
		t.Errorf("%d FPVs were sent, want at most %d", sent, most)
	}
}

func TestSequenceNumbersRiseAcrossARestart(t *testing.T) {
	t.Parallel()
	config := ourRouter + neighborOn(1, hlp.Customer)
	r := newRig(t, 1)
	var last hlp.Sequence
	for range 2 {
		r.start(config)
		r.connect(1, hlp.Customer).await("a newer LSA", func(h *heard) bool {
			sequence := h.lsas[hlp.Link{Provider: ourAS, Customer: ourAS + 1}].Sequence
			newer := sequence > last
			last = max(last, sequence)
			return newer
		})
		r.stop(syscall.SIGTERM)
	}
}

func TestAnOriginIsAlwaysToldWhatWeHoldOfIt(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Peer))
	before := r.connect(1, hlp.Peer)
	before.offer(ourAS+1, 0, "198.18.1.0/24")
	r.awaitVia(eth(1), "198.18.1.1")
	before.conn.Close()
	r.awaitVia(noRoute, "198.18.1.1")
	r.connect(1, hlp.Peer).await("its own record", func(h *heard) bool { return h.records[ourAS+1].Sequence == 1 })
}
