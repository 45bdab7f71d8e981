package wire

import (
	"math"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/internal/routing"
)

const (
	version = 4
	// asTrans stands in for an AS number that two octets cannot hold (RFC 6793).
	asTrans routing.ASN = 23456

	openFixedSize         = 10
	parameterCapabilities = 2
	parameterExtended     = 255 // RFC 9072
)

// An Open introduces a router to its neighbor.
type Open struct {
	ASN      routing.ASN
	ID       netip.Addr // IPv4
	HoldTime time.Duration

	Families        Families
	FourOctet       bool
	RouteRefresh    bool
	ExtendedNextHop bool // the sender takes IPv4 routes with IPv6 next hops (RFC 8950)
	Role            Role
	Restart         Restart
}

// Restart is the capability of graceful restart (RFC 4724).
type Restart struct {
	Offered    bool          // without families, it says only that the sender helps others and marks End-of-RIB
	Restarting bool          // the sender has restarted, so the receiver must not wait for its End-of-RIB
	Time       time.Duration // in whole seconds, up to MaxRestartTime
	Families   Families      // the routes to keep while the sender restarts
	Forwarding Families      // those of them that it kept forwarding through the restart just past
}

// MaxRestartTime is the most that the capability can say.
const MaxRestartTime = 0xfff * time.Second

// A Session is what two OPENs settle about the UPDATEs to follow.
type Session struct {
	Families        Families
	FourOctet       bool
	Internal        bool
	ExtendedNextHop bool
}

// Body encodes the OPEN.
func (o Open) Body() []byte {
	b := be.AppendUint16([]byte{version}, twoOctet(o.ASN))
	b = be.AppendUint16(b, uint16(min(o.HoldTime/time.Second, math.MaxUint16)))
	b = append(b, o.ID.AsSlice()...)
	capabilities := o.capabilities()
	if len(capabilities) == 0 {
		return append(b, 0)
	}
	return append(append(b, byte(2+len(capabilities)), parameterCapabilities, byte(len(capabilities))), capabilities...)
}

func twoOctet(asn routing.ASN) uint16 {
	if asn > math.MaxUint16 {
		asn = asTrans
	}
	return uint16(asn)
}

// ParseOpen decodes the body of an OPEN.
func ParseOpen(body []byte) (Open, *bgp.Notification) {
	if len(body) > 0 && body[0] != version {
		return Open{}, bgp.Notify(bgp.UnsupportedVersion, "version %d was offered to a router that speaks BGP-4", body[0]).With(0, version)
	} else if len(body) < openFixedSize {
		return Open{}, bgp.Notify(bgp.MalformedOpen, "it ends after %d bytes", len(body))
	}
	p := openParser{Open: Open{
		ASN:      routing.ASN(be.Uint16(body[1:])),
		HoldTime: time.Duration(be.Uint16(body[3:])) * time.Second,
		ID:       netip.AddrFrom4([4]byte(body[5:])),
	}}
	switch refusal := p.parameters(int(body[openFixedSize-1]), body[openFixedSize:]); {
	case refusal != nil:
		return Open{}, refusal
	case p.ASN == 0 || be.Uint16(body[1:]) == 0:
		return Open{}, bgp.Notify(bgp.BadPeerAS, "AS number 0 is reserved")
	case p.ID.IsUnspecified():
		return Open{}, bgp.Notify(bgp.BadIdentifier, "the router ID is %v", p.ID)
	case !p.multiprotocol:
		p.Families = IPv4
	}
	return p.Open, nil
}

type openParser struct {
	Open
	multiprotocol bool // it names a family, though perhaps none of ours
}

func (p *openParser) parameters(size int, b []byte) *bgp.Notification {
	lengthSize := 1
	if size > 0 && len(b) >= 3 && b[0] == parameterExtended {
		lengthSize, size, b = 2, int(be.Uint16(b[1:])), b[3:]
	}
	if size != len(b) {
		return bgp.Notify(bgp.MalformedOpen, "it declares %d bytes of parameters, and has %d", size, len(b))
	}
	for len(b) > 0 {
		kind, value, rest, ok := cutItem(b, lengthSize)
		if !ok {
			return bgp.Notify(bgp.MalformedOpen, "parameter %d is cut short", b[0])
		} else if kind != parameterCapabilities {
			return bgp.Notify(bgp.UnsupportedParameter, "parameter %d", kind)
		} else if refusal := p.readCapabilities(value); refusal != nil {
			return refusal
		}
		b = rest
	}
	return nil
}

// cutItem splits off a type, a length of one or two bytes, and a value.
func cutItem(b []byte, lengthSize int) (kind byte, value, rest []byte, ok bool) {
	if len(b) <= lengthSize {
		return 0, nil, nil, false
	}
	size, rest := int(b[1]), b[1+lengthSize:]
	if lengthSize == 2 {
		size = int(be.Uint16(b[1:]))
	}
	if size > len(rest) {
		return 0, nil, nil, false
	}
	return b[0], rest[:size], rest[size:], true
}

// Check compares a neighbor's OPEN with ours, and with the AS that we expect.
func (o Open) Check(theirs Open, expected routing.ASN) *bgp.Notification {
	switch s := o.Session(theirs); {
	case theirs.ASN != expected:
		return bgp.Notify(bgp.BadPeerAS, "%v expects %v, but the neighbor is %v", o.ASN, expected, theirs.ASN)
	case s.Internal && theirs.ID == o.ID:
		return bgp.Notify(bgp.BadIdentifier, "both routers of %v have the ID %v", o.ASN, o.ID)
	case !s.Internal && !o.Role.fits(theirs.Role):
		return bgp.Notify(bgp.RoleMismatch, "%v has the role of %v, but %v that of %v", o.ASN, o.Role, theirs.ASN, theirs.Role)
	case s.Families == 0:
		return bgp.Notify(bgp.UnsupportedCapability, "%v offers %v, but %v offers %v", o.ASN, o.Families, theirs.ASN, theirs.Families).
			With(Open{Families: o.Families}.capabilities()...)
	}
	return nil
}

// Session returns what both OPENs agree on.
func (o Open) Session(theirs Open) Session {
	return Session{
		Families:        o.Families & theirs.Families,
		FourOctet:       o.FourOctet && theirs.FourOctet,
		Internal:        o.ASN == theirs.ASN,
		ExtendedNextHop: o.ExtendedNextHop && theirs.ExtendedNextHop,
	}
}

// Hello returns the part of the OPEN that concerns the state machine.
func (o Open) Hello() bgp.Hello {
	return bgp.Hello{ASN: uint32(o.ASN), ID: o.ID, HoldTime: o.HoldTime}
}
