package hlp

// An FPV is a route to one destination AS, as a neighbor advertises it.
type FPV struct {
	Cost Cost `json:"cost"` // from the sender onward; Infinite says "no route, whatever link state suggests"
	Path Path `json:"path"` // the ASes at the ends of its peering links, nearest first

	Marks Marks `json:"attributes,omitzero"`
}

// NoRoute is the FPV that denies a route.
var NoRoute = FPV{Cost: Infinite}

// PeeringHops counts the peering links on the route, for a receiver to which the sender is sender.
func (f FPV) PeeringHops(sender Relation) int {
	if sender == Provider {
		return max(f.Path.Len()-1, 0)
	}
	return f.Path.Len()
}

// CanLoop reports whether only the path keeps this route from looping. A route over at most one
// peering link goes up, across and down, so it cannot; its path may be stale, and is not checked.
func (f FPV) CanLoop(sender Relation) bool { return f.PeeringHops(sender) > 1 }

// MaxPathLen is the most ASes that the path of an FPV can hold.
const MaxPathLen = 255
