package wire

import (
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
)

// An Open introduces a router to its neighbor.
type Open struct {
	ASN      hlp.ASN
	ID       netip.Addr
	HoldTime time.Duration
	Relation hlp.Relation // what the sender is to the receiver
	Terms    Terms
}

// Terms is one end's description of the link. It is part of OPEN, and is sent again when it changes.
type Terms struct {
	Cost             hlp.Cost
	MinCost, MaxCost hlp.Cost // a provider's bounds on its customer's cost
	NextHop4         netip.Addr
	NextHop6         netip.Addr
	RestartTime      time.Duration // how long the sender's routes stay good if its connection closes without a word
	Captive          bool          // the sender is a customer, and this link is the only way into and out of its cone
	Backup           bool          // the link is a last resort
	MED              uint32        // ranks the link among its parallel ones, the lowest first
}

// LinkCost returns what the link costs us, given what the neighbor is to us. On a provider-customer
// link both ends come to the same figure: the customer's, within the provider's bounds.
func (t Terms) LinkCost(neighbor hlp.Relation, theirs Terms) hlp.Cost {
	switch neighbor {
	case hlp.Customer:
		return min(max(theirs.Cost, t.MinCost), t.MaxCost)
	case hlp.Provider:
		return theirs.LinkCost(hlp.Customer, t)
	default:
		return t.Cost
	}
}

const (
	kindCost kind = iota + 1
	kindNextHop4
	kindNextHop6
	kindCaptive
	kindRestart
	kindLinkMED

	kindBackupLink = critical | 7
)

// Body encodes the OPEN.
func (o Open) Body() []byte {
	b := []byte{Version, byte(o.Relation)}
	b = be.AppendUint16(b, uint16(o.HoldTime/time.Second))
	b = be.AppendUint32(b, uint32(o.ASN))
	return o.Terms.append(append(b, o.ID.AsSlice()...))
}

// ParseOpen decodes the body of an OPEN.
func ParseOpen(body []byte) (Open, *bgp.Notification) {
	c := cursor{rest: body}
	if version := c.uint8(); c.err == nil && version != Version {
		return Open{}, bgp.Notify(bgp.UnsupportedVersion, "version %d was offered to a router that speaks HLP version %d", version, Version)
	}
	o := Open{
		Relation: hlp.Relation(c.uint8()),
		HoldTime: time.Duration(c.uint16()) * time.Second,
		ASN:      c.asn(),
		ID:       c.routerID(),
		Terms:    c.terms(),
	}
	switch {
	case c.err != nil:
		return Open{}, bgp.Notify(bgp.MalformedOpen, "%v", c.err)
	case o.Relation < hlp.Customer || o.Relation > hlp.Internal:
		return Open{}, bgp.Notify(bgp.MalformedOpen, "the relation is %v", o.Relation)
	case o.ID.IsUnspecified():
		return Open{}, bgp.Notify(bgp.BadIdentifier, "the router ID is %v", o.ID)
	}
	return o, nil
}

// Check compares a neighbor's OPEN with ours, and with the AS that we expect.
// A refusal names both views, so that it reads the same at either end.
func (o Open) Check(theirs Open, expected hlp.ASN) *bgp.Notification {
	if theirs.ASN != expected {
		return bgp.Notify(bgp.BadPeerAS, "%v expects %v, but the neighbor is %v", o.ASN, expected, theirs.ASN)
	}
	if theirs.ASN == o.ASN && theirs.ID == o.ID {
		return bgp.Notify(bgp.BadIdentifier, "two routers of %v have the ID %v", o.ASN, o.ID)
	}
	if theirs.Relation != o.Relation.Reverse() {
		return bgp.Notify(bgp.RoleMismatch, "%v has %v as its %v, but %v has %v as its %v",
			o.ASN, theirs.ASN, o.Relation.Reverse(), theirs.ASN, o.ASN, theirs.Relation.Reverse())
	}
	return nil
}

// Hello returns the part of the OPEN that concerns the state machine.
func (o Open) Hello() bgp.Hello {
	return bgp.Hello{ASN: uint32(o.ASN), ID: o.ID, HoldTime: o.HoldTime}
}

func (t Terms) append(b []byte) []byte {
	var costs []byte
	for _, cost := range []hlp.Cost{t.Cost, t.MinCost, t.MaxCost} {
		costs = be.AppendUint32(costs, uint32(cost))
	}
	b = appendSection(b, kindCost, costs)
	if t.NextHop4.IsValid() {
		b = appendSection(b, kindNextHop4, t.NextHop4.AsSlice())
	}
	if t.NextHop6.IsValid() {
		b = appendSection(b, kindNextHop6, t.NextHop6.AsSlice())
	}
	if t.RestartTime > 0 {
		b = appendSection(b, kindRestart, be.AppendUint32(nil, uint32(t.RestartTime.Milliseconds())))
	}
	if t.MED != 0 {
		b = appendSection(b, kindLinkMED, be.AppendUint32(nil, t.MED))
	}
	if t.Backup {
		b = appendSection(b, kindBackupLink, nil)
	}
	if t.Captive {
		b = appendSection(b, kindCaptive, nil)
	}
	return b
}

func (c *cursor) terms() Terms {
	t := Terms{Cost: hlp.DefaultCost, MinCost: 1, MaxCost: hlp.MaxLinkCost}
	c.sections(func(k kind, value *cursor) bool {
		switch k {
		case kindCost:
			t.Cost, t.MinCost, t.MaxCost = value.linkCost(), value.linkCost(), value.linkCost()
			if t.MinCost > t.MaxCost {
				value.fail("the least cost %v is above the greatest, %v", t.MinCost, t.MaxCost)
			}
		case kindNextHop4:
			t.NextHop4 = value.nextHop(4)
		case kindNextHop6:
			t.NextHop6 = value.nextHop(16)
		case kindRestart:
			t.RestartTime = time.Duration(value.uint32()) * time.Millisecond
		case kindLinkMED:
			t.MED = value.uint32()
		case kindBackupLink:
			t.Backup = true
		case kindCaptive:
			t.Captive = true
		default:
			return false
		}
		return true
	})
	return t
}

func (c *cursor) nextHop(size int) netip.Addr {
	addr, _ := netip.AddrFromSlice(c.bytes(size))
	if addr.IsUnspecified() || addr.IsMulticast() || addr.Is4In6() {
		c.fail("%v cannot be a next hop", addr)
	}
	return addr
}

func (c *cursor) asn() hlp.ASN {
	asn := hlp.ASN(c.uint32())
	if asn == 0 {
		c.fail("AS number 0 is reserved")
	}
	return asn
}

func (c *cursor) linkCost() hlp.Cost {
	cost := hlp.Cost(c.uint32())
	if cost < 1 || cost > hlp.MaxLinkCost {
		c.fail("a link cannot cost %v", cost)
	}
	return cost
}
