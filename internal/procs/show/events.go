package show

import (
	"cmp"
	"context"
	"slices"
	"time"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
	"hlpr/internal/procs/roster"
)

const (
	// gatherTime lets the events of one change come in from all processes, so that they print in order.
	gatherTime = 100 * time.Millisecond
	// listTimeout ends the wait for a process that is starting, or a stand-in that keeps no events.
	listTimeout = 2 * time.Second
)

// An Event is a change, and its cause.
type Event struct {
	Time  time.Time        `json:"time"`
	Kind  schema.EventKind `json:"kind"`
	Text  string           `json:"text"`
	Cause string           `json:"cause,omitempty"`
}

// Cells implements render.Row.
func (e Event) Cells() []render.Cell {
	return []render.Cell{cell("time", e.Time.Format(time.DateTime+".000")), cell("kind", e.Kind), cell("event", e.Text), cell("cause", e.Cause)}
}

// Events lists the events that the processes remember, oldest first.
func Events(ctx context.Context, node *proc.Node) (events []Event, err error) {
	ctx, done := context.WithCancel(ctx)
	defer done()
	err = FollowEvents(ctx, node, func(first []Event) {
		events = append(events, first...)
		done()
	})
	return events, err
}

// FollowEvents reports the events that the processes remember, and then new ones until ctx ends.
func FollowEvents(ctx context.Context, node *proc.Node, report func([]Event)) error {
	instances, err := bus.Call(ctx, node, bus.List, bus.None{})
	if err != nil {
		return err
	}
	var fresh, links []schema.Event
	var incomplete []func() bool
	due := time.Now().Add(listTimeout)
	time.AfterFunc(listTimeout, node.Wake)
	for _, offered := range roster.Interfaces() {
		table := bus.Watch(node, schema.Events(offered), func(c bus.Change[int64, schema.Event]) {
			if c.Present && due.IsZero() {
				due = time.Now().Add(gatherTime)
				time.AfterFunc(gatherTime, node.Wake)
			}
			if c.Present {
				fresh = append(fresh, c.New)
			}
		})
		if slices.ContainsFunc(instances, func(i bus.Instance) bool { return i.Offers(offered) }) {
			incomplete = append(incomplete, table.Complete)
		}
	}
	listed := false
	return node.Run(ctx, func(now time.Time) {
		incomplete = slices.DeleteFunc(incomplete, func(complete func() bool) bool { return complete() })
		if !listed && len(incomplete) == 0 || !due.IsZero() && !now.Before(due) {
			report(explain(fresh, &links))
			fresh, due, listed = nil, time.Time{}, true
		}
	})
}

// explain puts events in order, and replaces "link state" as a cause with the link. That is the latest
// one to have changed above the destination.
func explain(fresh []schema.Event, links *[]schema.Event) []Event {
	const keptLinks = 100
	slices.SortStableFunc(fresh, func(a, b schema.Event) int { return cmp.Compare(a.Nanos, b.Nanos) })
	var events []Event
	for _, e := range fresh {
		if e.Kind == schema.LinkEvent {
			*links = append((*links)[max(len(*links)-keptLinks, 0):], e)
		}
		for _, link := range slices.Backward(*links) {
			recent := time.Duration(e.Nanos-link.Nanos) < time.Second
			if e.Cause == schema.CauseLinkState && recent && (link.ASes.Len() == 0 || slices.ContainsFunc(e.ASes.ASes(), link.ASes.Contains)) {
				e.Cause = link.Text
			}
		}
		events = append(events, Event{time.Unix(0, e.Nanos), e.Kind, e.Text, e.Cause})
	}
	return events
}
