package wire

import (
	"slices"
	"time"

	"hlpr/bgp"
	"hlpr/internal/routing"
)

const (
	capMultiprotocol   = 1
	capRouteRefresh    = 2
	capExtendedNextHop = 5
	capRole            = 9
	capRestart         = 64
	capFourOctet       = 65

	restartingBit = 0x8000
	forwardingBit = 0x80
)

// ipv4OverIPv6 is the one entry of the extended next hop capability that concerns us: AFI, SAFI, next hop's AFI.
var ipv4OverIPv6 = [6]byte{0, byte(IPv4), 0, safiUnicast, 0, byte(IPv6)}

func (o Open) capabilities() (b []byte) {
	add := func(code byte, value ...byte) { b = append(append(b, code, byte(len(value))), value...) }
	for family := range o.Families.All() {
		add(capMultiprotocol, append(family.appendAFI(nil), 0, safiUnicast)...)
	}
	if o.RouteRefresh {
		add(capRouteRefresh)
	}
	if o.ExtendedNextHop {
		add(capExtendedNextHop, ipv4OverIPv6[:]...)
	}
	if o.Role != NoRole {
		add(capRole, byte(o.Role-1))
	}
	if o.Restart.Offered {
		add(capRestart, o.Restart.value()...)
	}
	if o.FourOctet {
		add(capFourOctet, be.AppendUint32(nil, uint32(o.ASN))...)
	}
	return b
}

func (p *openParser) readCapabilities(b []byte) *bgp.Notification {
	for len(b) > 0 {
		code, value, rest, ok := cutItem(b, 1)
		before := p.Role
		if !ok || !p.readCapability(code, value) {
			return bgp.Notify(bgp.MalformedOpen, "capability %d has the wrong length", b[0])
		} else if before != NoRole && p.Role != before {
			return bgp.Notify(bgp.RoleMismatch, "the neighbor claims two roles, %v and %v", before, p.Role)
		}
		b = rest
	}
	return nil
}

// readCapability reports whether the value has a length that the code allows.
func (p *openParser) readCapability(code byte, value []byte) bool {
	switch size := len(value); {
	case code == capMultiprotocol && size == 4:
		p.multiprotocol = true
		p.Families |= familyFor(be.Uint16(value), value[3])
	case code == capRouteRefresh && size == 0:
		p.RouteRefresh = true
	case code == capExtendedNextHop && size%len(ipv4OverIPv6) == 0:
		for entry := range slices.Chunk(value, len(ipv4OverIPv6)) {
			p.ExtendedNextHop = p.ExtendedNextHop || [6]byte(entry) == ipv4OverIPv6
		}
	case code == capRole && size == 1:
		p.Role = min(Role(value[0]), roleUnassigned-1) + 1
	case code == capRestart && size%4 == 2:
		p.Restart = parseRestart(value)
	case code == capFourOctet && size == 4:
		p.FourOctet, p.ASN = true, routing.ASN(be.Uint32(value))
	default:
		return !slices.Contains([]byte{capMultiprotocol, capRouteRefresh, capExtendedNextHop, capRole, capRestart, capFourOctet}, code)
	}
	return true
}

func (r Restart) value() []byte {
	head := uint16(min(r.Time, MaxRestartTime) / time.Second)
	if r.Restarting {
		head |= restartingBit
	}
	b := be.AppendUint16(nil, head)
	for family := range r.Families.All() {
		b = append(family.appendAFI(b), safiUnicast, 0)
		if r.Forwarding.Has(family) {
			b[len(b)-1] = forwardingBit
		}
	}
	return b
}

func parseRestart(value []byte) Restart {
	head := be.Uint16(value)
	r := Restart{Offered: true, Restarting: head&restartingBit != 0, Time: time.Duration(head&0xfff) * time.Second}
	for entry := range slices.Chunk(value[2:], 4) {
		family := familyFor(be.Uint16(entry), entry[2])
		r.Families |= family
		if entry[3]&forwardingBit != 0 {
			r.Forwarding |= family
		}
	}
	return r
}
