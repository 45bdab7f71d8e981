package lib

import (
	"testing"
	"time"

	"hlpr/hlp"
)

func TestANewKeyIsNamedBeforeItSignsAllAndTheOldOneAfterward(t *testing.T) {
	old, next, start := hlp.Key{1}, hlp.Key{2}, time.Unix(1, 0)
	var r rollover
	expect := func(after time.Duration, wantResign bool, want ...hlp.Key) {
		t.Helper()
		if keys, resign := r.step(start.Add(after)); keys != hlp.ListOf(want...) || resign != wantResign {
			t.Errorf("after %v: the keys are %v, and LSAs are signed anew: %v", after, keys, resign)
		}
	}
	r.use(old, start)
	expect(0, true, old)
	r.use(next, start)
	expect(0, false, old, next)
	expect(rolloverStep, true, old, next)
	expect(2*rolloverStep, false, old, next)
	expect(2*rolloverStep+time.Second, false, next)

	r = rollover{} // a restart in the middle finds the old key in our record
	r.use(next, start)
	r.retire(hlp.ListOf(old, next), start)
	expect(0, false, old, next)
	expect(time.Hour, true, old, next)
	r.use(hlp.Key{}, start)
	expect(0, true)
}
