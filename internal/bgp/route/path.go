package route

import (
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/internal/routing"
)

// A PathID tells apart the paths that one peer sends for one prefix (RFC 7911). Without ADD-PATH it is zero.
type PathID uint32

// A Path is one peer's route to a prefix, as import policy has left it.
type Path struct {
	Offer
	ID PathID

	// The decision process compares these, after the LocalPref of the Offer.
	Length   int // of the AS_PATH
	Origin   wire.Origin
	MED      uint32
	Metric   routing.Cost // of the IGP, to the next hop
	RouterID netip.Addr   // the ORIGINATOR_ID, or else the peer's
	Clusters int          // the length of the CLUSTER_LIST

	Tier       Tier
	Preference routing.Preference // what rules have added to the LOCAL_PREF
	Rule       int                // the last import rule that matched, from 1
}

// A Flaw says why a path is not a candidate. The zero Flaw is none.
type Flaw uint8

// The flaws.
const (
	ASLoop         Flaw = iota + 1 // our AS is on its path
	ReflectionLoop                 // it has our ORIGINATOR_ID or CLUSTER_ID
	WrongFirstAS
	Leaked // it is marked as only for customers, and has not come from a provider
	NotFromStub
	Filtered
	InvalidOrigin
	Unresolved // no route leads to its next hop
)

// IsOffense reports whether an honest peer does not send such a path.
func (f Flaw) IsOffense() bool {
	return f == WrongFirstAS || f == Leaked || f == NotFromStub || f == InvalidOrigin
}
