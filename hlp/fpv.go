package hlp

import (
	"encoding/binary"
	"encoding/json"
	"errors"
)

// An FPV is a route to one destination AS, as a neighbor advertises it.
type FPV struct {
	Cost Cost `json:"cost"` // from the sender onward; Infinite says "no route, whatever link state suggests"
	Path Path `json:"path"` // the ASes at the ends of its peering links, nearest first

	Marks Marks `json:"attributes,omitzero"`
}

// NoRoute is the FPV that denies a route.
var NoRoute = FPV{Cost: Infinite}

// PeeringHops counts the peering links on the route, for a receiver to which the sender is sender.
func (f FPV) PeeringHops(sender Relation) int {
	if sender == Provider {
		return max(f.Path.Len()-1, 0)
	}
	return f.Path.Len()
}

// CanLoop reports whether only the path keeps this route from looping. A route over at most one
// peering link goes up, across and down, so it cannot; its path may be stale, and is not checked.
func (f FPV) CanLoop(sender Relation) bool { return f.PeeringHops(sender) > 1 }

// A Path is a list of ASes. The zero Path is empty.
type Path struct{ packed string }

// MaxPathLen is the most ASes that the path of an FPV can hold.
const MaxPathLen = 255

// PathOf returns the path through the given ASes.
func PathOf(ases ...ASN) Path {
	b := make([]byte, 0, 4*len(ases))
	for _, as := range ases {
		b = binary.BigEndian.AppendUint32(b, uint32(as))
	}
	return Path{string(b)}
}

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
