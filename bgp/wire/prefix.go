package wire

import "net/netip"

// CutPrefix decodes the prefix at the start of b: a length in bits, and the bytes that hold them.
// Bits beyond the length are cleared.
func CutPrefix(b []byte, family Families) (p netip.Prefix, rest []byte, ok bool) {
	if len(b) == 0 {
		return p, b, false
	}
	bits := int(b[0])
	size := (bits + 7) / 8
	if size >= len(b) || bits > 128 || family == IPv4 && bits > 32 {
		return p, b, false
	}
	var addr [16]byte
	copy(addr[:], b[1:1+size])
	if bits%8 != 0 {
		addr[size-1] &^= 0xff >> (bits % 8)
	}
	if family == IPv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(addr[:])), bits), b[1+size:], true
	}
	return netip.PrefixFrom(netip.AddrFrom16(addr), bits), b[1+size:], true
}

// AppendPrefix is the inverse of CutPrefix. The prefix must be valid.
func AppendPrefix(b []byte, p netip.Prefix) []byte {
	addr, start := p.Addr().As16(), 0
	if p.Addr().Is4() {
		start = 12
	}
	b = append(append(b, byte(p.Bits())), addr[start:start+prefixSize(p)-1]...)
	if odd := p.Bits() % 8; odd != 0 {
		b[len(b)-1] &^= 0xff >> odd
	}
	return b
}

func prefixSize(p netip.Prefix) int { return 1 + (p.Bits()+7)/8 }

func parsePrefixes(list []netip.Prefix, b []byte, family Families) (_ []netip.Prefix, ok bool) {
	for len(b) > 0 {
		var p netip.Prefix
		p, b, ok = CutPrefix(b, family)
		if !ok {
			return list, false
		}
		list = append(list, p)
	}
	return list, true
}
