package hlp

import (
	"math"
	"strconv"
)

// A Cost is the additive metric of a link or a route.
type Cost uint32

const (
	// DefaultCost is the cost of a link for which none is configured.
	DefaultCost Cost = 1
	// MaxLinkCost is the most that one link may cost. The least is 1.
	MaxLinkCost Cost = 1<<24 - 1
	// MaxCost is where the cost of a route saturates.
	MaxCost = Infinite - 1
	// Infinite is the cost of a link that is down, and of no route.
	Infinite Cost = math.MaxUint32
)

// Plus adds two costs. A finite sum never becomes Infinite.
func (c Cost) Plus(d Cost) Cost {
	if c == Infinite || d == Infinite {
		return Infinite
	}
	return Cost(min(uint64(c)+uint64(d), uint64(MaxCost)))
}

func (c Cost) String() string {
	if c == Infinite {
		return "infinite"
	}
	return strconv.FormatUint(uint64(c), 10)
}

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
