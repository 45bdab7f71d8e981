package decision

import (
	"math"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/rank"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// An algorithm that keeps the route in use must know it after a restart too. So the tables of choices have
// journals, unless the algorithm is one whose choices follow from its inputs alone.

// keepCurrent starts or stops the journals. Only a process that has just started reads them.
func (d *Decider) keepCurrent(starting bool) {
	_, memoryless := d.config.Ranker().(rank.Standard)
	var maxAge time.Duration
	if starting {
		maxAge = math.MaxInt64
	}
	setJournal(d.routes, d.node.JournalPath(schema.Routes.Name), !memoryless, maxAge)
	setJournal(d.detours, d.node.JournalPath(schema.Detours.Name), !memoryless, maxAge)
	setJournal(d.bgpRoutes, d.node.JournalPath(schema.BGPRoutes.Name), !memoryless, maxAge)
}

func setJournal[K, V comparable](t *bus.Table[K, V], path string, wanted bool, maxAge time.Duration) {
	if !wanted {
		t.Unpersist(path)
	} else if !t.Persisted() {
		t.Persist(path, maxAge)
	}
}

// restoreCurrent hands the engines what the journals had. They then correct every row of it.
func (d *Decider) restoreCurrent() {
	d.restored = true
	for dest, choice := range d.routes.All() {
		d.hlp.Keep(hlp.OriginPrefix{Origin: dest}, choice)
	}
	for p, choice := range d.detours.All() {
		d.hlp.Keep(p, choice)
	}
	for p, choice := range d.bgpRoutes.All() {
		d.border.BGP.Keep(p, choice)
	}
}
