// Package rpki is origin validation (RFC 6811), and the files in which validators publish their findings.
//
// The package imports hlp, and opens no connection.
package rpki

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"hlpr/hlp"
)

// A VRP authorizes an AS to originate a prefix, and the longer ones within it up to a length.
type VRP struct {
	Prefix    netip.Prefix `json:"prefix"`
	MaxLength uint8        `json:"max_length"`
	ASN       hlp.ASN      `json:"asn"` // zero authorizes nobody
}

// Check reports why v cannot be a VRP, if it cannot.
func (v VRP) Check() error {
	switch p := v.Prefix; {
	case !p.IsValid():
		return errors.New("there is no prefix")
	case p != p.Masked():
		return fmt.Errorf("%v has bits set beyond its length; did you mean %v?", p, p.Masked())
	case int(v.MaxLength) < p.Bits() || int(v.MaxLength) > p.Addr().BitLen():
		return fmt.Errorf("the maximum length of %v must be from %d to %d, not %d", p, p.Bits(), p.Addr().BitLen(), v.MaxLength)
	}
	return nil
}

// MarshalBinary returns the AS in four bytes, the maximum length, the address, and the prefix's length.
func (v VRP) MarshalBinary() ([]byte, error) {
	return v.Prefix.AppendBinary(append(binary.BigEndian.AppendUint32(make([]byte, 0, 22), uint32(v.ASN)), v.MaxLength))
}

// UnmarshalBinary is the inverse of MarshalBinary.
func (v *VRP) UnmarshalBinary(b []byte) error {
	if len(b) < 5 || v.Prefix.UnmarshalBinary(b[5:]) != nil {
		return fmt.Errorf("%x is not a VRP", b)
	}
	v.ASN, v.MaxLength = hlp.ASN(binary.BigEndian.Uint32(b)), b[4]
	return v.Check()
}

// A State is the outcome of origin validation.
type State uint8

// The states.
const (
	NotFound State = iota
	Valid
	Invalid
)
