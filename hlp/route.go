package hlp

import (
	"cmp"
	"net/netip"
)

// A Tag says how a route was learned.
type Tag uint8

// The four tags.
const (
	CustomerLSA Tag = iota + 1 // link state, down into our cone
	PeerFPV                    // an FPV from a peer
	ProviderLSA                // link state, through a provider
	ProviderFPV                // an FPV from a provider
)

var tagNames = names[Tag]{
	CustomerLSA: "CUSTOMER_LSA", PeerFPV: "PEER_FPV", ProviderLSA: "PROVIDER_LSA", ProviderFPV: "PROVIDER_FPV",
}

func (t Tag) String() string { return tagNames.of(t) }

// MarshalText returns the tag's name.
func (t Tag) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads a tag's name.
func (t *Tag) UnmarshalText(text []byte) error { return tagNames.parse(t, text) }

// A Route leads to a destination AS through one neighbor. The zero Route stands for none.
type Route struct {
	Neighbor    netip.Addr `json:"neighbor"`
	Path        Path       `json:"path"` // as in the neighbor's FPV
	Via         ASN        `json:"via"`
	Cost        Cost       `json:"cost"`
	Tag         Tag        `json:"tag"`
	PeeringHops uint8      `json:"peering_hops"`
}

// Exists reports whether r is a route at all.
func (r *Route) Exists() bool { return r.Tag != 0 }

// Compare is HLP's selection order; it is negative if r is the better route. A customer route wins,
// then the least cost, the fewest peering hops, the lowest neighbor AS and the lowest address.
func (r *Route) Compare(other *Route) int {
	if customer := r.Tag == CustomerLSA; customer != (other.Tag == CustomerLSA) {
		if customer {
			return -1
		}
		return 1
	}
	order := cmp.Or(
		cmp.Compare(r.Cost, other.Cost),
		cmp.Compare(r.PeeringHops, other.PeeringHops),
		cmp.Compare(r.Via, other.Via),
	)
	if order != 0 {
		return order
	}
	return r.Neighbor.Compare(other.Neighbor)
}

// A Choice is the route selected for a destination.
type Choice struct {
	Route
	// Backup is a neighbor that can take the traffic at once and will not send it back. It may be unset.
	Backup netip.Addr `json:"backup"`
}
