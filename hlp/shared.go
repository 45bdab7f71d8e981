package hlp

import (
	"net/netip"

	"hlpr/internal/routing"
)

// These are the words that HLP shares with BGP.
type (
	// An ASN is the number of an autonomous system. Zero is reserved (RFC 7607).
	ASN = routing.ASN
	// A Path is a list of ASes. The zero Path is empty.
	Path = routing.Path
	// A Relation is what one AS is to another.
	Relation = routing.Relation
	// A Cost is the additive metric of a link or a route.
	Cost = routing.Cost
	// A Preference ranks routes of one kind ahead of their costs, the highest first. The default is zero.
	Preference = routing.Preference
	// A Community is a standard community (RFC 1997) or a large one (RFC 8092).
	Community = routing.Community
	// Communities is a set of communities. The zero Communities is empty.
	Communities = routing.Communities
	// A List is a short list in one word, which is cheap to copy and compare. The zero List is empty.
	List[T comparable] = routing.List[T]
)

// Outside is the destination that stands for all that lies beyond an HLP island. The number is reserved
// (RFC 7300), and its prefixes are [DefaultRoutes].
const Outside ASN = 1<<32 - 1

// The relations, numbered as on the wire.
const (
	Customer = routing.Customer
	Peer     = routing.Peer
	Provider = routing.Provider
	Internal = routing.Internal // another router of the same AS
)

// The bounds of costs.
const (
	DefaultCost = routing.DefaultCost // of a link for which none is configured
	MaxLinkCost = routing.MaxLinkCost // the least is 1
	MaxCost     = routing.MaxCost     // where the cost of a route saturates
	Infinite    = routing.Infinite    // of a link that is down, and of no route
)

// The well-known communities of RFC 1997.
var (
	NoExport    = routing.NoExport
	NoAdvertise = routing.NoAdvertise
)

// ParseASN reads "64500", "AS64500" or the dotted form of RFC 5396, where "1.10" is 65546.
func ParseASN(s string) (ASN, error) { return routing.ParseASN(s) }

// PathOf returns the path through the given ASes.
func PathOf(ases ...ASN) Path { return routing.PathOf(ases...) }

// CommunitiesOf packs a set. The order and repeats of its members make no difference.
func CommunitiesOf(members ...Community) Communities { return routing.CommunitiesOf(members...) }

// ListOf packs some items, in their order.
func ListOf[T comparable](items ...T) List[T] { return routing.ListOf(items...) }

// Routable reports whether packets to p can be forwarded between networks.
func Routable(p netip.Prefix) bool { return routing.Routable(p) }
