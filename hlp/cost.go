package hlp

import (
	"math"
)

// A Threshold is the largest change of cost that an AS keeps from its neighbors. Zero hides nothing.
type Threshold uint32

const (
	// DefaultThreshold is the paper's rule of thumb: twice the cost of a link.
	DefaultThreshold = Threshold(2 * DefaultCost)
	// Unlimited hides every change of cost.
	Unlimited Threshold = math.MaxUint32
)

// Hides reports whether a neighbor that believes told need not hear of next; we are sender to it.
// It compares with what was advertised, not with the previous best route, so small changes add up.
// Reachability and attributes are never hidden, nor anything about a path that loop detection relies on.
func (t Threshold) Hides(told, next FPV, sender Relation) bool {
	switch {
	case t == 0:
		return false
	case told.Cost == Infinite || next.Cost == Infinite || told.Marks != next.Marks:
		return false
	case told.CanLoop(sender) || next.CanLoop(sender):
		return told == next
	}
	return Threshold(max(told.Cost, next.Cost)-min(told.Cost, next.Cost)) <= t
}
