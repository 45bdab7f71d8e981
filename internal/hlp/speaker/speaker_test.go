package speaker

import (
	"maps"
	"slices"
	"testing"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/procs/session/neighbor"
)

var (
	toCustomers = hlp.Recipient{Class: hlp.Customers}
	toPeers     = hlp.Recipient{Class: hlp.Peers}
)

func TestANewSessionGetsWhatItsClassIsToldAndTheEndMarkerOnceThatIsWhole(t *testing.T) {
	b := newTestbed(t)
	b.whole = false
	b.flood(7, 3, hlp.Customers|hlp.Providers)
	b.tell(toCustomers, 8, 1)
	b.tell(toPeers, 7, 3)
	b.records.Set(7, hlp.FloodedRecord{Record: hlp.Record{Sequence: 1}, To: hlp.Peers})
	customer, peer := b.add(1, hlp.Customer).connect(), b.add(2, hlp.Peer).connect()
	customer.expect("link to 7 at 3")
	peer.expect("record of 7")
	b.whole = true
	customer.expect("+8 at 1", "end")
	peer.expect("+7 at 3", "end")
}

func TestAClassSharesItsBatchesButForThoseThatPolicySinglesOut(t *testing.T) {
	b := newTestbed(t)
	first, second, special := b.add(1, hlp.Customer).connect(), b.add(2, hlp.Customer).connect(), b.add(3, hlp.Customer).connect()
	b.skip()
	b.tell(toCustomers, 8, 1)
	b.tell(toCustomers, 9, 1)
	b.tell(hlp.Recipient{Neighbor: special.addr}, 9, 5)
	first.expect("+8 at 1", "+9 at 1")
	special.expect("+8 at 1", "+9 at 5")
	if first.last != second.last {
		t.Error("two customers have a batch each")
	}
	b.tell(hlp.Recipient{Neighbor: special.addr}, 9, 0)
	special.expect("+9 at 1")
	first.expect()
}

func TestASlowNeighborDelaysNoOtherAndRejoinsItsClass(t *testing.T) {
	b := newTestbed(t)
	fast, slow := b.add(1, hlp.Customer).connect(), b.add(2, hlp.Customer).connect()
	b.skip()
	slow.stalled = true
	for cost := range hlp.Cost(100) {
		b.tell(toCustomers, 8, cost+1)
		fast.expect("+8 at " + (cost + 1).String())
	}
	slow.stalled = false
	b.run()
	if len(slow.log) != 17 || !maps.Equal(slow.fpvs, fast.fpvs) {
		t.Fatalf("the slow neighbor got %v", slow.log)
	}
	b.tell(toCustomers, 8, 0)
	b.run()
	if slow.last != fast.last {
		t.Error("it does not share its class's batches again")
	}
}

func TestARestartingNeighborKeepsItsRowsUntilItsEndMarker(t *testing.T) {
	b := newTestbed(t)
	r := b.add(1, hlp.Customer).connect()
	r.sayLink(7, 1)
	r.sayLink(8, 1)
	r.disconnect(neighbor.Silent)
	r.connect().sayLink(7, 1)
	b.run()
	if len(maps.Collect(b.tables.LSAs.All())) != 2 {
		t.Fatal("a stale link has gone early")
	}
	r.say(wire.Update{End: true})
	b.run()
	if len(maps.Collect(b.tables.LSAs.All())) != 1 {
		t.Fatal("a stale link has stayed")
	}
}

func TestOnlyTheOutageOfACaptiveLinkIsHeld(t *testing.T) {
	b := newTestbed(t)
	provider, customer := b.add(1, hlp.Provider).connect(), b.add(2, hlp.Customer).connect()
	provider.expect("end")
	if keep := customer.disconnect(neighbor.Outage); keep != 0 {
		t.Errorf("a customer with other exits is held for %v", keep)
	}
	customer.terms.Captive = true
	customer.connect()
	provider.expect("captive")
	for how, want := range map[neighbor.Loss]time.Duration{neighbor.Outage: outageHold, neighbor.Deliberate: 0} {
		keep := customer.disconnect(how)
		if adj, _ := b.tables.Adjacencies.Get(hlp.Session{Neighbor: customer.addr}); keep != want || adj.Held != (want > 0) {
			t.Errorf("a loss of kind %d is held for %v, as %+v", how, keep, adj)
		}
		customer.connect().say(wire.Update{End: true})
	}
}

func TestAnInternalNeighborHearsOfOurExitsAndLendsUsItsOwn(t *testing.T) {
	b := newTestbed(t)
	customer := b.add(1, hlp.Customer).connect()
	customer.sayLink(7, 2)
	internal := b.add(2, hlp.Internal).connect()
	internal.expect("link to 7 at 2", "exit 198.18.0.1 to 64501", "end")
	customer.disconnect(neighbor.Outage)
	internal.expect("link to 7 at 0", "exit 198.18.0.1 to 0")

	exit := hlp.Session{Neighbor: internal.addr, Exit: address(9)}
	internal.say(wire.Update{Subject: wire.Subject{Exit: exit.Exit}, Adjacency: &hlp.Adjacency{ASN: 9, Relation: hlp.Peer, Cost: 1}})
	b.run()
	if _, used := b.tables.Adjacencies.Get(exit); used {
		t.Fatal("we use the exit of a router that is not in our group")
	}
	member := hlp.Member{ID: internal.addr, Leader: internal.addr, Routers: 2}
	internal.say(wire.Update{Subject: wire.Subject{Class: hlp.Mates}, Member: &member})
	b.run()
	if adj, _ := b.tables.Adjacencies.Get(exit); adj.ASN != 9 || b.group.Leader != internal.addr {
		t.Fatalf("its exit is %+v, in the group %+v", adj, b.group)
	}
	b.Remove(internal.addr)
	b.run()
	if left := maps.Collect(b.tables.Adjacencies.All()); len(left) > 0 || !slices.Equal(b.events, []string{"released 198.18.0.2"}) {
		t.Errorf("it leaves %v, after %v", left, b.events)
	}
}

func TestAMalformedMessageOrAnExcessEndsWhatASessionSays(t *testing.T) {
	b := newTestbed(t)
	r := b.add(1, hlp.Customer).connect()
	b.Receive(b.now, r.addr, bgp.Message{Type: 99})
	r.sayLink(7, 1)
	r.disconnect(neighbor.Deliberate)
	r.config.Limits.MaxLinks = 1
	b.SetPeer(b.now, r.addr, r.config)
	r.connect().sayLink(8, 1)
	r.sayLink(9, 1)
	if heard := maps.Collect(b.tables.LSAs.All()); len(heard) != 1 || !slices.Equal(b.events, []string{"refused 198.18.0.1", "over max_links"}) {
		t.Errorf("we have %v, after %v", heard, b.events)
	}
}

func TestAResumedSessionIsSentOnlyWhatHasChanged(t *testing.T) {
	b := newTestbed(t)
	b.flood(7, 3, hlp.Customers)
	b.tell(toCustomers, 8, 1)
	b.tell(toCustomers, 9, 1)
	b.records.Set(7, hlp.FloodedRecord{Record: hlp.Record{Sequence: 1}, To: hlp.Customers})
	customer := b.add(1, hlp.Customer).connect()
	customer.sayLink(6, 1)
	b.skip()
	b.handOver(func() { b.tell(toCustomers, 9, 0) })
	b.now = b.now.Add(2 * restartTime)
	customer.expect("-9")
	if len(maps.Collect(b.tables.LSAs.All())) != 1 {
		t.Error("its own link was taken for stale")
	}
}
