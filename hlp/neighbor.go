package hlp

import (
	"net/netip"
	"strings"
)

// A Relation is what one AS is to another.
type Relation uint8

// The relations, numbered as on the wire.
const (
	Customer Relation = iota + 1
	Peer
	Provider
)

var relationNames = names[Relation]{Customer: "customer", Peer: "peer", Provider: "provider"}

// Reverse returns the relation as the other AS sees it.
func (r Relation) Reverse() Relation { return Customer + Provider - r }

func (r Relation) String() string { return relationNames.of(r) }

// MarshalText returns the relation's name.
func (r Relation) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads a relation's name, in any case.
func (r *Relation) UnmarshalText(text []byte) error { return relationNames.parse(r, text) }

// A Scope says how far an AS floods LSAs.
type Scope uint8

const (
	// Hierarchy floods to providers and customers, as in the papers.
	Hierarchy Scope = iota
	// Cone floods to providers only. Customers get an FPV for every destination instead.
	Cone
)

var scopeNames = names[Scope]{Hierarchy: "hierarchy", Cone: "cone"}

func (s Scope) String() string { return scopeNames.of(s) }

// MarshalText returns the scope's name.
func (s Scope) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a scope's name, in any case.
func (s *Scope) UnmarshalText(text []byte) error { return scopeNames.parse(s, text) }

// An Audience is a set of classes of neighbor. All neighbors of one class are told the same, so the
// work and memory of exporting do not grow with their number.
type Audience uint8

// The classes of neighbor.
const (
	Customers Audience = 1 << iota
	Peers
	IndirectPeers // peers that are marked for indirect peering
	Providers
)

// AudienceOf returns the class of a neighbor.
func AudienceOf(r Relation, indirect bool) Audience {
	switch {
	case r == Customer:
		return Customers
	case r == Provider:
		return Providers
	case indirect:
		return IndirectPeers
	}
	return Peers
}

func (a Audience) String() string {
	var classes []string
	for i, name := range []string{"customers", "peers", "indirect peers", "providers"} {
		if a.Includes(1 << i) {
			classes = append(classes, name)
		}
	}
	return strings.Join(classes, ", ")
}

// Includes reports whether class is part of the audience.
func (a Audience) Includes(class Audience) bool { return a&class != 0 }

// An Adjacency is an established session with a neighbor. Several to one AS are parallel links.
type Adjacency struct {
	ASN      ASN      `json:"asn"`
	Relation Relation `json:"relation"` // what the neighbor is to us
	Cost     Cost     `json:"cost"`     // of the link, as both ends settled it
	Indirect bool     `json:"indirect_peering"`
	// Held says that the link is down, and that we keep this to ourselves for now. Its routes stay, and drop their packets.
	Held bool `json:"held"`

	Interface int        `json:"interface"` // the kernel's index
	NextHop4  netip.Addr `json:"next_hop4"` // the neighbor's addresses on the link; either may be unset
	NextHop6  netip.Addr `json:"next_hop6"`
}
