package linkstate

import (
	"maps"
	"net/netip"
	"testing"
	"time"

	"hlpr/hlp"
)

var (
	provider, customer = session("192.0.2.1"), session("192.0.2.3")
	now                = time.Unix(1000, 0)
)

func up(sequence hlp.Sequence) hlp.LSA { return hlp.LSA{Sequence: sequence, Cost: 1} }

func between(provider, customer hlp.ASN) hlp.Link {
	return hlp.Link{Provider: provider, Customer: customer}
}

// middle returns the base of AS2, between its provider AS1 and its customer AS3.
func middle() *Base {
	b := New(2, Settings{})
	b.SetNeighbor(provider, hlp.Adjacency{ASN: 1, Relation: hlp.Provider, Cost: 1})
	b.SetNeighbor(customer, hlp.Adjacency{ASN: 3, Relation: hlp.Customer, Cost: 1})
	b.Hear(provider, between(1, 2), up(1))
	return b
}

func (b *Base) settled() map[hlp.Link]hlp.FloodedLSA {
	b.Settle(now)
	return maps.Collect(b.Links())
}

func TestACopyFromAProviderDoesNotStopTheCustomersCopyGoingUp(t *testing.T) {
	b := middle()
	b.Hear(provider, between(3, 4), up(5))
	if got := b.settled()[between(3, 4)]; got.To.Includes(hlp.Providers) {
		t.Errorf("a provider's copy is flooded upward: %+v", got)
	}
	b.Hear(customer, between(3, 4), up(5))
	if got := b.settled()[between(3, 4)]; got.To != hlp.Providers|hlp.Customers {
		t.Errorf("the customer's copy is flooded as %+v, want it to go both ways", got)
	}
}

func TestAnEchoCannotKeepALinkAlive(t *testing.T) {
	b := middle()
	b.Hear(customer, between(3, 4), up(5))
	b.Hear(provider, between(3, 4), up(5))
	b.Settle(now)
	b.Hear(customer, between(3, 4), hlp.LSA{})
	if got, known := b.settled()[between(3, 4)]; known {
		t.Errorf("the withdrawn link lives on as %+v", got)
	}
}

func TestACustomerCannotSpeakForLinksOutsideOurCone(t *testing.T) {
	b := middle()
	b.Hear(customer, between(1, 9), up(5))
	b.Hear(customer, between(2, 9), up(5))
	if links := b.settled(); len(links) != 2 {
		t.Errorf("the base has %v, want only our own two links", links)
	}
}

func TestAnAdoptedLSAIsKeptAndItsSuccessorIsNewerWhateverTheClock(t *testing.T) {
	const future = 1 << 60
	b := middle()
	b.Adopt(between(2, 3), up(future))
	if got := b.settled()[between(2, 3)]; got.LSA != up(future) {
		t.Errorf("the adopted LSA became %+v", got)
	}
	b.SetNeighbor(customer, hlp.Adjacency{})
	if got := b.settled()[between(2, 3)]; got.Up() || got.Sequence != future+1 {
		t.Errorf("the lost link is announced as %+v", got)
	}
}

func TestALeafLinkReworksOneDestinationAndLeavesNothingBehind(t *testing.T) {
	b := middle()
	for leaf := range hlp.ASN(100) {
		b.Hear(provider, between(1, 10+leaf), up(1))
	}
	b.Settle(now)
	b.Hear(provider, between(1, 50), hlp.LSA{Sequence: 2, Cost: hlp.Infinite})
	if c := b.Settle(now); len(c.Floods) != 1 || len(c.Routes) != 1 || c.Routes[0] != (Route{Destination: 50}) {
		t.Errorf("the changes are %+v, want one LSA and the loss of AS50", c)
	}

	b.Flush(provider)
	b.Settle(now)
	for at := range b.ases.All() {
		if as := b.ases.Key(at); as != 2 && as != 3 {
			t.Errorf("%v is still stored", as)
		}
	}
}

func session(addr string) hlp.Session { return hlp.Session{Neighbor: netip.MustParseAddr(addr)} }
