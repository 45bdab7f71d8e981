package hlp_test

import (
	"testing"

	"hlpr/hlp"
)

// A passes its peer's route for one origin up to B, and takes B's for the other. If each went by its
// preference, they would send the prefix to each other.
func TestNoPreferenceTakesASharedPrefixToAnOriginBehindMoreValleys(t *testing.T) {
	direct := hlp.Choice{Route: hlp.Route{Tag: hlp.PeerFPV, Standing: hlp.Ordinary, PeeringHops: 1, Cost: 9}}
	passed := hlp.Choice{Route: hlp.Route{Tag: hlp.PeerFPV, Standing: hlp.Preferred, PeeringHops: 2, Cost: 2, Preference: 1}}
	if direct.Compare(&passed) >= 0 {
		t.Error("the route that was passed on wins")
	}
	if direct.BackupLevel = 1; direct.Compare(&passed) <= 0 {
		t.Error("a last resort wins")
	}
}
