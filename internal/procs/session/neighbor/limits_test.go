package neighbor

import (
	"testing"
	"time"
)

func TestWorkIsPaidOffAtTheRateHoweverOftenItIsLookedAt(t *testing.T) {
	start := time.Unix(1_000_000, 0)
	var a account
	a.SetLimits(Limits{MaxUpdateRate: 10})
	a.payOff(start)
	a.Used[Work] = 1000
	for tenths := range time.Duration(301) {
		a.payOff(start.Add(tenths * 100 * time.Millisecond))
	}
	if a.Used[Work] != 700 {
		t.Errorf("after 30 s, %d of 1000 updates are unpaid", a.Used[Work])
	}
	a.payOff(start.Add(110 * time.Second))
	if a.Used[Work] != 0 {
		t.Errorf("idle time has left a debt of %d", a.Used[Work])
	}
}
