// Package judge judges neighbors by the loss and delay of echoes sent through them, and says which of them
// traffic should leave. It has no sockets or clocks, and imports only hlp.
//
// Neighbors are compared only with their rivals, those of the same relation, because only those can take their
// traffic. So whatever hits all of them alike, such as a dead target or a fault of our own, moves nothing.
//
// Three things keep traffic from flapping. A neighbor is degraded above a limit, but returns only within half of it.
// It returns only after a hold. And that hold doubles with each relapse.
package judge

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
)

// Settings are a judge's limits, and its neighbors. Window and Hold must be positive.
type Settings struct {
	Neighbors map[netip.Addr]hlp.Relation
	Window    int           // the rounds that a verdict rests on
	MaxLoss   float64       // in percent, beyond that of the best rival
	MaxDelay  time.Duration // likewise; zero for no limit
	Hold      time.Duration // the first one
}

// A Reason says why a verdict has changed.
type Reason uint8

// The reasons. The first two degrade a neighbor, and the others restore it.
const (
	Loss      Reason = iota + 1
	Delay            // with its loss within the limit
	Recovered        // and its hold is over
	Needed           // its hold is waived, as no sound rival is left
)

// A Move is a change of verdict.
type Move struct {
	Neighbor netip.Addr
	Reason   Reason
}

// A Standing is a neighbor's verdict, and the figures of its window.
type Standing struct {
	Degraded  bool
	HeldUntil time.Time // while it is degraded
	Rounds    int       // in the window so far
	Current   bool      // the last round had evidence of it

	Loss, ExtraLoss float64 // in percent; the extra is over the best rival's
	RTT, ExtraDelay time.Duration
}

type neighbor struct {
	Standing
	address  netip.Addr
	relation hlp.Relation
	window   window
	hold     hold
}

// A Judge keeps the verdicts. The zero Judge has no neighbors.
type Judge struct {
	settings  Settings
	neighbors map[netip.Addr]*neighbor
}

// Configure changes the settings. A neighbor that stays, with the same relation, keeps its verdict and its window.
func (j *Judge) Configure(s Settings) {
	old := j.neighbors
	j.settings, j.neighbors = s, map[netip.Addr]*neighbor{}
	for addr, relation := range s.Neighbors {
		n := old[addr]
		if n == nil || n.relation != relation {
			n = &neighbor{address: addr, relation: relation}
		}
		j.neighbors[addr] = n
	}
}

// Resume takes over an earlier judge's verdict that a neighbor is degraded. Its hold begins anew.
func (j *Judge) Resume(addr netip.Addr, now time.Time) {
	if n := j.neighbors[addr]; n != nil {
		j.degrade(n, now)
	}
}

// Standing returns what is known of a neighbor.
func (j *Judge) Standing(addr netip.Addr) (s Standing) {
	if n := j.neighbors[addr]; n != nil {
		s = n.Standing
		if s.Degraded {
			s.HeldUntil = n.hold.end(j.settings.Hold)
		}
	}
	return s
}

// Weigh takes in a round, and returns the verdicts that it changes.
func (j *Judge) Weigh(round Round, now time.Time) (moves []Move) {
	classes := map[hlp.Relation][]*neighbor{}
	for _, addr := range slices.SortedFunc(maps.Keys(j.neighbors), netip.Addr.Compare) {
		n := j.neighbors[addr]
		if _, up := round[addr]; up {
			classes[n.relation] = append(classes[n.relation], n)
		} else { // the verdict stays, or a flap of the session would clear it
			n.window, n.Standing = nil, Standing{Degraded: n.Degraded}
		}
	}
	for _, relation := range slices.Sorted(maps.Keys(classes)) {
		rivals := classes[relation]
		j.measure(rivals, round)
		moves = append(moves, j.readmit(rivals, now)...)
		moves = append(moves, j.condemn(rivals, now)...)
	}
	return moves
}

// measure brings the figures up to date. A round without evidence of a neighbor leaves its window as it is.
func (j *Judge) measure(rivals []*neighbor, round Round) {
	fastest := round.fastest(rivals)
	var current []*neighbor
	leastLoss, leastLag := math.Inf(1), time.Duration(math.MaxInt64)
	for _, n := range rivals {
		s := sampleOf(round[n.address], fastest)
		n.Current = s.asked > 0
		if n.Current {
			n.window = append(n.window, s).last(j.settings.Window)
			n.Rounds, n.Loss = len(n.window), n.window.loss()
			current, leastLoss = append(current, n), min(leastLoss, n.Loss)
		}
	}
	for _, n := range current {
		n.ExtraLoss = n.Loss - leastLoss
		// One that is fast but drops packets is no yardstick, or it would keep traffic from a slower one that works.
		n.RTT, n.ExtraDelay = n.window.delays()
		if !j.tooLossy(n, n.share()) {
			leastLag = min(leastLag, n.ExtraDelay)
		}
	}
	for _, n := range current {
		n.ExtraDelay = max(n.ExtraDelay-leastLag, 0)
	}
}

// The shares of the limits above which a neighbor leaves, and within which it returns.
const leaving, returning = 1.0, 0.5

func (n *neighbor) share() float64 {
	if n.Degraded {
		return returning
	}
	return leaving
}

func (j *Judge) tooLossy(n *neighbor, share float64) bool {
	const rounding = 1e-9
	return n.ExtraLoss > share*j.settings.MaxLoss+rounding
}

func (j *Judge) exceeds(n *neighbor, share float64) bool {
	return j.tooLossy(n, share) || j.settings.MaxDelay > 0 && float64(n.ExtraDelay) > share*float64(j.settings.MaxDelay)
}

// known reports whether there is enough evidence for a verdict.
func (j *Judge) known(n *neighbor) bool { return n.Current && n.Rounds == j.settings.Window }

func (j *Judge) failing(n *neighbor) bool { return j.known(n) && j.exceeds(n, leaving) }

func (j *Judge) readmit(rivals []*neighbor, now time.Time) (moves []Move) {
	needed := !slices.ContainsFunc(rivals, func(n *neighbor) bool { return !n.Degraded && !j.failing(n) })
	for _, n := range rivals {
		if !n.Degraded || !j.known(n) {
			continue
		}
		if j.failing(n) {
			n.hold.from = now
		}
		held := now.Before(n.hold.end(j.settings.Hold))
		if j.exceeds(n, returning) || held && !needed {
			continue
		}
		move := Move{n.address, Recovered}
		if held {
			move.Reason = Needed
		}
		n.Degraded, n.hold.released, moves = false, now, append(moves, move)
	}
	return moves
}

// condemn degrades the failing, if a rival is known to be fit for their traffic.
func (j *Judge) condemn(rivals []*neighbor, now time.Time) (moves []Move) {
	if !slices.ContainsFunc(rivals, func(n *neighbor) bool { return !n.Degraded && j.known(n) && !j.failing(n) }) {
		return nil
	}
	for _, n := range rivals {
		if n.Degraded || !j.failing(n) {
			continue
		}
		move := Move{n.address, Delay}
		if j.tooLossy(n, leaving) {
			move.Reason = Loss
		}
		j.degrade(n, now)
		moves = append(moves, move)
	}
	return moves
}

func (j *Judge) degrade(n *neighbor, now time.Time) {
	n.Degraded = true
	n.hold.begin(now, j.settings.Hold)
}
