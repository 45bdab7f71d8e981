package hlp_test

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
	"hlpr/internal/e2e/rig"
	"hlpr/internal/system/selfexec"
	"hlpr/ipc"
)

func TestBothEndsConnectingAtOnceLeavesOneSession(t *testing.T) {
	for id, oursSurvives := range map[string]bool{"192.0.2.1": false, "192.0.2.200": true} {
		t.Run(id, func(t *testing.T) {
			t.Parallel()
			r := rig.NewRouter(t, 1)
			listener := r.ListenIn(r.Outside)
			r.Start(rig.OurRouter + strings.Replace(rig.NeighborOn(1, hlp.Peer), "passive = true", "", 1))

			conn, err := listener.Accept()
			check(t, err)
			winner := r.SpeakerOn(1, hlp.Peer).Use(conn)
			check(t, winner.Expect(bgp.TypeOpen))
			loser := r.SpeakerOn(1, hlp.Peer).Dial(rig.Address4(1, 1))
			if oursSurvives {
				winner, loser = loser, winner
			}
			for _, s := range []*rig.Speaker{loser, winner} {
				s.Open.ID = netip.MustParseAddr(id)
				s.SendOpen()
			}
			loser.Listen().AwaitNotification(bgp.Collision)
			winner.SendKeepalive()
			winner.Listen().AwaitFPV(rig.OurAS, 0)
			r.CheckUndisturbed(1)
		})
	}
}

func TestAnUpdateBeforeOpenClosesOnlyThatConnection(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Provider))
	r.Connect(1, hlp.Provider).Await("the end marker", func(h *rig.Heard) bool { return h.Ends == 1 })
	for _, u := range []wire.Update{
		{ASDown: []hlp.ASN{1}},
		{LSAs: []wire.LinkLSA{{Link: hlp.Link{Provider: 1, Customer: 2}}}},
	} {
		intruder := r.SpeakerOn(1, hlp.Provider).Dial(rig.Address4(1, 1)).Listen()
		intruder.Send(u)
		intruder.AwaitNotification(bgp.UnexpectedInOpenSent)
	}
	r.CheckUndisturbed(1)
}

func TestABadMessageClosesOnlyItsOwnSession(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.NeighborOn(1, hlp.Peer)+rig.NeighborOn(2, hlp.Provider))
	r.Connect(2, hlp.Provider).Offer(7, 5, "198.18.7.0/24")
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
		peer := r.Connect(1, hlp.Peer)
		peer.Offer(7, 1)
		r.AwaitVia(rig.Eth(1), "198.18.7.1")
		peer.Write(bad.data)
		check(t, rig.Contains(peer.AwaitNotification(bad.code), bad.text))
		r.AwaitLog("session down", bad.text)
		r.AwaitVia(rig.Eth(2), "198.18.7.1")
	}
	r.CheckUndisturbed(2)
}

func TestAMismatchInOpenIsRefusedWithBothViews(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Customer))
	peer := r.SpeakerOn(1, hlp.Peer).Dial(rig.Address4(1, 1)).Listen()
	peer.SendOpen()
	const views = "AS64500 has AS64501 as its customer, but AS64501 has AS64500 as its peer"
	check(t, rig.Contains(peer.AwaitNotification(bgp.RoleMismatch), views))
	r.AwaitShown("neighbors", views)
	r.AwaitLog(views)

	stranger := r.SpeakerOn(1, hlp.Customer).Dial(rig.Address4(1, 1)).Listen()
	stranger.Open.ASN = 7
	stranger.SendOpen()
	check(t, rig.Contains(stranger.AwaitNotification(bgp.BadPeerAS), "expects AS64501, but the neighbor is AS7"))
}

func TestASilentNeighborIsClosedByTheHoldTimer(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Peer, "hold_time = 3"))
	r.Connect(1, hlp.Peer).AwaitNotification(bgp.HoldExpired)
}

func TestANeighborThatNeverReadsIsClosedAndDelaysNoOther(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 4, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+rig.NeighborOn(2, hlp.Customer)+
		rig.NeighborOn(3, hlp.Customer, "hold_time = 3", "send_hold_time = 4")+rig.NeighborOn(4, hlp.Customer))
	provider, reader := r.Connect(1, hlp.Provider), r.Connect(2, hlp.Customer)
	for _, link := range []int{3, 4} {
		deaf := r.SpeakerOn(link, hlp.Customer).Dial(rig.Address4(link, 1))
		check(t, deaf.Conn.(*net.TCPConn).SetReadBuffer(4096))
		deaf.ShakeHands().KeepAlive()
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
		provider.Send(wire.Update{Records: []wire.OriginRecord{{Origin: 1 + origin, Record: hlp.Record{Sequence: 1, Statement: hlp.Statement{Prefixes: packed}}}}})
	}
	reader.Await("all the records", func(h *rig.Heard) bool { return len(h.Records) == origins+1 })
	r.CheckUndisturbed(4) // the reader has it all, while this one is stuck for minutes yet

	r.AwaitLog("session down", "send hold timer expired")
	if n := r.Neighbor(3); n.Flaps != 1 {
		t.Errorf("the deaf neighbor has flapped %d times, want 1", n.Flaps)
	}
	r.CheckUndisturbed(2)
}

func TestALargeTableAndStalledReadersCauseNoFlap(t *testing.T) {
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Provider, "hold_time = 3"))
	provider := r.Connect(1, hlp.Provider).KeepAlive()
	ases := 200
	if testing.Short() {
		ases = 20
	}

	// One reader opens the table and then never acknowledges a batch.
	stalled, err := ipc.Dial(r.Dir)
	check(t, err)
	defer stalled.Close()
	ipc.Follow(stalled, ipc.Entries, nil)
	check(t, stalled.Sync(t.Context()))
	r.AwaitVia(rig.Eth(1), provider.OfferTable(ases, 1))

	// Another prints to a pipe that nobody empties.
	unread, pipe, err := os.Pipe()
	check(t, err)
	cmd := selfexec.Command("show", "fib", "--dir", string(r.Dir))
	cmd.Stdout = pipe
	rig.StartCommand(t, cmd)
	pipe.Close()
	_, err = unread.Read(make([]byte, 1))
	check(t, err)

	// And the session process itself gets no CPU for longer than the hold time.
	resume := r.Pause("session")
	time.Sleep(4 * time.Second)
	resume()
	var before int
	provider.Await("anything", func(h *rig.Heard) bool { before = h.Keepalives; return true })
	provider.Await("keepalives", func(h *rig.Heard) bool { return h.Keepalives >= before+3 })
	r.CheckUndisturbed(1)
	unread.Close()
	_ = cmd.Wait()
}

func TestLinkLossAndReturnNeedNoTimer(t *testing.T) {
	t.Parallel()
	r := rig.NewRouter(t, 1)
	listener := r.ListenIn(r.Outside)
	r.Start(rig.OurRouter + fmt.Sprintf("[[neighbor]]\naddress = %q\nasn = 64501\nrelation = \"peer\"\nhold_time = 3600\nconnect_retry = \"1h\"\n", rig.Address6(1, 2)))

	for range 2 {
		conn, err := listener.Accept()
		check(t, err)
		peer := r.SpeakerOn(1, hlp.Peer).Use(conn)
		check(t, peer.Expect(bgp.TypeOpen))
		peer.ShakeHands().Offer(7, 1, "198.18.7.0/24", "2001:db8:7::/48")
		r.AwaitVia(rig.Eth(1), "198.18.7.1", "2001:db8:7::1")

		check(t, r.Outside.SetLink(rig.Eth(1), false))
		r.AwaitShown("neighbors", "idle", "no working interface")
		r.AwaitVia(rig.NoRoute, "198.18.7.1", "2001:db8:7::1")
		check(t, r.Outside.SetLink(rig.Eth(1), true))
	}
}

func TestALinkLocalSessionCarriesBothFamilies(t *testing.T) {
	t.Parallel()
	r := rig.NewRouter(t, 1)
	r.IP("addr", "flush", "dev", "eth1")
	r.IP("addr", "add", "fe80::1/64", "dev", "eth1")
	theirs := ""
	eventually(t, func() error {
		return r.Outside.Do(func() error {
			iface, _ := net.InterfaceByName("eth1")
			addresses, _ := iface.Addrs()
			theirs, _, _ = strings.Cut(addresses[len(addresses)-1].String(), "/")
			return rig.Contains(theirs, "fe80")
		})
	})
	r.Start(rig.OurRouter + fmt.Sprintf("[[neighbor]]\naddress = \"%s%%eth1\"\nasn = 64501\nrelation = \"peer\"\npassive = true\n", theirs))

	peer := r.SpeakerOn(1, hlp.Peer)
	peer.Open.Terms.NextHop4, peer.Open.Terms.NextHop6 = netip.Addr{}, netip.Addr{}
	var index int
	check(t, r.Outside.Do(func() error {
		iface, err := net.InterfaceByName("eth1")
		index = iface.Index
		return err
	}))
	peer.Dial(netip.MustParseAddr(fmt.Sprint("fe80::1%", index))).ShakeHands().Offer(7, 1, "198.18.7.0/24", "2001:db8:7::/48")
	r.AwaitVia(rig.Eth(1), "198.18.7.1", "2001:db8:7::1")
	check(t, rig.Contains(r.IP("route", "get", "198.18.7.1"), "via inet6 "+theirs))
}

func TestANewSessionGetsTheSteadyStateAndThenTheEndMarker(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 4, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+rig.NeighborOn(2, hlp.Peer)+rig.NeighborOn(3, hlp.Customer)+rig.NeighborOn(4, hlp.Customer))
	provider, peer, early := r.Connect(1, hlp.Provider), r.Connect(2, hlp.Peer), r.Connect(3, hlp.Customer)
	provider.Offer(7, 1, "198.18.7.0/24")
	peer.Offer(8, 1, "198.18.8.0/24")
	early.AwaitFPV(7, 2)
	early.AwaitFPV(8, 2)
	early.Await("the records", func(h *rig.Heard) bool { return len(h.Records) == 3 })
	peer.Offer(8, 2)
	r.AwaitShown("routes", "AS8 AS64502 3")

	late := r.Connect(4, hlp.Customer)
	late.Await("the end marker", func(h *rig.Heard) bool { return h.Ends == 1 })
	var fpvs []wire.DestinationFPV
	var records int
	for _, u := range late.Updates() {
		fpvs, records = append(fpvs, u.FPVs...), records+len(u.Records)
		if u.End {
			break
		}
	}
	if len(fpvs) != 2 || fpvs[0].FPV.Cost != 2 || fpvs[1].FPV.Cost != 2 || records != 3 {
		t.Errorf("before the end marker came %d records and the FPVs %v; want 3, and both routes at the advertised cost of 2", records, fpvs)
	}

	// Nothing leaks: the provider and the peer hear only of our cone.
	peer.AwaitFPV(rig.OurAS+4, 1)
	provider.Await("both customers", func(h *rig.Heard) bool { return len(h.LSAs) == 2 })
	provider.Await("no FPV", func(h *rig.Heard) bool { return len(h.FPVs) == 0 && len(h.Records) == 1 })
	peer.Await("no LSA", func(h *rig.Heard) bool { return len(h.LSAs) == 0 && len(h.FPVs) == 3 && len(h.Records) == 1 })
}

func TestTheCustomersCostCountsWithinTheProvidersBounds(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Customer, "cost = 9", "min_cost = 3", "max_cost = 6"))
	customer := r.Connect(1, hlp.Customer)
	for _, step := range [][2]hlp.Cost{{1, 3}, {5, 5}, {100, 6}} {
		terms := customer.Open.Terms
		terms.Cost = step[0]
		customer.Send(wire.Update{Terms: &terms})
		customer.Await("the link's cost", func(h *rig.Heard) bool {
			return h.LSAs[hlp.Link{Provider: rig.OurAS, Customer: rig.OurAS + 1}].Cost == step[1]
		})
	}
	r.CheckUndisturbed(1)
}

func TestPeriodicBatchingSendsOnlyTheOutcome(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+"[hlp]\nhide_threshold = 0\nupdate_interval = \"1s\"\n"+rig.NeighborOn(1, hlp.Provider)+rig.NeighborOn(2, hlp.Customer))
	provider, customer := r.Connect(1, hlp.Provider), r.Connect(2, hlp.Customer)
	started := time.Now()
	const changes = 20
	for cost := range hlp.Cost(changes) {
		provider.Offer(7, cost)
		r.AwaitShown("routes", fmt.Sprint("AS7 AS64501 ", cost+1, " "))
	}
	customer.AwaitFPV(7, changes)
	// However slow this machine is, there can have been only one burst in each interval.
	if sent, most := r.Neighbor(2).Sent.FPVs, 1+int(time.Since(started)/time.Second); sent > most {
		t.Errorf("%d FPVs were sent, want at most %d", sent, most)
	}
}

func TestSequenceNumbersRiseAcrossARestart(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.NeighborOn(1, hlp.Customer)
	r := rig.NewRouter(t, 1)
	var last hlp.Sequence
	for range 2 {
		r.Start(config)
		r.Connect(1, hlp.Customer).Await("a newer LSA", func(h *rig.Heard) bool {
			sequence := h.LSAs[hlp.Link{Provider: rig.OurAS, Customer: rig.OurAS + 1}].Sequence
			newer := sequence > last
			last = max(last, sequence)
			return newer
		})
		r.Stop(syscall.SIGTERM)
	}
}

func TestAnOriginIsAlwaysToldWhatWeHoldOfIt(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Peer))
	before := r.Connect(1, hlp.Peer)
	before.Offer(rig.OurAS+1, 0, "198.18.1.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.1.1")
	before.Conn.Close()
	r.AwaitVia(rig.NoRoute, "198.18.1.1")
	r.Connect(1, hlp.Peer).Await("its own record", func(h *rig.Heard) bool { return h.Records[rig.OurAS+1].Sequence == 1 })
}
