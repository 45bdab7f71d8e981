package locrib

import (
	"cmp"
	"slices"
)

// An Algorithm is an order of steps. Each drops the candidates that lose by it, and the last leaves only one.
type Algorithm struct {
	// Ranks leave the paths that are equally good, and so may share traffic.
	Ranks     []Step
	TieBreaks []Step
}

// Standard is the order of RFC 4271, 9.1.2, with the additions of RFC 4456.
var Standard = &Algorithm{
	Ranks:     []Step{highestLocalPref, shortestPath, lowestOrigin, lowestMED, ExternalFirst, LowestMetric},
	TieBreaks: tieBreaks,
}

// PreferRecent is Standard, but the path in use stays among equals (RFC 5004).
var PreferRecent = &Algorithm{Ranks: Standard.Ranks, TieBreaks: stickyTieBreaks}

// NextHopRouting is that of Schapira, Zhu and Rexford. A path's rank follows from the neighbor that offers it,
// never from its length (rule I), and the path in use stays among equals (rule II).
var NextHopRouting = &Algorithm{
	Ranks:     []Step{highestLocalPref, peerFirst, lowestMED, ExternalFirst, LowestMetric},
	TieBreaks: stickyTieBreaks,
}

var (
	tieBreaks       = []Step{lowestRouterID, shortestClusterList, lowestAS, lowestAddress, lowestPathID}
	stickyTieBreaks = slices.Concat([]Step{{LostToCurrent, keepCurrent}}, tieBreaks)
)

// A Step moves the candidates that survive it to the front, and returns how many they are: at least one.
// The path in use may be nil, or not among them.
type Step struct {
	Loss Loss
	Keep func(candidates []*Candidate, current *Candidate) int
}

// A Loss names the step at which a candidate was dropped. The zero Loss is none.
type Loss uint8

// The losses.
const (
	LostOnLocalPref Loss = iota + 1
	LostOnLength
	LostOnOrigin
	LostToPeer
	LostOnMED
	LostToExternal
	LostOnMetric
	LostToCurrent
	LostOnRouterID
	LostOnClusters
	LostOnAS
	LostOnAddress
	LostOnPathID
	LostAsDegraded  // which is no step: the path would win, but for the probe
	LostByAlgorithm // by the step of an algorithm from outside this package
)

var (
	highestLocalPref = by(LostOnLocalPref, func(a, b *Candidate) int { return cmp.Compare(b.LocalPref, a.LocalPref) })
	shortestPath     = by(LostOnLength, func(a, b *Candidate) int { return cmp.Compare(a.Length, b.Length) })
	lowestOrigin     = by(LostOnOrigin, func(a, b *Candidate) int { return cmp.Compare(a.Origin, b.Origin) })
	peerFirst        = by(LostToPeer, func(a, b *Candidate) int { return cmp.Compare(a.Kind, b.Kind) })
	lowestMED        = Step{LostOnMED, keepLowestMEDs}

	// ExternalFirst is the first half of finding the nearest exit. Every algorithm needs both, or packets loop in the AS.
	ExternalFirst = by(LostToExternal, func(a, b *Candidate) int { return falseFirst(a.Internal, b.Internal) })
	// LowestMetric is the second half.
	LowestMetric = by(LostOnMetric, func(a, b *Candidate) int { return cmp.Compare(a.Metric, b.Metric) })

	lowestRouterID      = by(LostOnRouterID, func(a, b *Candidate) int { return a.RouterID.Compare(b.RouterID) })
	shortestClusterList = by(LostOnClusters, func(a, b *Candidate) int { return cmp.Compare(a.Clusters, b.Clusters) })
	lowestAS            = by(LostOnAS, compareUnnamed)
	lowestAddress       = by(LostOnAddress, func(a, b *Candidate) int { return a.From.Compare(b.From) })
	lowestPathID        = by(LostOnPathID, func(a, b *Candidate) int { return cmp.Compare(a.ID, b.ID) })
)

// by makes a step of a comparison, which is negative if a is the better path.
func by(loss Loss, compare func(a, b *Candidate) int) Step {
	return Step{loss, func(candidates []*Candidate, _ *Candidate) (kept int) {
		kept = 1
		for i := 1; i < len(candidates); i++ {
			order := compare(candidates[i], candidates[0])
			if order < 0 {
				kept = 0
			}
			if order <= 0 {
				candidates[kept], candidates[i] = candidates[i], candidates[kept]
				kept++
			}
		}
		return kept
	}}
}

// Partition moves the candidates that pass a test to the front, and returns how many they are.
func Partition(candidates []*Candidate, keep func(*Candidate) bool) (kept int) {
	for i, c := range candidates {
		if keep(c) {
			candidates[kept], candidates[i] = c, candidates[kept]
			kept++
		}
	}
	return kept
}

// keepLowestMEDs compares only paths from one AS, and all of them at once. So their order makes no difference.
func keepLowestMEDs(candidates []*Candidate, _ *Candidate) int {
	return Partition(candidates, func(c *Candidate) bool {
		return c.MED == 0 || !slices.ContainsFunc(candidates, func(rival *Candidate) bool { return rival.Via == c.Via && rival.MED < c.MED })
	})
}

func keepCurrent(candidates []*Candidate, current *Candidate) int {
	if kept := Partition(candidates, func(c *Candidate) bool { return c == current }); kept > 0 {
		return kept
	}
	return len(candidates)
}

// compareUnnamed lets the neighbor AS stand in for the router ID, where sessions come without one.
func compareUnnamed(a, b *Candidate) int {
	if a.RouterID.IsValid() {
		return 0
	}
	return cmp.Compare(a.Via, b.Via)
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

// run takes the steps until one candidate is left, and returns the survivors. It marks the others with their loss.
func run(steps []Step, candidates []*Candidate, current *Candidate) []*Candidate {
	for i := 0; i < len(steps) && len(candidates) > 1; i++ {
		kept := steps[i].Keep(candidates, current)
		for _, loser := range candidates[kept:] {
			loser.Loss = steps[i].Loss
		}
		candidates = candidates[:kept]
	}
	return candidates
}

// best returns the best of some candidates, which it reorders; nil if there are none.
func (a *Algorithm) best(candidates []*Candidate, current *Candidate) *Candidate {
	if len(candidates) == 0 {
		return nil
	}
	return run(a.TieBreaks, run(a.Ranks, candidates, current), current)[0]
}
