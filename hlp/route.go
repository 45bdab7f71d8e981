package hlp

import (
	"cmp"

	"hlpr/internal/routing"
)

// A Tag says how a route was learned.
type Tag uint8

// The papers' four tags, and one for a customer whose policy makes its route differ from link state.
const (
	CustomerLSA Tag = iota + 1 // link state, down into our cone
	PeerFPV                    // an FPV from a peer, or one that a customer passes up by exception
	ProviderLSA                // link state, through a provider
	ProviderFPV                // an FPV from a provider
	CustomerFPV                // a customer's FPV, down into our cone
)

var tagNames = routing.Names[Tag]{
	0: "NONE", CustomerLSA: "CUSTOMER_LSA",
	PeerFPV: "PEER_FPV", ProviderLSA: "PROVIDER_LSA", ProviderFPV: "PROVIDER_FPV", CustomerFPV: "CUSTOMER_FPV",
}

func (t Tag) String() string { return tagNames.Of(t) }

// MarshalText returns the tag's name.
func (t Tag) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads a tag's name.
func (t *Tag) UnmarshalText(text []byte) error { return tagNames.Parse(t, text) }

// Kind returns whether the tag makes a customer, a peer or a provider route.
func (t Tag) Kind() Relation {
	switch t {
	case CustomerLSA, CustomerFPV:
		return Customer
	case PeerFPV:
		return Peer
	default:
		return Provider
	}
}

// A Standing is a route's place in the selection order, ahead of preference and cost.
type Standing uint8

// The standings, best first.
const (
	FromCustomer Standing = iota // a customer route
	Preferred                    // an exception prefers it to the customer routes that it withdraws
	Withdrawn                    // a customer route that an exception withdraws; it remains as a fallback
	Ordinary                     // a peer or provider route
	Suspect                      // it may lead back to us through the part of its path that an FPV omits
)

var standingNames = routing.Names[Standing]{"customer", "preferred", "withdrawn", "ordinary", "suspect"}

func (s Standing) String() string { return standingNames.Of(s) }

// MarshalText returns the standing's name.
func (s Standing) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a standing's name.
func (s *Standing) UnmarshalText(text []byte) error { return standingNames.Parse(s, text) }

// A Route leads to a destination AS over one session. The zero Route stands for none.
type Route struct {
	Session
	Path        Path       `json:"path"`                // as in the neighbor's FPV
	Marks       Marks      `json:"attributes,omitzero"` // as in the neighbor's FPV, after import policy
	Via         ASN        `json:"via"`
	Cost        Cost       `json:"cost"`
	MED         uint32     `json:"med,omitzero"`
	Preference  Preference `json:"preference,omitzero"`
	BackupLevel uint8      `json:"backup_level,omitzero"`
	Standing    Standing   `json:"standing"`
	Tag         Tag        `json:"tag"`
	PeeringHops uint8      `json:"peering_hops"`
	Origin      uint8      `json:"origin,omitzero"` // a BGP route's ORIGIN
}

// Exists reports whether r is a route at all.
func (r *Route) Exists() bool { return r.Tag != 0 }

// Regular reports whether the route goes up, across at most one peering link, and down.
func (r *Route) Regular() bool { return r.PeeringHops <= 1 }

// Class returns the class of the whole route, however far away its turning point is: Customer if it
// only goes down, Peer if it crosses a peering link, and Provider if it stays within our hierarchy.
func (r *Route) Class() Relation {
	if r.PeeringHops > 0 {
		return Peer
	}
	return r.Tag.Kind()
}

// CompareWorth is the selection order up to its tie-breaks; it is negative if r is the better route.
// The lowest backup level wins, then the best standing, the highest preference, the least cost and the
// fewest peering hops; or for BGP the lowest origin.
func (r *Route) CompareWorth(other *Route) int {
	return cmp.Or(
		cmp.Compare(r.BackupLevel, other.BackupLevel),
		cmp.Compare(r.Standing, other.Standing),
		cmp.Compare(other.Preference, r.Preference),
		cmp.Compare(r.Cost, other.Cost),
		cmp.Compare(r.PeeringHops, other.PeeringHops),
		cmp.Compare(r.Origin, other.Origin),
	)
}

// Compare is the whole selection order. Between routes of equal worth the lowest neighbor AS wins,
// then the lowest MED and the lowest address.
func (r *Route) Compare(other *Route) int {
	if order := cmp.Or(r.CompareWorth(other), cmp.Compare(r.Via, other.Via), cmp.Compare(r.MED, other.MED)); order != 0 {
		return order
	}
	return r.Address().Compare(other.Address())
}
