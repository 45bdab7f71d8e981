package rpki

import (
	"encoding/binary"
	"iter"
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// A Set is a set of VRPs. The zero Set is empty. A look-up moves a cache, so only one goroutine may use a Set at a time.
type Set struct {
	prefixes flat.Index[netip.Prefix, flat.List]
	grants   flat.Lists[grant]
	size     int

	// A look-up tries only the lengths that VRPs near its address have had. A bit that stays behind costs one try.
	short [2]lengths // by family, of the prefixes that span several regions
	long  *[1 << regionHashBits]lengths
}

type grant struct {
	asn       hlp.ASN
	maxLength uint8
}

// lengths has a bit for each prefix length, modulo 64.
type lengths uint64

const regionHashBits = 16

// hints returns the length of an address's region, a /16 or a /32, and the lengths in use around it and within it.
func (s *Set) hints(addr netip.Addr) (region int, around, within *lengths) {
	const goldenRatio = 0x9e3779b1
	a := addr.As16()
	if addr.Is4() {
		return 16, &s.short[0], &s.long[binary.BigEndian.Uint16(a[12:])]
	}
	return 32, &s.short[1], &s.long[binary.BigEndian.Uint32(a[:])*goldenRatio>>(32-regionHashBits)]
}

// Put adds a VRP or removes it, and reports whether that is a change.
func (s *Set) Put(v VRP, present bool) (changed bool) {
	if !v.Prefix.IsValid() || s.Has(v) == present {
		return false
	} else if s.prefixes == nil {
		s.prefixes, s.long = flat.NewIndex[netip.Prefix, flat.List](), new([1 << regionHashBits]lengths)
	}
	list, _ := s.prefixes.Get(v.Prefix)
	if present {
		s.grants.Push(&list, grant{v.ASN, v.MaxLength})
		s.size++
		region, hint, within := s.hints(v.Prefix.Addr())
		if v.Prefix.Bits() >= region {
			hint = within
		}
		*hint |= 1 << (v.Prefix.Bits() % 64)
	} else {
		s.grants.Delete(&list, v.grants)
		s.size--
	}
	if list == 0 {
		s.prefixes.Delete(v.Prefix)
	} else {
		s.prefixes.Set(v.Prefix, list)
	}
	return true
}

func (v VRP) grants(g *grant) bool { return *g == grant{v.ASN, v.MaxLength} }

// Has reports whether a VRP is in the set.
func (s *Set) Has(v VRP) bool {
	if s.size == 0 {
		return false
	}
	list, _ := s.prefixes.Get(v.Prefix)
	return s.grants.Find(list, v.grants) != nil
}

// Len returns the number of VRPs.
func (s *Set) Len() int { return s.size }

// All yields the VRPs. The current one may be removed meanwhile.
func (s *Set) All() iter.Seq[VRP] {
	return func(yield func(VRP) bool) {
		if s.size == 0 {
			return
		}
		for p, list := range s.prefixes.All() {
			for g := range s.grants.All(list) {
				if !yield(VRP{p, g.maxLength, g.asn}) {
					return
				}
			}
		}
	}
}

// Validate judges an origin. Zero stands for a path that ends in a set, which no VRP authorizes.
func (s *Set) Validate(p netip.Prefix, origin hlp.ASN) (state State) {
	if s.size == 0 {
		return NotFound
	}
	region, around, hint := s.hints(p.Addr())
	for length := p.Bits(); length >= 0; length-- {
		if length < region {
			hint = around
		}
		if *hint>>(length%64)&1 == 0 {
			continue
		}
		list, _ := s.prefixes.Get(netip.PrefixFrom(p.Addr(), length))
		for g := range s.grants.All(list) {
			state = Invalid
			if g.asn == origin && origin != 0 && p.Bits() <= int(g.maxLength) {
				return Valid
			}
		}
	}
	return state
}
