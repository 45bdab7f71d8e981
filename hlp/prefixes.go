package hlp

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
)

// Prefixes is a list of prefixes, packed into a few bytes each. The zero Prefixes is empty.
type Prefixes struct{ packed string }

// MaxPrefixesSize bounds the binary form of Prefixes: over 100,000 IPv4 /24s, or 65,000 IPv6 /48s.
const MaxPrefixesSize = 512 << 10

// The address family numbers of IANA.
const (
	familyIPv4 = 1
	familyIPv6 = 2
)

// DefaultRoutes are 0.0.0.0/0 and ::/0.
var DefaultRoutes = Prefixes{string([]byte{familyIPv4, 0, familyIPv6, 0})}

// PrefixesOf packs a set of prefixes. Their order and repeats make no difference.
func PrefixesOf(prefixes ...netip.Prefix) (Prefixes, error) {
	var b []byte
	for _, p := range slices.Compact(slices.SortedFunc(slices.Values(prefixes), netip.Prefix.Compare)) {
		b = appendPrefix(b, p)
	}
	var list Prefixes
	err := list.UnmarshalBinary(b)
	return list, err
}

func appendPrefix(b []byte, p netip.Prefix) []byte {
	family := byte(familyIPv6)
	if p.Addr().Is4() {
		family = familyIPv4
	}
	return append(append(b, family, byte(p.Bits())), p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
}

// All yields the prefixes.
func (l Prefixes) All() iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for s := l.packed; s != ""; {
			var p netip.Prefix
			p, s, _ = cutPrefix(s)
			if !yield(p) {
				return
			}
		}
	}
}

// Contains reports whether p is in the list.
func (l Prefixes) Contains(p netip.Prefix) bool {
	for member := range l.All() {
		if member == p {
			return true
		}
	}
	return false
}

// Set returns the prefixes, for many look-ups.
func (l Prefixes) Set() map[netip.Prefix]bool {
	set := map[netip.Prefix]bool{}
	for p := range l.All() {
		set[p] = true
	}
	return set
}

// Size returns the length of the binary form.
func (l Prefixes) Size() int { return len(l.packed) }

// MarshalJSON returns an array of prefixes.
func (l Prefixes) MarshalJSON() ([]byte, error) {
	return json.Marshal(slices.AppendSeq([]netip.Prefix{}, l.All()))
}

// UnmarshalJSON is the inverse of MarshalJSON.
func (l *Prefixes) UnmarshalJSON(b []byte) error {
	var list []netip.Prefix
	err := json.Unmarshal(b, &list)
	if err == nil {
		*l, err = PrefixesOf(slices.DeleteFunc(list, func(p netip.Prefix) bool { return !p.IsValid() })...)
	}
	return err
}

// MarshalBinary returns, for each prefix, its family, its length and the bytes that the length covers.
func (l Prefixes) MarshalBinary() ([]byte, error) { return []byte(l.packed), nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (l *Prefixes) UnmarshalBinary(b []byte) error {
	if len(b) > MaxPrefixesSize {
		return fmt.Errorf("the prefixes take %d bytes, and a record holds %d", len(b), MaxPrefixesSize)
	}
	packed := string(b)
	for s := packed; s != ""; {
		rest, err := skipPrefix(s)
		if err != nil {
			return err
		}
		s = rest
	}
	l.packed = packed
	return nil
}

// skipPrefix checks the prefix that starts s.
func skipPrefix(s string) (rest string, err error) {
	p, rest, err := cutPrefix(s)
	if err == nil && p != p.Masked() {
		err = fmt.Errorf("prefix %s has bits set beyond its length", p)
	}
	return rest, err
}

var errShortPrefix = errors.New("a prefix is cut short")

func cutPrefix(s string) (p netip.Prefix, rest string, err error) {
	if len(s) < 2 {
		return p, "", errShortPrefix
	}
	family, bits := s[0], int(s[1])
	end := 2 + (bits+7)/8
	if len(s) < end {
		return p, "", errShortPrefix
	}
	var addr [16]byte
	copy(addr[:], s[2:end])
	switch {
	case family == familyIPv4 && bits <= 32:
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(addr[:4])), bits), s[end:], nil
	case family == familyIPv6 && bits <= 128:
		return netip.PrefixFrom(netip.AddrFrom16(addr), bits), s[end:], nil
	}
	return p, "", fmt.Errorf("no prefix has family %d and length %d", family, bits)
}
