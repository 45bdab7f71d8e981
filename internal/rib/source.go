package rib

import (
	"iter"
	"net/netip"

	"hlpr/internal/bgp/route"
	"hlpr/internal/rib/nexthop"
)

// The names of the sources that every router has, beside [nexthop.Connected], [nexthop.Static] and [nexthop.Local].
const (
	FromInternal nexthop.Source = "internal" // what another router of our AS originates
	FromHLP      nexthop.Source = "hlp"
	FromBGP      nexthop.Source = "bgp"
)

// A Distance ranks the routes that different sources have for one prefix: the administrative distance. The lowest wins.
type Distance int

// The distances. A customer route wins whatever its protocol, and then HLP does; but a last resort is still that.
// An HLP customer route never loses to BGP, since link state has promised it to our providers.
const (
	ConnectedDistance  Distance = 0
	StaticDistance     Distance = 1
	OriginatedDistance Distance = 10
	InternalDistance   Distance = 15

	HLPCustomerDistance   Distance = 20
	BGPCustomerDistance   Distance = 30
	HLPDistance           Distance = 40
	BGPDistance           Distance = 50 // a customer's last resort too
	HLPLastResortDistance Distance = 60
	BGPLastResortDistance Distance = 70

	MaxDistance Distance = 255
)

// A Source offers routes. It calls [RIB.Touch] for each prefix whose offer changes, unless it is a [Bulk].
type Source interface {
	// Offer returns its route for a prefix; the zero Entry if it has none that can be used.
	Offer(netip.Prefix) (Entry, Distance)
}

// A Bulk is a Source in which one event can change many routes. It hands out their prefixes a few at a time.
type Bulk interface {
	Source
	// Rework has Stale yield the prefixes that some changes concern.
	Rework(*Changes)
	Stale(limit int) iter.Seq[netip.Prefix]
	HasStale() bool
}

// Changes is what has happened to the neighbors and the next hops.
type Changes struct {
	// Hops has the next hops that forward differently. One without an address stands for the neighbor's own.
	Hops map[route.NextHop]bool
	// Sessions has the neighbors of which anything has changed.
	Sessions map[netip.Addr]bool
	// All says that every route is to be looked at again.
	All bool
}
