package ipc

import (
	"net/netip"
	"path/filepath"
	"time"
)

// probePatience is how long the verdicts of a probe process outlast it.
const probePatience = 30 * time.Second

// A DegradedFeed reads the Degraded table, for a process that must also work without a probe process.
type DegradedFeed struct {
	node    *Node
	replica *Replica[netip.Addr, None] // nil until it is first wanted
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
		f.replica = Watch(f.node, Degraded, func(Change[netip.Addr, None]) { f.changed = true })
		f.replica.Persist(f.node.journalPath(Degraded.Name), probePatience)
	}
	heeded := wanted && (f.replica.OrphanedAt().IsZero() || now.Sub(f.replica.OrphanedAt()) < probePatience)
	changed, f.changed, f.heeded = f.changed || heeded != f.heeded, false, heeded
	if heeded && now.After(f.touchAt) {
		f.replica.rows.touchJournal(now)
		f.touchAt = now.Add(tickInterval)
	}
	if changed && heeded {
		neighbors = map[netip.Addr]bool{}
		for addr := range f.replica.All() {
			neighbors[addr] = true
		}
	}
	return neighbors, changed
}

func (n *Node) journalPath(table string) string {
	return filepath.Join(string(n.dir), n.self.Name, table)
}
