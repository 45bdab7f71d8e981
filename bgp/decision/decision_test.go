package decision_test

import (
	"fmt"
	"net/netip"
	"testing"

	"hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/policy"
)

const self hlp.ASN = 100

var prefix = netip.MustParsePrefix("198.18.7.0/24")

// neighbor returns a neighbor as the configuration has it by default.
func neighbor(as hlp.ASN, relation hlp.Relation) hlpdecision.Neighbor {
	address := netip.AddrFrom4([4]byte{198, 19, byte(as), 2})
	return hlpdecision.Neighbor{Neighbor: policy.Neighbor{Address: address, ASN: as, Relation: relation}, BGP: true, Roles: relation != hlp.Internal}
}

// A router is an engine whose sessions are all up.
type router struct {
	*decision.Engine
	config hlpdecision.Config
}

func newRouter(as hlp.ASN, p policy.Policy, neighbors ...hlpdecision.Neighbor) router {
	c := hlpdecision.Config{Self: as, Policy: p, Neighbors: neighbors}
	r := router{decision.New(c), c}
	for _, n := range neighbors {
		r.SetNeighbor(n.Address, hlp.Adjacency{ASN: n.ASN, Relation: n.Relation, Cost: 1, Sibling: n.Sibling, Indirect: n.Indirect, Backup: n.Backup})
	}
	return r
}

func (r router) hear(from hlpdecision.Neighbor, v wire.Values) {
	v.Path, v.NextHop = v.Path.Prepend(from.ASN, 1), from.Address
	r.Hear(from.Address, prefix, v.Pack())
}

func (r router) export(to hlpdecision.Neighbor) decision.Export {
	_, advert := r.Decide(prefix)
	x := decision.Exporter{Self: r.config.Self, Policy: r.config.Policy, To: to, NextHop4: decision.NextHops{Global: netip.MustParseAddr("198.19.0.1")}}
	return x.Export(prefix, &advert)
}

func describe(e decision.Export) string {
	if e.Withheld != "" {
		return string(e.Withheld)
	}
	return fmt.Sprintf("%v otc %d", e.Attributes.Path(), uint32(e.Attributes.OTC()))
}

func TestWhatANeighborGetsFollowsFromTheRelations(t *testing.T) {
	customer, peer, provider, mate := neighbor(1, hlp.Customer), neighbor(2, hlp.Peer), neighbor(3, hlp.Provider), neighbor(self, hlp.Internal)
	second, roleless, backup := neighbor(4, hlp.Customer), neighbor(5, hlp.Customer), neighbor(6, hlp.Provider)
	roleless.Roles, backup.Backup = false, true
	labelled := func(c hlp.Community) wire.Values {
		return wire.Values{Communities: hlp.Communities{}.Edit(nil, []hlp.Community{c})}
	}
	for _, c := range []struct {
		from, to hlpdecision.Neighbor
		values   wire.Values
		want     any
	}{
		{customer, provider, wire.Values{}, "100 1 otc 0"},
		{customer, peer, wire.Values{}, "100 1 otc 100"},
		{customer, second, wire.Values{}, "100 1 otc 100"},
		{customer, roleless, wire.Values{}, "100 1 otc 0"},
		{customer, backup, wire.Values{}, "100 100 100 100 100 100 100 100 100 1 otc 0"},
		{customer, customer, wire.Values{}, decision.CameFromThere},
		{customer, second, wire.Values{OTC: 9}, decision.NoRoute},
		{roleless, provider, wire.Values{OTC: 9}, decision.NotForItsKind},
		{peer, customer, wire.Values{}, "100 2 otc 2"},
		{peer, provider, wire.Values{}, decision.NotForItsKind},
		{provider, peer, wire.Values{}, decision.NotForItsKind},
		{provider, customer, wire.Values{OTC: 9}, "100 3 otc 9"},
		{provider, mate, wire.Values{}, "3 otc 3"},
		{customer, provider, labelled(hlp.NoExport), decision.KeptByLabel},
		{customer, mate, labelled(hlp.NoExport), "1 otc 0"},
		{customer, mate, labelled(hlp.NoAdvertise), decision.KeptByLabel},
	} {
		r := newRouter(self, policy.Policy{}, customer, peer, provider, mate, second, roleless, backup)
		r.hear(c.from, c.values)
		if describe(r.export(c.to)) != fmt.Sprint(c.want) {
			t.Errorf("from %v to %v with %+v: got %q, want %q", c.from.ASN, c.to.ASN, c.values, describe(r.export(c.to)), c.want)
		}
	}
}

func TestMEDAndLocalPrefStayWithinTheAS(t *testing.T) {
	customer, provider, mate := neighbor(1, hlp.Customer), neighbor(3, hlp.Provider), neighbor(self, hlp.Internal)
	r := newRouter(self, policy.Policy{}, customer, provider, mate)
	r.hear(customer, wire.Values{MED: 5, HasMED: true})
	inside := r.export(mate).Attributes
	if v := inside.Unpack(); v.MED != 5 || v.LocalPref != 60000 {
		t.Errorf("an internal neighbor gets %+v", v)
	}
	other := newRouter(self, policy.Policy{}, provider, mate)
	other.Hear(mate.Address, prefix, inside)
	if got := other.export(provider); describe(got) != "100 1 otc 0" || got.Attributes.Unpack().HasMED || got.Attributes.Unpack().HasLocalPref {
		t.Errorf("its provider gets %+v", got.Attributes.Unpack())
	}
	if got := other.export(mate); got.Withheld != decision.NotReflected {
		t.Errorf("a third router gets %q", describe(got))
	}
}

func TestACustomerRouteWinsWhateverItsProtocolAndThenHLP(t *testing.T) {
	hop := decision.NextHop{Neighbor: netip.MustParseAddr("198.19.1.2")}
	rivals := []hlp.Route{{Tag: hlp.CustomerLSA}, {Tag: hlp.CustomerFPV, BackupLevel: 1}, {Tag: hlp.PeerFPV}, {Tag: hlp.ProviderLSA, BackupLevel: 1}}
	for choice, want := range map[decision.Choice][4]bool{
		{}:                             {},
		{Primary: hop, Customer: true}: {false, false, true, true},
		{Primary: hop}:                 {false, false, false, true},
		{Primary: hop, Customer: true, LastResort: true}: {false, false, false, true},
		{Primary: hop, LastResort: true}:                 {},
	} {
		for i, rival := range rivals {
			if choice.Beats(&rival) != want[i] {
				t.Errorf("that %+v beats %v at backup level %d should be %v", choice, rival.Tag, rival.BackupLevel, want[i])
			}
		}
	}
}

func TestASiblingPassesUpOnlyOurCustomersRoutes(t *testing.T) {
	sibling := func(as hlp.ASN) hlpdecision.Neighbor {
		n := neighbor(as, hlp.Peer)
		n.Sibling, n.Roles = true, false
		return n
	}
	roleless, theirCustomer, theirProvider := neighbor(4, hlp.Provider), neighbor(8, hlp.Customer), neighbor(9, hlp.Provider)
	roleless.Roles = false
	for from, passes := range map[hlpdecision.Neighbor]bool{
		neighbor(1, hlp.Customer): true, sibling(5): true, neighbor(2, hlp.Peer): false, neighbor(3, hlp.Provider): false, roleless: false,
	} {
		ours, theirs := newRouter(self, policy.Policy{}, from, sibling(200)), newRouter(200, policy.Policy{}, sibling(self), theirCustomer, theirProvider)
		ours.hear(from, wire.Values{})
		theirs.Hear(sibling(self).Address, prefix, ours.export(sibling(200)).Attributes)
		if down, up := theirs.export(theirCustomer), theirs.export(theirProvider); down.Withheld != "" || (up.Withheld == "") != passes {
			t.Errorf("of %v's route, the sibling's customer gets %q and its provider %q", from.ASN, describe(down), describe(up))
		}
	}
}

func TestMaxCostTakesNothingOutOfASet(t *testing.T) {
	customer, provider := neighbor(1, hlp.Customer), neighbor(3, hlp.Provider)
	customer.MaxCost = 1
	r, set := newRouter(self, policy.Policy{}, customer, provider), wire.Segment{Set: true, ASes: []hlp.ASN{1}}
	r.hear(customer, wire.Values{Path: append(wire.Sequence(1), set, set, set, set)})
	if got := describe(r.export(provider)); got != "100 1 {1} {1} {1} {1} otc 0" {
		t.Errorf("the provider gets %q", got)
	}
}

func TestTwoRoutersWithEqualRoutesNeverDeferToEachOther(t *testing.T) {
	mate, peer := neighbor(self, hlp.Internal), neighbor(2, hlp.Peer)
	exception := policy.Policy{Exceptions: []policy.Exception{{Destination: 7, From: policy.Selector{ASN: peer.ASN}}}}
	for _, p := range []policy.Policy{{}, exception} {
		for _, from := range []hlpdecision.Neighbor{neighbor(1, hlp.Customer), peer, neighbor(3, hlp.Provider)} {
			for _, from.Backup = range []bool{false, true} {
				r := newRouter(self, p, from, mate)
				r.hear(from, wire.Values{Path: wire.Sequence(7)})
				r.Hear(mate.Address, prefix, r.export(mate).Attributes) // which is what its twin would send
				if choice, _ := r.Decide(prefix); choice.Primary.Neighbor != from.Address {
					t.Errorf("with %d exceptions, the route of a %v (backup: %v) loses to its twin's", len(p.Exceptions), from.Relation, from.Backup)
				}
			}
		}
	}
}
