package judge_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/procs/probe/judge"
)

const (
	ms        = time.Millisecond
	window    = 20
	firstHold = 60 // in rounds, which take a second each
)

var (
	a, b, c = host(1), host(2), host(3)
	target  = host(100)
)

func host(n int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}) }

func move(n netip.Addr, r judge.Reason) judge.Move { return judge.Move{Neighbor: n, Reason: r} }

// A way says what becomes of the echoes through one neighbor in a given round.
type way func(round int) []judge.Echo

func taking(rtt time.Duration) way { return losing(0, rtt) }

// losing drops so many echoes in each window, evenly.
func losing(lost int, rtt time.Duration) way {
	return func(round int) []judge.Echo {
		return []judge.Echo{{Target: target, Answered: round*lost%window >= lost, RTT: rtt}}
	}
}

var clean, dead = taking(10 * ms), losing(window, 0)

type ways = map[netip.Addr]way

// A trial has a and b as providers, and c as a peer. It starts with full windows.
type trial struct {
	*testing.T
	judge.Judge
	settings judge.Settings
	round    int
}

func newTrial(t *testing.T) *trial {
	tr := &trial{T: t, settings: judge.Settings{
		Neighbors: map[netip.Addr]hlp.Relation{a: hlp.Provider, b: hlp.Provider, c: hlp.Peer},
		Window:    window, MaxLoss: 10, MaxDelay: 40 * ms, Hold: firstHold * time.Second,
	}}
	tr.Configure(tr.settings)
	tr.stays(window, ways{a: clean, b: clean, c: clean})
	return tr
}

func (t *trial) now() time.Time { return time.Unix(int64(t.round), 0) }

func (t *trial) step(w ways) []judge.Move {
	t.round++
	round := judge.Round{}
	for neighbor, echoes := range w {
		round[neighbor] = echoes(t.round)
	}
	return t.Weigh(round, t.now())
}

func (t *trial) stays(rounds int, w ways) {
	t.Helper()
	for i := range rounds {
		if moves := t.step(w); moves != nil {
			t.Fatalf("round %d of %d made the moves %v", i+1, rounds, moves)
		}
	}
}

// moves returns how many rounds it takes to the next moves.
func (t *trial) moves(w ways, want ...judge.Move) int {
	t.Helper()
	for rounds := 1; rounds < 100*firstHold; rounds++ {
		if got := t.step(w); slices.Equal(got, want) {
			return rounds
		} else if got != nil {
			t.Fatalf("got the moves %v, want %v", got, want)
		}
	}
	t.Fatalf("nothing moved, want %v", want)
	return 0
}

// outage breaks and repairs a, and returns its hold.
func (t *trial) outage() int {
	t.Helper()
	t.moves(ways{a: dead, b: clean}, move(a, judge.Loss))
	const stillFailing = window - 3 // until the first of three losses leaves the window
	return t.moves(ways{a: clean, b: clean}, move(a, judge.Recovered)) - stillFailing
}

func TestANeighborLeavesAboveTheLimitAndReturnsWithinHalfOfIt(t *testing.T) {
	for reason, by := range map[judge.Reason]struct{ limit, above, aboveHalf, half way }{
		judge.Loss:  {losing(2, 10*ms), losing(4, 10*ms), losing(2, 10*ms), losing(1, 10*ms)},
		judge.Delay: {taking(50 * ms), taking(51 * ms), taking(31 * ms), taking(30 * ms)},
	} {
		tr := newTrial(t)
		tr.stays(500, ways{a: by.limit, b: clean})
		tr.moves(ways{a: by.above, b: clean}, move(a, reason))
		tr.stays(500, ways{a: by.aboveHalf, b: clean})
		tr.moves(ways{a: by.half, b: clean}, move(a, judge.Recovered))
	}
}

func TestTheHoldDoublesUpToALimitAndDecays(t *testing.T) {
	tr := newTrial(t)
	holds := func(times ...int) {
		t.Helper()
		for _, want := range times {
			if got := tr.outage(); got != want*firstHold {
				t.Fatalf("the hold was %d rounds, want %d times %d", got, want, firstHold)
			}
		}
	}
	holds(1, 2, 4, 8, 16, 32, 64, 64)
	tr.stays(3*30*firstHold, ways{a: clean, b: clean})
	holds(16)
	tr.stays(10*30*firstHold, ways{a: clean, b: clean})
	holds(1, 2)
}

func TestTheHoldIsWaivedWhenNoSoundRivalIsLeft(t *testing.T) {
	for _, next := range []struct {
		ways  ways
		moves []judge.Move
	}{
		{ways{a: clean, b: dead}, []judge.Move{move(a, judge.Needed), move(b, judge.Loss)}},
		{ways{a: clean}, []judge.Move{move(a, judge.Needed)}},
	} {
		tr := newTrial(t)
		tr.moves(ways{a: dead, b: clean}, move(a, judge.Loss))
		tr.stays(window, ways{a: clean, b: clean})
		tr.moves(next.ways, next.moves...)
	}
}

func TestWhatHitsAllRivalsAlikeMovesNothing(t *testing.T) {
	tr := newTrial(t)
	inTurn := func(turn int) way { return func(round int) []judge.Echo { return losing(10, ms)(round + turn) } }
	tr.stays(500, ways{a: inTurn(0), b: inTurn(1)})
	tr.stays(500, ways{a: taking(900 * ms), b: taking(900 * ms)})
	tr.stays(500, ways{a: dead, b: dead, c: clean})
}

func TestAFewSlowRepliesMoveNothing(t *testing.T) {
	spiky := func(round int) []judge.Echo { return taking(10*ms + time.Duration(round%4/3)*time.Second)(round) }
	newTrial(t).stays(500, ways{a: spiky, b: clean})
}

func TestASlowNeighborIsBetterThanALossyOne(t *testing.T) {
	tr, slow := newTrial(t), taking(200*ms)
	tr.moves(ways{a: clean, b: slow}, move(b, judge.Delay))
	tr.moves(ways{a: losing(5, 10*ms), b: slow}, move(b, judge.Needed), move(a, judge.Loss))
	tr.stays(500, ways{a: losing(5, 10*ms), b: slow})
}

func TestAVerdictOutlastsSilenceAndFlapsOfEitherSession(t *testing.T) {
	tr := newTrial(t)
	tr.moves(ways{a: dead, b: clean}, move(a, judge.Loss))
	for _, w := range []ways{{a: dead, b: dead}, {b: clean}, {a: dead, b: clean}, {a: dead}, {a: dead, b: clean}} {
		tr.stays(500, w)
	}
	if s := tr.Standing(a); !s.Degraded || s.Loss != 100 || s.HeldUntil != tr.now().Add(tr.settings.Hold) {
		t.Errorf("the standing is %+v", s)
	}
}

func TestTrafficMovesOnlyToARivalWithAFullWindow(t *testing.T) {
	tr := newTrial(t)
	tr.stays(1, ways{a: clean})
	if rounds := tr.moves(ways{a: dead, b: clean}, move(a, judge.Loss)); rounds != window {
		t.Errorf("it moved after %d rounds, want %d", rounds, window)
	}
}

func TestAResumedVerdictWaitsForEvidenceAndAHold(t *testing.T) {
	tr := newTrial(t)
	tr.Judge = judge.Judge{}
	tr.Configure(tr.settings)
	tr.Resume(a, tr.now())
	tr.Resume(host(9), tr.now()) // which is no longer configured
	if rounds := tr.moves(ways{a: clean, b: clean}, move(a, judge.Recovered)); rounds != firstHold {
		t.Errorf("it returned after %d rounds, want %d", rounds, firstHold)
	}
}

func TestAVerdictOutlastsNewSettingsButNotANewRelation(t *testing.T) {
	tr := newTrial(t)
	tr.moves(ways{a: dead, b: clean}, move(a, judge.Loss))
	tr.settings.Window = 5
	tr.Configure(tr.settings)
	tr.stays(1, ways{a: dead, b: clean})
	if s := tr.Standing(a); !s.Degraded || s.Rounds != 5 || s.Loss != 80 {
		t.Errorf("with a shorter window, the standing is %+v", s)
	}
	tr.settings.Neighbors[a] = hlp.Peer
	tr.Configure(tr.settings)
	if tr.Standing(a).Degraded {
		t.Error("it is still degraded as a peer")
	}
}
