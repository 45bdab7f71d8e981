package policy

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hlpr/hlp"
)

// A Selector picks neighbors by one of its fields. The zero Selector picks none.
type Selector Neighbor

// Selects reports whether the selector picks n.
func (s Selector) Selects(n Neighbor) bool {
	return s.Address.IsValid() && s.Address == n.Address || s.ASN != 0 && s.ASN == n.ASN || s.Relation != 0 && s.Relation == n.Relation
}

func (s Selector) String() string {
	switch {
	case s.Address.IsValid():
		return s.Address.String()
	case s.ASN != 0:
		return s.ASN.String()
	}
	return s.Relation.String() + "s"
}

// MarshalText returns an address, an AS number, or "customers", "peers" or "providers".
func (s Selector) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (s *Selector) UnmarshalText(text []byte) error {
	var relation hlp.Relation
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		*s = Selector{Address: addr.Unmap()}
	} else if asn, err := hlp.ParseASN(string(text)); err == nil {
		*s = Selector{ASN: asn}
	} else if relation.UnmarshalText([]byte(strings.TrimSuffix(strings.ToLower(string(text)), "s"))) == nil && relation != hlp.Internal {
		*s = Selector{Relation: relation}
	} else {
		return fmt.Errorf(`%q is not a neighbor's address, an AS number, "customers", "peers" or "providers"`, text)
	}
	return nil
}

// Selectors pick the neighbors that any of them picks. No selectors pick all.
type Selectors []Selector

// Select reports whether the selectors pick n.
func (list Selectors) Select(n Neighbor) bool {
	return len(list) == 0 || slices.ContainsFunc(list, func(s Selector) bool { return s.Selects(n) })
}
