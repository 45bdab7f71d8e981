package decision_test

import (
	"net/netip"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/policy"
	"hlpr/hlp/rank"
)

const self, dest hlp.ASN = 100, 7

var provider, peer = hlp.Session{Neighbor: netip.MustParseAddr("192.0.2.1")}, hlp.Session{Neighbor: netip.MustParseAddr("192.0.2.2")}

var whole = hlp.OriginPrefix{Origin: dest}

// told is what customers have been told.
type told map[hlp.ASN]hlp.FPV

func (told) Route(hlp.ASN, hlp.Choice)                             {}
func (told) Detour(hlp.OriginPrefix, hlp.Choice)                   {}
func (told) Rejoin(hlp.OriginPrefix)                               {}
func (told) Damp(hlp.ASN, decision.Damping)                        {}
func (t told) Announce(_ hlp.Recipient, dest hlp.ASN, fpv hlp.FPV) { t[dest] = fpv }
func (t told) Withdraw(_ hlp.Recipient, dest hlp.ASN)              { delete(t, dest) }

// newEngine has a provider through which link state suggests a route of cost 5, and a peer.
func newEngine(t *testing.T, algorithm rank.Algorithm) *decision.Engine {
	customers := []decision.Neighbor{{Neighbor: policy.Neighbor{Relation: hlp.Customer}}}
	e := decision.New(decision.Config{Self: self, Threshold: 2, Neighbors: customers, Algorithm: algorithm})
	e.SetNeighbor(provider, hlp.Adjacency{ASN: 1, Relation: hlp.Provider, Cost: 1})
	e.SetNeighbor(peer, hlp.Adjacency{ASN: 2, Relation: hlp.Peer, Cost: 1})
	var offers hlp.Offers
	if err := offers.UnmarshalBinary(hlp.AppendOffer(nil, 1, 4)); err != nil {
		t.Fatal(err)
	}
	e.SetReach(dest, hlp.Reach{Offers: offers})
	return e
}

func TestAnFPVOverridesLinkStateEvenWhenItIsNoRouteOrALoop(t *testing.T) {
	for _, fpv := range []hlp.FPV{hlp.NoRoute, {Cost: 1, Path: hlp.PathOf(1, self, 3)}} {
		e, customers := newEngine(t, nil), told{}
		e.Hear(provider, dest, fpv)
		e.Settle(time.Time{}, customers)
		if e.Choice(whole) != (hlp.Choice{}) || customers[dest] != hlp.NoRoute {
			t.Errorf("after %v the choice is %+v and customers are told %v; want no route for both", fpv, e.Choice(whole), customers)
		}
		e.Forget(provider, dest)
		e.Settle(time.Time{}, customers)
		if e.Choice(whole).Cost != 5 || len(customers) != 0 {
			t.Errorf("then the choice is %+v and customers are told %v; want link state for both", e.Choice(whole), customers)
		}
	}
}

func TestAPathThatLoopDetectionNeedsIsNeverHidden(t *testing.T) {
	e, customers := newEngine(t, nil), told{}
	for _, far := range []hlp.ASN{3, 4} {
		e.Hear(peer, dest, hlp.FPV{Cost: 3, Path: hlp.PathOf(2, far)})
		e.Settle(time.Time{}, customers)
		if customers[dest].Path != hlp.PathOf(self, 2, far) {
			t.Errorf("customers are told the path %v, want it to end in %v", customers[dest].Path.ASes(), far)
		}
	}
}

func TestCostsSaturate(t *testing.T) {
	e := newEngine(t, nil)
	e.Hear(provider, dest, hlp.FPV{Cost: hlp.MaxCost})
	e.Settle(time.Time{}, told{})
	if e.Choice(whole).Cost != hlp.MaxCost {
		t.Errorf("the choice is %+v, want the greatest cost", e.Choice(whole))
	}
}

type sticky struct{ rank.Standard }

func (sticky) Choose(_ []hlp.Route, current int) int { return max(current, 0) }

func TestAnotherAlgorithmCanKeepTheRouteInUse(t *testing.T) {
	e := newEngine(t, sticky{})
	e.Settle(time.Time{}, told{})
	e.Hear(peer, dest, hlp.FPV{Path: hlp.PathOf(2)})
	e.Settle(time.Time{}, told{})
	if e.Choice(whole).Session != provider || e.Choice(whole).Backup != peer.Neighbor {
		t.Errorf("the choice is %+v, want the provider, with the peer as its backup", e.Choice(whole))
	}
}

func TestWhileWarmingUpOnlyAWorseRouteIsHidden(t *testing.T) {
	e, customers := newEngine(t, nil), told{}
	e.SetReach(dest, hlp.Reach{})
	for _, step := range []struct {
		warmingUp     bool
		offered, want hlp.Cost
	}{{true, 5, 6}, {true, 4, 5}, {true, 5, 5}, {false, 3, 5}} {
		e.WarmingUp = step.warmingUp
		e.Hear(provider, dest, hlp.FPV{Cost: step.offered})
		e.Settle(time.Time{}, customers)
		if customers[dest].Cost != step.want {
			t.Errorf("%+v: customers are told %v", step, customers[dest])
		}
	}
}

func (told) Reject(netip.Addr, hlp.ASN, decision.Verdict) {}
