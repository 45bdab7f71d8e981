package policy_test

import (
	"net/netip"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/policy"
)

func prefixRange(t *testing.T, text string) (r policy.PrefixRange) {
	if err := r.UnmarshalText([]byte(text)); err != nil || r.String() != text {
		t.Fatalf("%q reads as %v: %v", text, r, err)
	}
	return r
}

func TestARangeHoldsThePrefixesOfItsLengths(t *testing.T) {
	prefixes := []string{"198.18.0.0/15", "198.19.0.0/16", "198.19.0.0/25", "198.16.0.0/14", "192.0.2.0/25", "2001:db8::/32"}
	for text, want := range map[string]string{
		"198.18.0.0/15": "x.....", "198.18.0.0/15+": "xxx...", "198.18.0.0/15{16,24}": ".x....", "0.0.0.0/0{25,32}": "..x.x.", "::/0+": ".....x",
	} {
		for i, p := range prefixes {
			if got := prefixRange(t, text).Contains(netip.MustParsePrefix(p)); got != (want[i] == 'x') {
				t.Errorf("%s holds %s: %v", text, p, got)
			}
		}
	}
	for _, bad := range []string{"198.18.0.1/24", "198.18.0.0", "198.18.0.0/15{8,24}", "198.18.0.0/15{24,16}", "198.18.0.0/15{16,33}", "::/0{1", "::/0+{1,2}"} {
		if err := new(policy.PrefixRange).UnmarshalText([]byte(bad)); err == nil {
			t.Errorf("%q is taken for a range", bad)
		}
	}
}

func TestEachConditionMustHold(t *testing.T) {
	label := hlp.Community{Parts: [3]uint32{64500, 1}}
	route := policy.Route{
		From: policy.Neighbor{Address: netip.MustParseAddr("192.0.2.1"), ASN: 1, Relation: hlp.Peer}, To: policy.Neighbor{ASN: 2, Relation: hlp.Customer},
		Destination: 7, Communities: hlp.CommunitiesOf(label), Path: hlp.PathOf(5, 7), Class: hlp.Peer, Cost: 4,
	}
	for i, pair := range [][2]policy.Rule{
		{{From: policy.Selectors{{ASN: 9}, {Address: route.From.Address}}}, {From: policy.Selectors{{ASN: 2}, {Relation: hlp.Provider}}}},
		{{To: policy.Selectors{{Relation: hlp.Customer}}}, {To: policy.Selectors{{ASN: 1}}}},
		{{Destinations: []hlp.ASN{6, 7}}, {Destinations: []hlp.ASN{7}, Class: hlp.Provider}},
		{{Communities: []hlp.Community{hlp.NoExport, label}}, {Communities: []hlp.Community{{Large: true, Parts: label.Parts}}}},
		{{Through: []hlp.ASN{5}}, {Through: []hlp.ASN{7}}}, // a route to an AS is no transit through it
		{{Through: []hlp.ASN{1}}, {Through: []hlp.ASN{2}}},
		{{CostAbove: 3}, {CostAbove: 4}},
		{{Class: hlp.Peer}, {Prefixes: []policy.PrefixRange{prefixRange(t, "0.0.0.0/0+")}}},
	} {
		if holds, fails := (policy.Rules{pair[0]}).Apply(&route), (policy.Rules{pair[1]}).Apply(&route); holds.Rule != 1 || fails.Rule != 0 {
			t.Errorf("pair %d: the first rule gives %+v, and the second %+v", i, holds, fails)
		}
	}
}

func TestChangesAddUpUntilTheFirstAction(t *testing.T) {
	first, second := []hlp.Community{{Parts: [3]uint32{1, 1}}}, []hlp.Community{{Parts: [3]uint32{2, 2}}}
	got := policy.Rules{
		{AddCost: 2, AddCommunities: first, Preference: new(hlp.Preference(5))},
		{Communities: first, AddCost: 3, RemoveCommunities: first, AddCommunities: second, Preference: new(hlp.Preference(0))},
		{Communities: first, Action: policy.Reject},
		{Action: policy.Accept},
		{Action: policy.Reject},
	}.Apply(&policy.Route{})
	if want := (policy.Outcome{Action: policy.Accept, Rule: 4, AddCost: 5, Communities: hlp.CommunitiesOf(second...)}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
