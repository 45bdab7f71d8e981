package route

import (
	"net/netip"

	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

// Settings are what the operator says of a peer.
type Settings struct {
	ASN      routing.ASN      `json:"asn"`
	Relation routing.Relation `json:"relation"` // what the peer is to us
	Indirect bool             `json:"indirect_peering"`
	Sibling  bool             `json:"sibling,omitzero"`
	Stub     bool             `json:"stub,omitzero"`   // it is a customer that may only originate
	Backup   bool             `json:"backup,omitzero"` // its paths, and ours to it, are a last resort
	Roles    bool             `json:"roles,omitzero"`  // its relation is a role of RFC 9234
	ASSet    bool             `json:"as_set,omitzero"` // it takes the summary of several paths as an AS_SET

	// LinkCost lengthens the paths of an external peer, and adds to the IGP metric of an internal one's.
	LinkCost routing.Cost `json:"link_cost,omitzero"`
	MinCost  routing.Cost `json:"min_cost,omitzero"` // these bound a customer's prepending; zero is no bound
	MaxCost  routing.Cost `json:"max_cost,omitzero"`
	MED      uint32       `json:"our_med,omitzero"` // what we send it

	Multihop        bool `json:"multihop,omitzero"`         // it is external, and need not share a link with us
	RouteServer     bool `json:"route_server,omitzero"`     // it leaves its own AS out of its paths (RFC 7947)
	ReflectorClient bool `json:"reflector_client,omitzero"` // we reflect internal paths to it and from it (RFC 4456)
	KeepNextHop     bool `json:"keep_next_hop,omitzero"`    // it gets each path's NEXT_HOP, and not our address

	// OtherAddress is its address in the other family. It stands in for a next hop of its own that does not resolve.
	OtherAddress netip.Addr `json:"other_address,omitzero"`
	// Listed says that the configuration names it. Its paths then wait until that configuration's rules are in force.
	Listed bool `json:"listed,omitzero"`
}

// Internal reports whether the peer is a router of our own AS.
func (s *Settings) Internal() bool { return s.Relation == routing.Internal }

// Recursive reports whether the peer's next hops are resolved through the IGP. Otherwise they are on its link.
func (s *Settings) Recursive() bool { return s.Internal() || s.Multihop }

func (s *Settings) subject(addr netip.Addr) policy.Neighbor {
	return policy.Neighbor{Address: addr, ASN: s.ASN, Relation: s.Relation}
}

// A Peer is an established session. The zero Peer stands for one that is down.
type Peer struct {
	Settings
	// RouterID is unset if a session process of version 1.0 has published the row. It then has only
	// the settings up to Backup.
	RouterID netip.Addr `json:"router_id,omitzero"`

	Cost      routing.Cost `json:"cost"`      // LinkCost, plus the IGP metric of the peer's address
	Interface int          `json:"interface"` // the kernel's index; negative if the peer is on no link of ours
	NextHop4  netip.Addr   `json:"next_hop4"` // the peer's addresses; either may be unset
	NextHop6  netip.Addr   `json:"next_hop6"`
}

// Up reports whether p stands for a session at all.
func (p *Peer) Up() bool { return p.ASN != 0 }
