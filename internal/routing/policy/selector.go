package policy

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hlpr/internal/routing"
)

// A Neighbor is what policy knows of a neighbor. With only a relation, it stands for any such neighbor
// that the policy does not single out.
type Neighbor struct {
	Address  netip.Addr
	ASN      routing.ASN
	Relation routing.Relation
}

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
	case s.Relation == routing.Internal:
		return s.Relation.String()
	}
	return s.Relation.String() + "s"
}

// MarshalText returns an address, an AS number, or "customers", "peers", "providers" or "internal".
func (s Selector) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (s *Selector) UnmarshalText(text []byte) error {
	var relation routing.Relation
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		*s = Selector{Address: addr.Unmap()}
	} else if asn, err := routing.ParseASN(string(text)); err == nil {
		*s = Selector{ASN: asn}
	} else if relation.UnmarshalText([]byte(strings.TrimSuffix(strings.ToLower(string(text)), "s"))) == nil {
		*s = Selector{Relation: relation}
	} else {
		return fmt.Errorf(`%q is not a neighbor's address, an AS number, "customers", "peers", "providers" or "internal"`, text)
	}
	return nil
}

// Selectors pick the neighbors that any of them picks. No selectors pick all.
type Selectors []Selector

// Select reports whether the selectors pick n.
func (list Selectors) Select(n Neighbor) bool {
	return len(list) == 0 || slices.ContainsFunc(list, func(s Selector) bool { return s.Selects(n) })
}

// concern reports whether a rule holds on the session with n. On an internal one it holds only if it names it.
func (list Selectors) concern(n Neighbor) bool {
	return list.Select(n) && (len(list) > 0 || n.Relation != routing.Internal)
}

var internalPeers = Selector{Relation: routing.Internal}
