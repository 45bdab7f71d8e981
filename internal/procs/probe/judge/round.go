package judge

import (
	"net/netip"
	"slices"
	"time"
)

// A Round is what became of one echo to each target through each neighbor. It leaves out the neighbors whose
// sessions are down, and the echoes that could not be sent.
type Round map[netip.Addr][]Echo

// An Echo is one request, and its reply if there was one.
type Echo struct {
	Target   netip.Addr
	Answered bool
	RTT      time.Duration
}

// fastest returns the shortest round trip to each target that has answered through any of some neighbors.
func (r Round) fastest(rivals []*neighbor) map[netip.Addr]time.Duration {
	fastest := map[netip.Addr]time.Duration{}
	for _, n := range rivals {
		for _, e := range r[n.address] {
			if best, seen := fastest[e.Target]; e.Answered && (!seen || e.RTT < best) {
				fastest[e.Target] = e.RTT
			}
		}
	}
	return fastest
}

// A sample is one neighbor's part in a round. It covers only the targets that answered through someone.
type sample struct {
	asked, answered int
	rtt, lag        time.Duration // means over the replies; the lag is behind the fastest from the same target
}

func sampleOf(echoes []Echo, fastest map[netip.Addr]time.Duration) (s sample) {
	for _, e := range echoes {
		best, alive := fastest[e.Target]
		if alive {
			s.asked++
		}
		if e.Answered {
			s.answered, s.rtt, s.lag = s.answered+1, s.rtt+e.RTT, s.lag+e.RTT-best
		}
	}
	replies := time.Duration(max(s.answered, 1))
	s.rtt, s.lag = s.rtt/replies, s.lag/replies
	return s
}

// A window is a neighbor's latest samples, the oldest first.
type window []sample

func (w window) last(n int) window { return w[max(len(w)-n, 0):] }

// loss is in percent.
func (w window) loss() float64 {
	var asked, lost int
	for _, s := range w {
		asked, lost = asked+s.asked, lost+s.asked-s.answered
	}
	return 100 * float64(lost) / float64(max(asked, 1))
}

// delays returns medians, which a few slow replies do not move.
func (w window) delays() (rtt, lag time.Duration) {
	var rtts, lags []time.Duration
	for _, s := range w {
		if s.answered > 0 {
			rtts, lags = append(rtts, s.rtt), append(lags, s.lag)
		}
	}
	return median(rtts), median(lags)
}

func median(times []time.Duration) time.Duration {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[(len(times)-1)/2]
}
