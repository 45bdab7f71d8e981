package decision

import (
	"cmp"
	"fmt"
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

// eventsPerTurn keeps a full table from pushing all else out of the list of events.
const eventsPerTurn = 20

// events records changed routes, and blames each on an input of the same turn.
type events struct {
	node    *proc.Node
	started bool // the first turn only rebuilds the table

	blamed  map[hlp.ASN]netip.Addr // the neighbor whose FPV changed; unset for link state
	general string                 // the cause for the other destinations
	changed int
}

func newEvents(node *proc.Node) *events { return &events{node: node, blamed: map[hlp.ASN]netip.Addr{}} }

func (e *events) blame(dest hlp.ASN, neighbor netip.Addr) {
	if e.started {
		e.blamed[dest] = neighbor
	}
}

func (e *events) blameSession(c bus.Change[hlp.Session, hlp.Adjacency]) {
	what := "has changed"
	if !c.Present {
		what = "is down"
	} else if !c.Existed {
		what = "is up"
	}
	e.general = fmt.Sprintf("the session with %v (%v) %s", cmp.Or(c.New.ASN, c.Old.ASN), c.Key.Describe(), what)
}

func (e *events) note(dest hlp.ASN, old, now *hlp.Route) {
	if !e.started || old.Session == now.Session && old.Cost == now.Cost {
		return
	}
	e.changed++
	if e.changed > eventsPerTurn {
		return
	}
	cause := e.general
	if neighbor, blamed := e.blamed[dest]; neighbor.IsValid() && cause == "" {
		cause = fmt.Sprintf("an FPV from %v", neighbor)
	} else if blamed && cause == "" {
		cause = schema.CauseLinkState
	}
	text := fmt.Sprintf("%v: %s, was %s", dest, describe(now), describe(old))
	e.node.Record(schema.Event{Kind: schema.RouteEvent, Text: text, Cause: cause, ASes: hlp.PathOf(dest)})
}

func describe(r *hlp.Route) string {
	if !r.Exists() {
		return "unreachable"
	}
	return fmt.Sprintf("via %v at cost %v", r.Via, r.Cost)
}

func (e *events) endTurn() {
	if more := e.changed - eventsPerTurn; more > 0 {
		e.node.Record(schema.Event{Kind: schema.RouteEvent, Text: fmt.Sprintf("and %d more routes", more), Cause: e.general})
	}
	if len(e.blamed) > 0 {
		e.blamed = map[hlp.ASN]netip.Addr{}
	}
	e.started, e.general, e.changed = true, "", 0
}
