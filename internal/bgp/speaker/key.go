package speaker

import (
	"cmp"
	"errors"
	"net/netip"
)

// NeighborPrefix is the key of one neighbor's BGP route.
type NeighborPrefix struct {
	Neighbor netip.Addr
	Prefix   netip.Prefix
}

// Split takes a key apart, so that a table can pack it.
func (NeighborPrefix) Split(k NeighborPrefix) (netip.Addr, netip.Prefix) { return k.Neighbor, k.Prefix }

// Join is the inverse of Split.
func (NeighborPrefix) Join(neighbor netip.Addr, p netip.Prefix) NeighborPrefix {
	return NeighborPrefix{neighbor, p}
}

// AppendBinary adds the length of the prefix's binary form, that form, and the neighbor's.
func (k NeighborPrefix) AppendBinary(b []byte) ([]byte, error) {
	start := len(b)
	b, _ = k.Prefix.AppendBinary(append(b, 0)) // it cannot fail
	b[start] = byte(len(b) - start - 1)
	return k.Neighbor.AppendBinary(b)
}

// Storable reports whether a table can hold the key.
func (k NeighborPrefix) Storable() bool { return k.Prefix.IsValid() }

// MarshalBinary returns what AppendBinary adds.
func (k NeighborPrefix) MarshalBinary() ([]byte, error) { return k.AppendBinary(nil) }

// UnmarshalBinary is the inverse of MarshalBinary.
func (k *NeighborPrefix) UnmarshalBinary(b []byte) error {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return errors.New("the key of a route is cut short")
	}
	return cmp.Or(k.Prefix.UnmarshalBinary(b[1:][:b[0]]), k.Neighbor.UnmarshalBinary(b[1:][b[0]:]))
}
