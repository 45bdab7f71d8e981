package border

import (
	"net/netip"
	"testing"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/rank"
	"hlpr/internal/bgp/route"
)

func TestAnAlgorithmSeesAHigherLocalPrefRankHigher(t *testing.T) {
	for scheme, most := range map[route.LocalPrefs]uint32{{}: 90_000, {Customer: 200, Peer: 150, Provider: 100}: 1000, {Customer: 6, Peer: 3, Provider: 3}: 10} {
		var last, next hlp.Route
		setRank(&last, 0, scheme)
		for value := uint32(1); value <= most; value++ {
			setRank(&next, value, scheme)
			if next.CompareWorth(&last) >= 0 {
				t.Fatalf("under %v, %d gives %+v, after %+v", scheme, value, next, last)
			}
			last = next
		}
	}
}

func TestARankSurvivesItsLocalPref(t *testing.T) {
	for documented, r := range map[int]hlp.Route{
		60000: {Tag: hlp.CustomerFPV, Standing: hlp.FromCustomer},
		50000: {Tag: hlp.PeerFPV, Standing: hlp.Preferred},
		40000: {Tag: hlp.CustomerFPV, Standing: hlp.Withdrawn},
		30000: {Tag: hlp.ProviderFPV, Standing: hlp.Ordinary},
		20000: {Tag: hlp.CustomerFPV, Standing: hlp.FromCustomer, BackupLevel: 1},
		10000: {Tag: hlp.ProviderFPV, Standing: hlp.Ordinary, BackupLevel: 1},
	} {
		for r.Preference = -999; r.Preference <= 999; r.Preference++ {
			var back hlp.Route
			sent := new(Engine).islandOffer(7, &r, hlp.Path{}).LocalPref
			setRank(&back, sent, route.LocalPrefs{})
			if int(sent) != documented+int(r.Preference) || back.CompareWorth(&r) != 0 {
				t.Fatalf("%+v is sent as %d, and comes back as %+v", r, sent, back)
			}
		}
	}
}

// highestAS takes all routes for equal, and chooses by itself.
type highestAS struct{}

func (highestAS) Compare(_, _ *hlp.Route) int { return 0 }

func (highestAS) Choose(routes []hlp.Route, _ int) (best int) {
	for i := range routes {
		if routes[i].Via > routes[best].Via {
			best = i
		}
	}
	return best
}

func TestAnAlgorithmFromOutsideChoosesButForANearerExit(t *testing.T) {
	p := netip.MustParsePrefix("198.18.1.0/24")
	e := New(decision.Config{Self: 100, Algorithm: rank.Algorithm(highestAS{})})
	offer := func(host byte, s route.Settings, via hlp.ASN) netip.Addr {
		addr := netip.AddrFrom4([4]byte{198, 19, 0, host})
		e.SetPeer(addr, route.Peer{Settings: s, RouterID: addr})
		e.BGP.Update(addr, p, 0, wire.Values{Path: wire.Sequence(via), NextHop: addr}.Pack())
		return addr
	}
	low := offer(1, route.Settings{ASN: 1, Relation: hlp.Customer}, 1)
	high := offer(2, route.Settings{ASN: 2, Relation: hlp.Provider}, 2)
	offer(3, route.Settings{ASN: 100, Relation: hlp.Internal}, 3)
	if choice, _ := e.Decide(p); choice.Primary.Neighbor != high || choice.Backup.Neighbor != low {
		t.Errorf("the choice is %+v", choice)
	}
}
