package wire

import (
	"iter"
	"net/netip"

	"hlpr/bgp"
)

// Families is a set of address families. Where one family is meant, it is a set of one.
type Families uint8

// The families, both unicast.
const (
	IPv4 Families = 1 << iota
	IPv6
)

const safiUnicast = 1

// FamilyOf returns the family of a prefix.
func FamilyOf(p netip.Prefix) Families {
	if p.Addr().Is4() {
		return IPv4
	}
	return IPv6
}

// Has reports whether family is in the set.
func (f Families) Has(family Families) bool { return f&family != 0 }

// All yields the members.
func (f Families) All() iter.Seq[Families] {
	return func(yield func(Families) bool) {
		for family := IPv4; family <= IPv6; family <<= 1 {
			if f.Has(family) && !yield(family) {
				return
			}
		}
	}
}

func (f Families) String() string {
	return [...]string{"no family", "IPv4", "IPv6", "IPv4 and IPv6"}[f&(IPv4|IPv6)]
}

// familyFor returns zero for a family that we do not speak. Our two have their AFIs as their values.
func familyFor(afi uint16, safi byte) Families {
	if safi != safiUnicast || afi > uint16(IPv6) {
		return 0
	}
	return Families(afi)
}

func (f Families) appendAFI(b []byte) []byte { return append(b, 0, byte(f)) }

// PrefixLimit returns the notification for a neighbor that has sent too many prefixes of a family (RFC 4486).
func PrefixLimit(family Families, limit uint32) *bgp.Notification {
	data := be.AppendUint32(append(family.appendAFI(nil), safiUnicast), limit)
	return bgp.Notify(bgp.TooManyPrefixes, "the limit for %v is %d", family, limit).With(data...)
}
