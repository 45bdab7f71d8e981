package routing

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"strings"
)

// A Path is a list of ASes. The zero Path is empty.
type Path struct{ packed string }

// PathOf returns the path through the given ASes.
func PathOf(ases ...ASN) Path {
	b := make([]byte, 0, 4*len(ases))
	for _, as := range ases {
		b = binary.BigEndian.AppendUint32(b, uint32(as))
	}
	return Path{string(b)}
}

// PackedPath is PathOf for ASes that are in the binary form already. It does not copy them.
func PackedPath(packed string) Path { return Path{packed} }

// ComparePaths orders paths by their ASes.
func ComparePaths(a, b Path) int { return strings.Compare(a.packed, b.packed) }

// Len returns the number of ASes.
func (p Path) Len() int { return len(p.packed) / 4 }

// Then returns p followed by rest.
func (p Path) Then(rest Path) Path { return Path{p.packed + rest.packed} }

// Contains reports whether the path passes through as.
func (p Path) Contains(as ASN) bool {
	for s := p.packed; s != ""; s = s[4:] {
		if ASN(word(s)) == as {
			return true
		}
	}
	return false
}

// ASes returns the ASes in order.
func (p Path) ASes() []ASN {
	ases := make([]ASN, p.Len())
	for i := range ases {
		ases[i] = ASN(word(p.packed[4*i:]))
	}
	return ases
}

// MarshalJSON returns an array of AS numbers.
func (p Path) MarshalJSON() ([]byte, error) { return json.Marshal(p.ASes()) }

// UnmarshalJSON is the inverse of MarshalJSON.
func (p *Path) UnmarshalJSON(b []byte) error {
	var ases []ASN
	err := json.Unmarshal(b, &ases)
	*p = PathOf(ases...)
	return err
}

// MarshalBinary returns four big-endian bytes for each AS.
func (p Path) MarshalBinary() ([]byte, error) { return []byte(p.packed), nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (p *Path) UnmarshalBinary(b []byte) error {
	if len(b)%4 != 0 {
		return errors.New("a path must be a list of four-byte AS numbers")
	}
	p.packed = string(b)
	return nil
}
