package judge_test

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/procs/probe/judge"
	"hlpr/internal/seeded"
)

// A history is random settings, and rounds a second apart. From time to time each neighbor's path changes, or its session.
type history struct {
	judge.Settings
	rounds []judge.Round
}

func drawHistory(t *rapid.T) history {
	h := history{Settings: judge.Settings{
		Neighbors: map[netip.Addr]hlp.Relation{},
		Window:    rapid.IntRange(3, 20).Draw(t, "window"),
		MaxLoss:   float64(rapid.IntRange(0, 40).Draw(t, "max loss")),
		MaxDelay:  rapid.SampledFrom([]time.Duration{0, 20 * ms}).Draw(t, "max delay"),
		Hold:      time.Duration(rapid.IntRange(1, 30).Draw(t, "hold")) * time.Second,
	}}
	neighbors, targets := rapid.IntRange(2, 6).Draw(t, "neighbors"), rapid.IntRange(1, 3).Draw(t, "targets")
	for i := range neighbors {
		h.Neighbors[host(i)] = rapid.SampledFrom([]hlp.Relation{hlp.Provider, hlp.Provider, hlp.Peer}).Draw(t, "relation")
	}
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	type path struct {
		down bool
		loss float64
		rtt  time.Duration
	}
	paths := make([]path, neighbors)
	for range 300 {
		round := judge.Round{}
		for i := range paths {
			if random.IntN(40) == 0 {
				paths[i] = path{random.IntN(8) == 0, []float64{0, 0, 0.1, 0.5, 1}[random.IntN(5)], time.Duration(random.IntN(50)) * ms}
			}
			for to := 0; to < targets && !paths[i].down; to++ {
				echo := judge.Echo{Target: host(100 + to), Answered: random.Float64() >= paths[i].loss, RTT: paths[i].rtt + time.Duration(random.IntN(5))*ms}
				round[host(i)] = append(round[host(i)], echo)
			}
		}
		h.rounds = append(h.rounds, round)
	}
	return h
}

// replay returns the moves of each round.
func (h history) replay(after func(*judge.Judge, int, []judge.Move)) (all [][]judge.Move) {
	var j judge.Judge
	j.Configure(h.Settings)
	for i, round := range h.rounds {
		all = append(all, j.Weigh(round, time.Unix(int64(i), 0)))
		if after != nil {
			after(&j, i, all[i])
		}
	}
	return all
}

// rivals returns the neighbors of n's relation that are up in a round, n included.
func (h history) rivals(n netip.Addr, round int) []netip.Addr {
	return slices.DeleteFunc(slices.Collect(maps.Keys(h.rounds[round])), func(r netip.Addr) bool { return h.Neighbors[r] != h.Neighbors[n] })
}

func (h history) edited(edit func(netip.Addr, []judge.Echo) []judge.Echo) history {
	edited := history{Settings: h.Settings}
	for _, round := range h.rounds {
		next := judge.Round{}
		for n, echoes := range round {
			next[n] = edit(n, slices.Clone(echoes))
		}
		edited.rounds = append(edited.rounds, next)
	}
	return edited
}

func TestEveryMoveHasEvidenceAndLeavesASoundNeighbor(t *testing.T) {
	seen := map[judge.Reason]bool{}
	seeded.Check(t, 200, func(t *rapid.T) {
		h, degradedAt := drawHistory(t), map[netip.Addr]int{}
		h.replay(func(j *judge.Judge, round int, moves []judge.Move) {
			for _, m := range moves {
				rivals := h.rivals(m.Neighbor, round)
				answered := func(n netip.Addr) bool {
					return slices.ContainsFunc(h.rounds[round][n], func(e judge.Echo) bool { return e.Answered })
				}
				since, was := degradedAt[m.Neighbor]
				seen[m.Reason] = true
				switch {
				case !slices.Contains(rivals, m.Neighbor) || !slices.ContainsFunc(rivals, answered):
					t.Fatalf("round %d: %v without evidence", round, m)
				case !slices.ContainsFunc(rivals, func(n netip.Addr) bool { return !j.Standing(n).Degraded }):
					t.Fatalf("round %d: %v leaves no sound neighbor", round, m)
				case was != (m.Reason == judge.Recovered || m.Reason == judge.Needed) || was == j.Standing(m.Neighbor).Degraded:
					t.Fatalf("round %d: %v is no change", round, m)
				case m.Reason == judge.Recovered && time.Duration(round-since)*time.Second < h.Hold:
					t.Fatalf("round %d: %v, which left in round %d", round, m, since)
				}
				degradedAt[m.Neighbor] = round
				if was {
					delete(degradedAt, m.Neighbor)
				}
			}
		})
	})
	if len(seen) != 4 {
		t.Errorf("the histories had only moves for the reasons %v", seen)
	}
}

func TestADeadTargetAndADistantOneChangeNothing(t *testing.T) {
	seeded.Check(t, 100, func(t *rapid.T) {
		h := drawHistory(t)
		other := h.edited(func(_ netip.Addr, echoes []judge.Echo) []judge.Echo {
			echoes[0].RTT += 300 * ms
			return append(echoes, judge.Echo{Target: host(200)})
		})
		if got, want := other.replay(nil), h.replay(nil); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v\nwant %v", got, want)
		}
	})
}

func TestPeersHaveNoSayOnProviders(t *testing.T) {
	seeded.Check(t, 100, func(t *rapid.T) {
		h := drawHistory(t)
		perfectPeers := h.edited(func(n netip.Addr, echoes []judge.Echo) []judge.Echo {
			for i := 0; i < len(echoes) && h.Neighbors[n] == hlp.Peer; i++ {
				echoes[i].Answered, echoes[i].RTT = true, 0
			}
			return echoes
		})
		got := perfectPeers.replay(nil)
		for round, moves := range h.replay(nil) {
			if want := slices.DeleteFunc(moves, func(m judge.Move) bool { return h.Neighbors[m.Neighbor] == hlp.Peer }); !slices.Equal(got[round], want) {
				t.Fatalf("round %d: got %v, want %v", round, got[round], want)
			}
		}
	})
}

func TestOnceThePathsAreSteadyJustTheDeadAreDegraded(t *testing.T) {
	seeded.Check(t, 50, func(t *rapid.T) {
		h, steady, works := drawHistory(t), judge.Round{}, map[hlp.Relation]bool{}
		for i := range len(h.Neighbors) {
			relation := h.Neighbors[host(i)]
			steady[host(i)] = []judge.Echo{{Target: target, Answered: !works[relation] || rapid.Bool().Draw(t, "works")}}
			works[relation] = true
		}
		h.rounds = append(h.rounds, slices.Repeat([]judge.Round{steady}, h.Window+64*int(h.Hold.Seconds()))...)
		h.replay(func(j *judge.Judge, round int, _ []judge.Move) {
			for n, echoes := range steady {
				if round == len(h.rounds)-1 && j.Standing(n).Degraded == echoes[0].Answered {
					t.Fatalf("%v answers: %v, and its standing is %+v", n, echoes[0].Answered, j.Standing(n))
				}
			}
		})
	})
}
