package speaker

import (
	"errors"
	"iter"
	"maps"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

const endOfBoth = "end of IPv4; end of IPv6"

func TestEachPeerGetsItsShareAndThenEndOfRIB(t *testing.T) {
	b := newTestbed(t)
	b.SetAdvert(prefix(1), via(routing.Customer, 64501))
	b.SetAdvert(prefix(2), via(routing.Provider, 64503))
	source, customer, provider := b.add(1, routing.Customer).connect(), b.add(2, routing.Customer).connect(), b.add(3, routing.Provider).connect()
	source.expect("+10.0.2.0/24 64500 64503", endOfBoth)
	customer.expect("+10.0.1.0/24 64500 64501", "+10.0.2.0/24 64500 64503", endOfBoth)
	provider.expect("+10.0.1.0/24 64500 64501", endOfBoth)

	b.SetAdvert(prefix(1), via(routing.Provider, 64503, 64509))
	source.expect("+10.0.1.0/24 64500 64503 64509")
	customer.expect("+10.0.1.0/24 64500 64503 64509")
	provider.expect("-10.0.1.0/24")
	if out := maps.Collect(b.AdjRIBOut(customer.addr)); !maps.Equal(out, customer.has) {
		t.Errorf("the Adj-RIB-Out is %v, but the peer has %v", out, customer.has)
	}
}

func TestTheMembersOfAGroupShareTheirBytes(t *testing.T) {
	b := newTestbed(t)
	first, second := b.add(1, routing.Customer).connect(), b.add(2, routing.Customer).connect()
	b.skip()
	b.SetAdvert(prefix(1), via(routing.Provider, 64509))
	first.expect("+10.0.1.0/24 64500 64509")
	if len(b.groups.byKey) != 1 || &first.last[0] != &second.last[0] {
		t.Errorf("there are %d groups, or the UPDATE was encoded twice", len(b.groups.byKey))
	}
}

func TestASlowMemberDelaysNoOtherAndGetsOnlyTheOutcome(t *testing.T) {
	b := newTestbed(t)
	fast, slow := b.add(1, routing.Customer).connect(), b.add(2, routing.Customer).connect()
	b.skip()
	slow.stalled = true
	for n := range 20_000 {
		b.SetAdvert(prefix(n), via(routing.Provider, 64509))
		b.SetAdvert(prefix((n-1)&0xffff), route.Advert{})
		b.skip()
		if len(fast.has) != 1 || fast.has[prefix(n)].IsZero() {
			t.Fatalf("the fast member has %v at step %d", fast.has, n)
		}
	}
	if lag := b.sessionWith(slow.addr).lag; lag.len() != 2 || lag.order.Len() > 2*batchRows || len(slow.unread) > 16 {
		t.Fatalf("the slow member costs %d prefixes, a list of %d and %d batches", lag.len(), lag.order.Len(), len(slow.unread))
	}
	slow.stalled = false
	b.run()
	if !maps.Equal(slow.has, fast.has) {
		t.Errorf("the slow member ends with %v", slow.has)
	}
}

func TestNothingIsKeptOrWalkedForPeersThatGetNoTransit(t *testing.T) {
	b := newTestbed(t)
	early := b.add(1, routing.Peer).connect()
	b.skip()
	for _, p := range prefixes(0, 50_000) {
		b.SetAdvert(p, via(routing.Provider, 64509))
	}
	if g := b.sessionWith(early.addr).group; g.due.Len() != 0 || b.dueGroups.Len() != 0 {
		t.Fatalf("%d prefixes are queued for a peer", g.due.Len())
	}
	b.SetAdvert(prefix(50_000), via(routing.Customer, 64508))
	late := b.add(2, routing.Provider)
	late.config.MED = 7 // which gives it a group of its own
	late.configure()
	late.connect()
	if turns := b.run(); turns > 4 || b.sessionWith(late.addr).group.rib.Len() != 1 {
		t.Errorf("a new group has taken %d turns for one route", turns)
	}
	late.expect("+10.195.80.0/24 64500 64508", endOfBoth)
}

func TestAChangeOfPolicySendsOnlyTheDifference(t *testing.T) {
	b := newTestbed(t)
	changed, other := b.add(1, routing.Customer).connect(), b.add(2, routing.Customer).connect()
	for _, p := range prefixes(0, 3*batchRows) {
		b.SetAdvert(p, via(routing.Provider, 64509))
	}
	b.SetAdvert(prefix(7), via(routing.Provider, 64508))
	b.skip()

	b.Configure(b.config)
	if b.dueGroups.Len()+b.dueSessions.Len() > 0 {
		t.Error("a reload that changes nothing has left work")
	}
	rule := policy.Rule{To: policy.Selectors{{Address: changed.addr}}, Destinations: []routing.ASN{64508}, Action: policy.Reject}
	b.config.Policy.Export = policy.Compile(policy.Rules{rule}, policy.Export, nil)
	b.Configure(b.config)
	changed.expect("-10.0.7.0/24")
	other.expect()

	b.config.Policy.Export = nil
	b.Configure(b.config)
	changed.expect("+10.0.7.0/24 64500 64508")
	if len(b.groups.byKey) != 1 {
		t.Errorf("%d groups remain", len(b.groups.byKey))
	}
}

func TestARouteRefreshRepeatsOneFamilyToOnePeer(t *testing.T) {
	b := newTestbed(t)
	asker, other := b.add(1, routing.Customer).connect(), b.add(2, routing.Customer).connect()
	b.SetAdvert(prefix(1), via(routing.Provider, 64509))
	b.SetAdvert(netip.MustParsePrefix("2001:db8:1::/48"), via(routing.Provider, 64509))
	b.skip()
	asker.say(wire.RouteRefresh(wire.IPv6).Append(nil))
	asker.expect("+2001:db8:1::/48 64500 64509")
	other.expect()
	if err := b.AskAgain(other.addr); err != nil {
		t.Fatal(err)
	}
	other.expect("refresh", "refresh")
}

func TestAnUpdateIntervalSendsOnlyTheOutcome(t *testing.T) {
	b := newTestbed(t)
	b.config.UpdateInterval = time.Second
	b.Configure(b.config)
	customer := b.add(1, routing.Customer).connect()
	customer.expect(endOfBoth)
	for _, origin := range []routing.ASN{64507, 64508, 64509} {
		b.SetAdvert(prefix(1), via(routing.Provider, origin))
		customer.expect()
	}
	b.now = b.Deadline()
	customer.expect("+10.0.1.0/24 64500 64509")
}

// counted is a table that counts the rows that are looked at.
type counted struct {
	neighbor.Map[NeighborPrefix, wire.Attributes]
	rows *int
}

func (c counted) Part(k NeighborPrefix) iter.Seq2[NeighborPrefix, wire.Attributes] {
	return c.count(c.Map.Part(k))
}
func (c counted) All() iter.Seq2[NeighborPrefix, wire.Attributes] { return c.count(c.Map.All()) }

func (c counted) count(rows iter.Seq2[NeighborPrefix, wire.Attributes]) iter.Seq2[NeighborPrefix, wire.Attributes] {
	return func(yield func(NeighborPrefix, wire.Attributes) bool) {
		for k, a := range rows {
			*c.rows++
			if !yield(k, a) {
				return
			}
		}
	}
}

func TestALostPeerCostsItsOwnRoutesAndALargeOneDrainsInTurns(t *testing.T) {
	b := newTestbed(t)
	table := counted{neighbor.NewMap[NeighborPrefix, wire.Attributes](), new(int)}
	b.tables.Routes = table
	b.restart()
	large, small := b.add(1, routing.Provider).connect(), b.add(2, routing.Peer).connect()
	large.announce(prefixes(0, 5*drainRows)...)
	small.announce(prefix(0))

	large.disconnect(neighbor.Outage)
	if _, up := b.tables.Peers.Get(large.addr); up || table.Len() != 5*drainRows+1 {
		t.Fatal("the news of the loss does not come before the removal of the routes")
	}
	b.Tick(b.now)
	b.Settle(b.now)
	if table.Len() != 4*drainRows+1 {
		t.Fatalf("one turn has left %d routes", table.Len())
	}

	*table.rows = 0
	small.disconnect(neighbor.Outage)
	b.Tick(b.now)
	b.Settle(b.now)
	b.Settle(b.now)
	if walked := *table.rows; walked != 1 || b.countRoutes(small) != 0 || table.Len() == 0 {
		t.Fatalf("the small peer has cost %d rows, or has waited for the large one", walked)
	}

	large.connect().announce(prefixes(0, 5*drainRows)[3*drainRows:]...)
	b.run()
	if table.Len() != 2*drainRows || b.Status(b.now, large.addr).Prefixes != 2*drainRows {
		t.Errorf("a session that began during the removal has %d routes", table.Len())
	}
}

func TestARestartingPeerKeepsItsRoutesUntilEndOfRIBOrTheTimer(t *testing.T) {
	b := newTestbed(t)
	provider := b.add(1, routing.Provider).connect()
	expect := func(routes int, up bool) {
		t.Helper()
		b.run()
		if _, published := b.tables.Peers.Get(provider.addr); b.countRoutes(provider) != routes || published != up {
			t.Fatalf("%d routes, and published %v; want %d and %v", b.countRoutes(provider), published, routes, up)
		}
	}
	provider.announce(prefixes(0, 3)...)
	provider.disconnect(neighbor.Silent)
	expect(3, true)
	provider.connect().announce(prefixes(0, 2)...)
	expect(3, true)
	provider.endOfRIB()
	expect(2, true)

	b.now = b.now.Add(provider.disconnect(neighbor.Silent) - time.Nanosecond)
	expect(2, true)
	b.now = b.now.Add(time.Nanosecond)
	expect(0, false)
}

func TestAfterOurRestartEndOfRIBWaitsForTheAdvertsAndTheOtherPeers(t *testing.T) {
	b := newTestbed(t)
	provider, customer := b.add(1, routing.Provider).connect(), b.add(2, routing.Customer).connect()
	provider.announce(prefix(1))
	b.skip()

	b.restart()
	if restart := customer.offer.open(0).Restart; !restart.Restarting || restart.Forwarding != bothFamilies || b.countRoutes(provider) != 1 {
		t.Fatalf("we offer %+v, and have kept %d routes", restart, b.countRoutes(provider))
	}
	customer.connect().endOfRIB()
	b.SetAdvert(prefix(1), via(routing.Provider, 64501))
	b.CompleteAdverts()
	customer.expect("+10.0.1.0/24 64500 64501")
	provider.connect().endOfRIB()
	customer.expect(endOfBoth)
}

func TestAResumedSessionIsSentOnlyWhatHasChanged(t *testing.T) {
	b := newTestbed(t)
	customer := b.add(1, routing.Customer).connect()
	customer.announce(prefix(9))
	for _, p := range prefixes(0, 3) {
		b.SetAdvert(p, via(routing.Provider, 64509))
	}
	b.skip()

	b.handOver()
	b.SetAdvert(prefix(0), via(routing.Provider, 64509))
	customer.expect()
	b.SetAdvert(prefix(1), via(routing.Provider, 64508))
	b.CompleteAdverts()
	customer.expect("+10.0.1.0/24 64500 64508", "-10.0.2.0/24")
	b.now = b.now.Add(2 * restartTime)
	b.run()
	if b.countRoutes(customer) != 1 {
		t.Error("its own route was taken for stale")
	}
	if err := b.Resume(b.now, Saved{Version: savedVersion + 1}); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later version gives %v", err)
	}
}

func TestSettingsTravelWithTheAdjacencyEvenWhileThePeerRestarts(t *testing.T) {
	b := newTestbed(t)
	r := b.add(1, routing.Customer).connect()
	for _, med := range []uint32{1, 2} {
		r.config.MED = med
		r.configure()
		if p, _ := b.tables.Peers.Get(r.addr); p.Settings != r.config.Settings || p.RouterID != r.addr || p.NextHop4 != r.addr {
			t.Fatalf("the peer is published as %+v", p)
		}
		if r.up {
			r.disconnect(neighbor.Silent)
		}
	}
}

func TestNextHopsAndReflectedRoutesAreChecked(t *testing.T) {
	b := newTestbed(t)
	external, internal := b.add(1, routing.Provider).connect(), b.add(2, routing.Internal).connect()
	far := netip.MustParseAddr("192.0.2.1")
	external.announceWith(wire.Values{Path: wire.Sequence(64501), NextHop: far}, prefix(1))
	external.announceWith(wire.Values{Path: wire.Sequence(64501), NextHop: our4}, prefix(2))
	external.announce(prefix(1))
	b.expectEvents("10.0.1.0/24 faulty: true", "10.0.2.0/24 faulty: true", "10.0.1.0/24 faulty: false")

	internal.announceWith(wire.Values{NextHop: far, OriginatorID: far}, prefix(1), prefix(2))
	internal.announceWith(wire.Values{NextHop: far, OriginatorID: ourID}, prefix(2))
	routes := maps.Collect(b.AdjRIBIn(internal.addr))
	if hop, _ := routes[prefix(1)].NextHop(); hop != far || len(routes) != 1 || b.countRoutes(external) != 1 {
		t.Errorf("the internal peer has %v, and the external one %d routes", routes, b.countRoutes(external))
	}
}

func TestStaleRoutesMakeRoomButTheExcessOverALimitTakesNoEffect(t *testing.T) {
	b := newTestbed(t)
	r := b.add(1, routing.Customer)
	r.config.Limits.MaxPrefixes = 2
	r.configure()
	r.connect().announce(prefixes(0, 2)...)
	r.disconnect(neighbor.Silent)
	r.connect().announce(prefixes(2, 4)...)
	b.expectEvents()
	r.announce(prefixes(4, 9)...)
	b.expectEvents("198.18.0.1 over max_prefixes")
	if b.countRoutes(r) != 2 || r.disconnect(neighbor.Silent) != 0 {
		t.Errorf("%d routes are stored, or they are kept", b.countRoutes(r))
	}
}

func TestAddressesThatComeAndGoLeaveNothing(t *testing.T) {
	b := newTestbed(t)
	stays := b.add(0x1fffe, routing.Customer).connect()
	stays.announce(prefix(0))
	for n := 1; n <= 1<<16+1; n++ {
		r := b.add(n, routing.Peer).connect()
		r.announceWith(wire.Values{Path: wire.Sequence(r.config.ASN), NextHop: stays.addr}, prefix(0))
		b.Remove(r.addr)
		delete(b.remotes, r.addr)
		b.run()
		b.expectEvents("released " + r.addr.String())
	}
	if parts := slices.Collect(b.tables.Routes.Parts()); len(parts) != 1 || len(b.peers) != 1 || len(b.groups.byKey) != 1 || b.countRoutes(stays) != 1 {
		t.Errorf("there remain the routes of %d addresses, %d peers and %d groups", len(parts), len(b.peers), len(b.groups.byKey))
	}
}

func TestNoPackageOfHLPIsImported(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", ".").Output()
	if errors.Is(err, exec.ErrNotFound) {
		t.Skip("this test needs the go command")
	} else if err != nil || strings.Contains(string(out), "/hlp\n") || strings.Contains(string(out), "/hlp/") {
		t.Errorf("%v:\n%s", err, out)
	}
}
