package policy

import (
	"crypto/sha256"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// A prefixSet is a list of ranges as a trie. Each prefix in it has the lengths that its own ranges allow, and
// those of the ranges around it. So one longest match decides.
type prefixSet struct {
	digest Digest
	trie   bart.Table[lengths]
}

// lengths has a bit for each prefix length from 0 to 128.
type lengths [3]uint64

func (l *lengths) has(bits int) bool { return l[bits/64]>>(bits%64)&1 != 0 }

func newPrefixSet(ranges []PrefixRange, digest Digest) *prefixSet {
	s := &prefixSet{digest: digest}
	outermostFirst := slices.Clone(ranges)
	slices.SortFunc(outermostFirst, func(a, b PrefixRange) int { return a.Within.Bits() - b.Within.Bits() })
	for _, r := range outermostFirst {
		allowed, _ := s.trie.LookupPrefix(r.Within)
		for bits := max(r.Shortest, 0); bits <= min(r.Longest, r.Within.Addr().BitLen()); bits++ {
			allowed[bits/64] |= 1 << (bits % 64)
		}
		s.trie.Insert(r.Within, allowed)
	}
	return s
}

func (s *prefixSet) contains(p netip.Prefix) bool {
	allowed, covered := s.trie.LookupPrefix(p)
	return covered && allowed.has(p.Bits())
}

func digestOfRanges(ranges []PrefixRange) Digest {
	h := sha256.New()
	var b []byte
	for _, r := range ranges {
		b, _ = r.Within.AppendBinary(append(b[:0], byte(r.Within.Addr().BitLen()), byte(r.Shortest), byte(r.Longest))) // it cannot fail
		h.Write(b)
	}
	return Digest(h.Sum(nil))
}
