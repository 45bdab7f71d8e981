package schema

import (
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
)

// An EventKind says what an event is about.
type EventKind string

// The kinds of event.
const (
	SessionEvent EventKind = "session"
	LinkEvent    EventKind = "link"
	RouteEvent   EventKind = "route"
	KernelEvent  EventKind = "kernel"
	ProcessEvent EventKind = "process"
	ConfigEvent  EventKind = "config"
)

// CauseLinkState is the cause of a route event that follows from a link event.
const CauseLinkState = "link state"

// An Event is a change worth telling an operator of.
type Event struct {
	Nanos int64     `json:"unix_nanos"`
	Kind  EventKind `json:"kind"`
	Text  string    `json:"text"`
	Cause string    `json:"cause"`
	// ASes are the destination of a route event, or those whose routes a link event may have changed.
	// None stands for any.
	ASes hlp.Path `json:"ases"`
}

// Events returns the table of the latest events, which every process offers in its first interface.
func Events(of bus.Interface) bus.Spec[int64, Event] { return table[int64, Event](of, "events") }
