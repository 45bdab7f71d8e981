package hlp

import (
	"net/netip"
	"strings"

	"hlpr/internal/routing"
)

// A Scope says how far an AS floods LSAs.
type Scope uint8

const (
	// Hierarchy floods to providers and customers, as in the papers.
	Hierarchy Scope = iota
	// Cone floods to providers only. Customers get an FPV for every destination instead.
	Cone
)

var scopeNames = routing.Names[Scope]{Hierarchy: "hierarchy", Cone: "cone"}

func (s Scope) String() string { return scopeNames.Of(s) }

// MarshalText returns the scope's name.
func (s Scope) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a scope's name, in any case.
func (s *Scope) UnmarshalText(text []byte) error { return scopeNames.Parse(s, text) }

// An Audience is a set of classes of neighbor. All neighbors of one class are told the same, so the
// work and memory of exporting do not grow with their number.
type Audience uint8

// The classes of neighbor.
const (
	Customers Audience = 1 << iota
	Peers
	IndirectPeers // peers that are marked for indirect peering
	Providers
	Mates // the other routers of our AS
)

// AudienceOf returns the class of a neighbor.
func AudienceOf(r Relation, indirect bool) Audience {
	switch {
	case r == Customer:
		return Customers
	case r == Provider:
		return Providers
	case r == Internal:
		return Mates
	case indirect:
		return IndirectPeers
	}
	return Peers
}

func (a Audience) String() string {
	var classes []string
	for i, name := range []string{"customers", "peers", "indirect peers", "providers", "internal neighbors"} {
		if a.Includes(1 << i) {
			classes = append(classes, name)
		}
	}
	return strings.Join(classes, ", ")
}

// Includes reports whether class is part of the audience.
func (a Audience) Includes(class Audience) bool { return a&class != 0 }

// A Recipient is who gets an FPV. With a class alone, it is all neighbors of that class. With a neighbor
// alone it is that one, and replaces the FPV for its class. With both, the class is Mates, and they learn
// what our import policy has made of that neighbor's route.
type Recipient struct {
	Class    Audience   `json:"class,omitzero"`
	Neighbor netip.Addr `json:"neighbor,omitzero"`
}

// A Session names a session of any router of our AS.
type Session struct {
	Neighbor netip.Addr `json:"neighbor"`      // one of ours
	Exit     netip.Addr `json:"exit,omitzero"` // if that neighbor is internal: an external neighbor of its own
}

// Remote reports whether the session is another router's.
func (s Session) Remote() bool { return s.Exit.IsValid() }

// Address returns the address at the session's far end.
func (s Session) Address() netip.Addr {
	if s.Remote() {
		return s.Exit
	}
	return s.Neighbor
}

// Describe names the session for an operator. It is not String, which all that embeds a Session would inherit.
func (s Session) Describe() string {
	if s.Remote() {
		return s.Exit.String() + " at " + s.Neighbor.String()
	}
	return s.Neighbor.String()
}

// An Adjacency is an established session with a neighbor. Several to one AS are parallel links.
type Adjacency struct {
	ASN      ASN      `json:"asn"`
	Relation Relation `json:"relation"` // what the neighbor is to us
	Cost     Cost     `json:"cost"`     // of the link, as both ends settled it; to an internal neighbor, the distance
	Indirect bool     `json:"indirect_peering"`
	Sibling  bool     `json:"sibling,omitzero"`
	Stub     bool     `json:"stub,omitzero"`   // it is a customer that may speak only for itself
	Backup   bool     `json:"backup,omitzero"` // either end has made it a backup link
	MED      uint32   `json:"med,omitzero"`    // the neighbor's, for the routes that have none of their own
	Except   Path     `json:"except,omitzero"` // the destinations for which an exception withdraws this customer's route
	// Held says that the link is down, and that we keep this to ourselves for now. Its routes stay, and drop their packets.
	Held bool `json:"held"`

	Interface int        `json:"interface"` // the kernel's index
	NextHop4  netip.Addr `json:"next_hop4"` // the neighbor's addresses on the link; either may be unset
	NextHop6  netip.Addr `json:"next_hop6"`
}
