package decision

import (
	"math"
	"testing"

	"hlpr/hlp"
)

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
			sent := localPref(&r)
			if setRank(&back, sent); int(sent) != documented+int(r.Preference) || back.CompareWorth(&r) != 0 {
				t.Fatalf("%+v is sent as %d, and comes back as %+v", r, sent, back)
			}
		}
	}
}

func TestAHigherLocalPrefRanksHigher(t *testing.T) {
	var last, next hlp.Route
	setRank(&last, 0)
	for value := uint32(1); value <= 90_000; value++ {
		if setRank(&next, value); next.CompareWorth(&last) >= 0 {
			t.Fatalf("%d gives %+v, after %+v", value, next, last)
		}
		last = next
	}
	if setRank(&next, math.MaxUint32); next.CompareWorth(&last) >= 0 {
		t.Errorf("the highest gives %+v", next)
	}
}
