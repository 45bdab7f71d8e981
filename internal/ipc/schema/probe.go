package schema

import (
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
)

// The optional probe process measures the paths through neighbors.
var (
	Probe = bus.Interface{Name: "probe", Major: 1}

	// Degraded has the neighbors that traffic should leave.
	Degraded = table[netip.Addr, bus.None](Probe, "degraded")
)

// Measurements describes every neighbor that the probe is configured to measure.
var Measurements = method[bus.None, []Measurement](Probe, "measurements")

// ProbeEvent is the kind of a change in Degraded.
const ProbeEvent EventKind = "probe"

// A Measurement is the probe's verdict on a neighbor, and the figures of its window.
type Measurement struct {
	Neighbor netip.Addr   `json:"neighbor"`
	ASN      hlp.ASN      `json:"asn"`
	Relation hlp.Relation `json:"relation"`

	Degraded  bool      `json:"degraded"`
	HeldUntil time.Time `json:"held_until,omitzero"`
	Moves     int       `json:"moves"` // changes of verdict since the process started
	Evidence  Evidence  `json:"evidence"`
	Rounds    int       `json:"rounds"` // in the window

	// The extras are over the best neighbor of the same relation.
	Loss       float64 `json:"loss_percent"`
	ExtraLoss  float64 `json:"extra_loss_percent"`
	RTT        float64 `json:"rtt_ms"`
	ExtraDelay float64 `json:"extra_delay_ms"`

	// These are of the last round.
	Unanswered []netip.Addr `json:"unanswered"`
	Fault      string       `json:"fault,omitempty"` // why an echo could not be sent
}

// Evidence says how much the probe knows of a neighbor. Only a full window changes a verdict.
type Evidence string

// The amounts of evidence.
const (
	EvidenceDown    Evidence = "down"    // it has no session
	EvidenceNone    Evidence = "none"    // the last round said nothing of it
	EvidencePartial Evidence = "partial" // its window is filling
	EvidenceFull    Evidence = "full"
)
