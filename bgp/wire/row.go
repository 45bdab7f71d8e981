package wire

import (
	"errors"
	"net/netip"
)

// DecodeRow reads the attributes of a route in a table dump (RFC 6396, 4.3.4). It asks less than Decode:
// a router's own routes may have no origin, path or next hop. MP_REACH_NLRI may be whole, or just a next hop.
func (d *Decoder) DecodeRow(b []byte, family Families) (Attributes, error) {
	d.begin()
	d.values.Origin = Incomplete
	d.readAttributes(b, true)
	if d.penalty >= withdraw {
		return Attributes{}, errors.New(d.why.Text)
	}
	nextHop, reach := d.nextHop, d.reach.value
	if len(reach) > 3 && reach[0] == 0 { // the high byte of an AFI, where the short form has a length
		reach = reach[3:]
	}
	if len(reach) > 0 && (family == IPv6 || nextHop == nil) {
		size := int(reach[0])
		if size >= len(reach) || size != 0 && size != 4 && size != 16 && size != 32 {
			return Attributes{}, errors.New("MP_REACH_NLRI has a malformed next hop")
		}
		nextHop = reach[1 : 1+size]
	}
	return d.pack(parseNextHop(nextHop)), nil
}

// AppendRow is the inverse of DecodeRow, with four-octet AS numbers. The caller must see that the result
// fits a length of two bytes.
func (a Attributes) AppendRow(b []byte) []byte {
	v := a.fields()
	if !v.NextHop.Is4() && (v.NextHop.IsValid() || v.LinkLocal.IsValid()) {
		var space [33]byte
		nextHop := appendNextHop6(space[:0], &v)
		b = append(appendHeader(b, flagOptional, kindReach, len(nextHop)), nextHop...)
		v.NextHop = netip.Addr{}
	}
	return appendAttributes(b, a, &v, true)
}
