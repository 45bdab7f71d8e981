package process

import (
	"slices"
	"testing"
)

func TestGarbageIsGivenBackAfterABurstAndDuringLastingWork(t *testing.T) {
	const megabyte, seconds = 1 << 20, 35
	for name, c := range map[string]struct {
		live, rate  uint64
		busyFor     int
		wantSeconds []int
	}{
		"an idle process":        {live: 100 * megabyte, rate: 1000, busyFor: seconds},
		"a burst":                {100 * megabyte, 50 * megabyte, 8, []int{9}},
		"lasting work":           {100 * megabyte, 3 * megabyte, seconds, []int{10, 20, 30}},
		"the same, on more data": {700 * megabyte, 3 * megabyte, seconds, []int{30}},
	} {
		var trims trimmer
		var got []int
		for second := 1; second <= seconds; second++ {
			if trims.due(c.rate*uint64(min(second, c.busyFor)), c.live) {
				got = append(got, second)
			}
		}
		if !slices.Equal(got, c.wantSeconds) {
			t.Errorf("%s is trimmed at seconds %v, want %v", name, got, c.wantSeconds)
		}
	}
}
