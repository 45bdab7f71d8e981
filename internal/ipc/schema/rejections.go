package schema

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
)

// A Rejection says why a claim is not believed.
type Rejection struct {
	Reason string `json:"reason"`           // one of a fixed few
	Detail string `json:"detail,omitempty"` // what is particular to this claim
	// Tolerated says that the claim is only reported, and is used all the same.
	Tolerated bool  `json:"tolerated,omitzero"`
	Seconds   int64 `json:"unix_seconds"`
}

// A Charge is the key under which rejections are counted.
type Charge struct {
	Neighbor netip.Addr `json:"neighbor,omitzero"`
	Reason   string     `json:"reason"`
}

// Rejected returns the table of the claims that a process now rejects. Every process offers it in its first interface.
func Rejected(of bus.Interface) bus.Spec[hlp.Claim, Rejection] {
	return table[hlp.Claim, Rejection](of, "rejected")
}

// RejectionCounts returns the table of how many claims a process has rejected since it started.
func RejectionCounts(of bus.Interface) bus.Spec[Charge, int64] {
	return table[Charge, int64](of, "rejection_counts")
}

// Outcome returns "rejected" or "reported".
func (r Rejection) Outcome() string {
	if r.Tolerated {
		return "reported"
	}
	return "rejected"
}
