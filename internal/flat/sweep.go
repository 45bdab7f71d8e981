package flat

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
)

// A Sweep lists the prefixes that need looking at, and hands them out in rounds. A round has those that
// were waiting when it began, each once and by rising address, which is the order that tries take fastest.
// It stays within a few times the number of distinct prefixes. The zero Sweep is ready to use.
type Sweep struct {
	round, waiting prefixList
	weedAt         int
}

type prefixList struct {
	v4 []uint64 // an address above a length, which sorts several times faster than a prefix
	v6 []netip.Prefix
}

func (l *prefixList) len() int { return len(l.v4) + len(l.v6) }

func (l *prefixList) weed() {
	slices.Sort(l.v4)
	slices.SortFunc(l.v6, func(a, b netip.Prefix) int { return cmp.Or(a.Addr().Compare(b.Addr()), a.Bits()-b.Bits()) })
	l.v4, l.v6 = slices.Compact(l.v4), slices.Compact(l.v6)
}

// Push adds a prefix to the next round.
func (s *Sweep) Push(p netip.Prefix) {
	if p.Addr().Is4() {
		a := p.Addr().As4()
		s.waiting.v4 = append(s.waiting.v4, uint64(binary.BigEndian.Uint32(a[:]))<<8|uint64(p.Bits()))
	} else {
		s.waiting.v6 = append(s.waiting.v6, p)
	}
	if s.waiting.len() >= max(s.weedAt, leastPackedWeeding) {
		s.waiting.weed()
		s.weedAt = 2 * s.waiting.len()
	}
}

// Pop removes a prefix. The sweep must not be empty.
func (s *Sweep) Pop() (p netip.Prefix) {
	r := &s.round
	if r.len() == 0 {
		*s = Sweep{round: s.waiting}
		r.weed()
	}
	if len(r.v4) > 0 {
		var a [4]byte
		binary.BigEndian.PutUint32(a[:], uint32(r.v4[0]>>8))
		p, r.v4 = netip.PrefixFrom(netip.AddrFrom4(a), int(uint8(r.v4[0]))), r.v4[1:]
	} else {
		p, r.v6 = r.v6[0], r.v6[1:]
	}
	if r.len() == 0 {
		*r = prefixList{} // which gives its memory back
	}
	return p
}

// Len returns the number of waiting prefixes, with their repeats.
func (s *Sweep) Len() int { return s.round.len() + s.waiting.len() }
