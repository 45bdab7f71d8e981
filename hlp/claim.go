package hlp

import (
	"fmt"
	"net/netip"
)

// A Claim names something that a neighbor has said, so that a rejection can refer to it.
type Claim struct {
	Kind     ClaimKind    `json:"kind"`
	Neighbor netip.Addr   `json:"neighbor,omitzero"` // unset for a prefix, whose record may have come from anywhere
	Link     Link         `json:"link,omitzero"`
	AS       ASN          `json:"as,omitzero"` // the origin of a record or a prefix, or the destination of an HLP route
	Prefix   netip.Prefix `json:"prefix,omitzero"`
}

// A ClaimKind says which fields of a Claim count.
type ClaimKind string

// The kinds of claim.
const (
	LinkClaim    ClaimKind = "link"
	RecordClaim  ClaimKind = "record"
	RouteClaim   ClaimKind = "route" // to an AS in HLP, and to a prefix in BGP
	PrefixClaim  ClaimKind = "prefix"
	SessionClaim ClaimKind = "session"
)

func (c Claim) String() string {
	switch {
	case c.Kind == LinkClaim:
		return fmt.Sprintf("the link %v-%v", c.Link.Provider, c.Link.Customer)
	case c.Kind == RecordClaim:
		return fmt.Sprint("the record of ", c.AS)
	case c.Kind == PrefixClaim && c.AS == 0:
		return c.Prefix.String()
	case c.Kind == PrefixClaim:
		return fmt.Sprintf("%v of %v", c.Prefix, c.AS)
	case c.Kind == RouteClaim && c.Prefix.IsValid():
		return fmt.Sprint("the route to ", c.Prefix)
	case c.Kind == RouteClaim:
		return fmt.Sprint("the route to ", c.AS)
	}
	return "the session"
}
