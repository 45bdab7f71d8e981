// Package rpki is origin validation (RFC 6811), and the files in which validators publish their findings.
//
// The package imports hlp, and opens no connection.
package rpki

import (
	"iter"
	"net/netip"

	"hlpr/hlp"
)

// A VRP authorizes an AS to originate a prefix, and the longer ones within it up to a length.
type VRP struct {
	Prefix    netip.Prefix `json:"prefix"`
	MaxLength uint8        `json:"max_length"`
	ASN       hlp.ASN      `json:"asn"` // zero authorizes nobody
}

// A State is the outcome of origin validation.
type State uint8

// The states.
const (
	NotFound State = iota
	Valid
	Invalid
)

// A Set is a set of VRPs. The zero Set is empty.
type Set struct{ vrps map[VRP]bool }

// Put adds a VRP or removes it, and reports whether that is a change.
func (s *Set) Put(v VRP, present bool) (changed bool) {
	if s.vrps == nil {
		s.vrps = map[VRP]bool{}
	}
	changed = s.vrps[v] != present
	if delete(s.vrps, v); present {
		s.vrps[v] = true
	}
	return changed
}

// Len returns the number of VRPs.
func (s *Set) Len() int { return len(s.vrps) }

// All yields the VRPs. The current one may be removed meanwhile.
func (s *Set) All() iter.Seq[VRP] {
	return func(yield func(VRP) bool) {
		for v := range s.vrps {
			if !yield(v) {
				return
			}
		}
	}
}

// Validate judges an origin. Zero stands for a path that ends in a set, which no VRP authorizes.
func (s *Set) Validate(p netip.Prefix, origin hlp.ASN) (state State) {
	for v := range s.vrps {
		if v.Prefix.Bits() <= p.Bits() && v.Prefix.Contains(p.Addr()) {
			if state = Invalid; v.ASN == origin && origin != 0 && p.Bits() <= int(v.MaxLength) {
				return Valid
			}
		}
	}
	return state
}
