package convergence

// A Protocol is BGP with one of the ranking algorithms.
type Protocol uint8

// The protocols. BGP comes first, since the others' paths are measured against its own.
const (
	BGP Protocol = iota
	PRR
	NextHop
	protocols
)

func (p Protocol) String() string { return [...]string{"BGP", "PRR", "next-hop"}[p] }

// MarshalText returns the protocol's name.
func (p Protocol) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// An Event is what happens at the origin.
type Event uint8

// The events, in the order that they happen.
const (
	Announce Event = iota
	Fail
	Recover
	events
)

func (e Event) String() string { return [...]string{"announce", "fail", "recover"}[e] }

// MarshalText returns the event's name.
func (e Event) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// A Vantage is a kind of AS to observe.
type Vantage uint8

// A stub is an AS without customers.
const (
	NonStubs Vantage = iota
	Stubs
	vantages
)

func (v Vantage) String() string { return [...]string{"non-stubs", "stubs"}[v] }

// MarshalText returns the vantage's name.
func (v Vantage) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// A Metric is something to count at an AS.
type Metric uint8

// The metrics. Gaining or losing the only route is a change of both kinds.
const (
	Updates           Metric = iota // announcements and withdrawals received
	RoutingChanges                  // of the path in use, or its next hop
	ForwardingChanges               // of the next hop
	metrics
)

func (m Metric) String() string {
	return [...]string{"updates", "routing changes", "forwarding changes"}[m]
}

// MarshalText returns the metric's name.
func (m Metric) MarshalText() ([]byte, error) { return []byte(m.String()), nil }
