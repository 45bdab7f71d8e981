package proc

import (
	"net/netip"
	"time"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// probePatience is how long the verdicts of a probe process outlast it.
const probePatience = 30 * time.Second

// A DegradedFeed reads the Degraded table, for a process that must also work without a probe process.
type DegradedFeed struct {
	node    *Node
	replica *bus.Replica[netip.Addr, bus.None] // nil until it is first wanted
	changed bool
	heeded  bool
	touchAt time.Time
}

// NewDegradedFeed returns a feed that reads nothing yet.
func NewDegradedFeed(n *Node) *DegradedFeed { return &DegradedFeed{node: n} }

// Poll returns the degraded neighbors, if they may have changed. There are none unless they are wanted.
// The copy is kept in a journal, so that a restart of this process sends no traffic back to them.
func (f *DegradedFeed) Poll(now time.Time, wanted bool) (neighbors map[netip.Addr]bool, changed bool) {
	if wanted && f.replica == nil {
		f.replica = bus.Watch(f.node, schema.Degraded, func(bus.Change[netip.Addr, bus.None]) { f.changed = true })
		f.replica.Persist(f.node.JournalPath(schema.Degraded.Name), probePatience)
	}
	heeded := wanted && (f.replica.OrphanedAt().IsZero() || now.Sub(f.replica.OrphanedAt()) < probePatience)
	changed, f.changed, f.heeded = f.changed || heeded != f.heeded, false, heeded
	if heeded && now.After(f.touchAt) {
		f.replica.TouchJournal(now)
		f.touchAt = now.Add(bus.TickInterval)
	}
	if changed && heeded {
		neighbors = map[netip.Addr]bool{}
		for addr := range f.replica.All() {
			neighbors[addr] = true
		}
	}
	return neighbors, changed
}
