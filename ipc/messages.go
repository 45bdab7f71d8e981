package ipc

import (
	"hlpr/configs"
	"hlpr/internal/ipc/schema"
)

// A Document is the text of a configuration file.
type Document = schema.Document

// ConfigStatus describes the running configuration.
type ConfigStatus = schema.ConfigStatus

// A ReloadRequest is the argument of Reload.
type ReloadRequest = schema.ReloadRequest

// A ReloadResult is the difference that a reload made, or would make.
type ReloadResult = schema.ReloadResult

// An EventKind says what an event is about.
type EventKind = schema.EventKind

// An Event is a change worth telling an operator of.
type Event = schema.Event

// A Rejection says why a claim is not believed.
type Rejection = schema.Rejection

// A Charge is the key under which rejections are counted.
type Charge = schema.Charge

// A NeighborExport is what one BGP neighbor gets for a prefix.
type NeighborExport = schema.NeighborExport

// A NeighborOrder names neighbors to act on.
type NeighborOrder = schema.NeighborOrder

// NeighborStatus describes a configured neighbor.
type NeighborStatus = schema.NeighborStatus

// Counts tallies updates over all the sessions with a neighbor. A withdrawal is an update too.
type Counts = schema.Counts

// A Hold says why a neighbor is kept out, and until when.
type Hold = schema.Hold

// SessionLink is the key of one neighbor's LSA.
type SessionLink = schema.SessionLink

// SessionDestination is the key of one neighbor's FPV, or of its copy of a record.
type SessionDestination = schema.SessionDestination

// RecipientDestination is the key of an FPV that is told.
type RecipientDestination = schema.RecipientDestination

// NeighborPrefix is the key of one neighbor's BGP route.
type NeighborPrefix = schema.NeighborPrefix

// A NexthopID names one of the kernel's nexthop objects.
type NexthopID = schema.NexthopID

// A KernelRoute is a route in the kernel. If it forwards, it does so by a group or else by a gateway.
type KernelRoute = schema.KernelRoute

// A KernelGroup is a nexthop group. Its backup carries no traffic while the primary works.
type KernelGroup = schema.KernelGroup

// A KernelAnswer is where the kernel would send a packet, or why it would not.
type KernelAnswer = schema.KernelAnswer

// A RankedAnswer is where the kernel would send a packet from a neighbor AS that has a ranking.
type RankedAnswer = schema.RankedAnswer

// KernelStatus describes the kernel's settings.
type KernelStatus = schema.KernelStatus

// A Measurement is the probe's verdict on a neighbor, and the figures of its window.
type Measurement = schema.Measurement

// Evidence says how much the probe knows of a neighbor. Only a full window changes a verdict.
type Evidence = schema.Evidence

// RPKIStatus is the state of the rpki process.
type RPKIStatus = schema.RPKIStatus

// Freshness says how far RPKI data can be relied on.
type Freshness = schema.Freshness

// The kinds of event.
const (
	SessionEvent = schema.SessionEvent
	LinkEvent    = schema.LinkEvent
	RouteEvent   = schema.RouteEvent
	KernelEvent  = schema.KernelEvent
	ProcessEvent = schema.ProcessEvent
	ConfigEvent  = schema.ConfigEvent
)

// CauseLinkState is the cause of a route event that follows from a link event.
const CauseLinkState = schema.CauseLinkState

// ProbeEvent is the kind of a change in Degraded.
const ProbeEvent = schema.ProbeEvent

// The amounts of evidence.
const (
	EvidenceDown    = schema.EvidenceDown    // it has no session
	EvidenceNone    = schema.EvidenceNone    // the last round said nothing of it
	EvidencePartial = schema.EvidencePartial // its window is filling
	EvidenceFull    = schema.EvidenceFull
)

// RPKIEvent is the kind of a change in the freshness of RPKI data.
const RPKIEvent = schema.RPKIEvent

// The degrees of freshness.
const (
	RPKIMissing = schema.RPKIMissing // there has been no data
	RPKIFresh   = schema.RPKIFresh
	RPKIStale   = schema.RPKIStale // it is in use, but its source does not renew it
	RPKIExpired = schema.RPKIExpired
)

// NewDocument packs a file's text.
func NewDocument(source configs.Source) Document { return schema.NewDocument(source) }
