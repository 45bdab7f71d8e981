package join_test

import (
	"net/netip"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/join"
	"hlpr/hlp/policy"
)

// winner returns which of two origins gets a prefix that both have.
func winner(d policy.Decision, first, second hlp.Route) hlp.ASN {
	p := netip.MustParsePrefix("198.18.0.0/24")
	prefixes, _ := hlp.PrefixesOf(p)
	j := join.New()
	j.Configure(d)
	for i, r := range []hlp.Route{first, second} {
		j.SetPrefixes(hlp.ASN(i+1), prefixes)
		j.SetRoute(hlp.ASN(i+1), hlp.Choice{Route: r})
	}
	origin, _ := j.Best(p, func(*hlp.Choice) bool { return true })
	return origin
}

// A passes its peer's route for one origin up to B, and takes B's for the other. If each went by its
// preference, they would send the prefix to each other.
func TestNoPreferenceTakesASharedPrefixToAnOriginBehindMoreValleys(t *testing.T) {
	direct := hlp.Route{Tag: hlp.PeerFPV, Standing: hlp.Ordinary, PeeringHops: 1, Cost: 9}
	passed := hlp.Route{Tag: hlp.PeerFPV, Standing: hlp.Preferred, PeeringHops: 2, Cost: 2, Preference: 1}
	if winner(policy.Decision{}, direct, passed) != 1 {
		t.Error("the route that was passed on wins")
	}
	direct.BackupLevel = 1
	if winner(policy.Decision{}, direct, passed) != 2 {
		t.Error("a last resort wins")
	}
}

func TestACheaperOriginAttractsASharedPrefixOnlyUnderTheStandardAlgorithm(t *testing.T) {
	far := hlp.Route{Tag: hlp.ProviderFPV, Standing: hlp.Ordinary, Via: 10, Cost: 9}
	near := hlp.Route{Tag: hlp.ProviderFPV, Standing: hlp.Ordinary, Via: 11, Cost: 1}
	if standard, nextHop := winner(policy.Decision{}, far, near), winner(policy.Decision{Algorithm: policy.NextHop}, far, near); standard != 2 || nextHop != 1 {
		t.Errorf("origin %d wins under the standard algorithm, and %d under next-hop routing", standard, nextHop)
	}
}
