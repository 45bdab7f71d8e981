package session

import (
	"testing"
	"time"

	"hlpr/configs"
)

func TestWorkIsPaidOffAtTheRateHoweverOftenItIsLookedAt(t *testing.T) {
	start := time.Unix(1_000_000, 0)
	a := account{used: new(usage)}
	a.setLimits(configs.Limits{MaxUpdateRate: 10})
	a.payOff(start)
	a.used[work] = 1000
	for tenths := range time.Duration(301) {
		a.payOff(start.Add(tenths * 100 * time.Millisecond))
	}
	if a.used[work] != 700 {
		t.Errorf("after 30 s, %d of 1000 updates are unpaid", a.used[work])
	}
	if a.payOff(start.Add(110 * time.Second)); a.used[work] != 0 {
		t.Errorf("idle time has left a debt of %d", a.used[work])
	}
}
