package hlp

import (
	"encoding/binary"
	"errors"
	"iter"

	"hlpr/internal/routing"
)

// A Reach is what link state knows of one destination. The zero Reach knows nothing.
type Reach struct {
	InCone bool   `json:"in_cone"`
	Offers Offers `json:"offers"`
}

// An Offer is a neighbor AS through which link state reaches a destination.
type Offer struct {
	Via   ASN
	Cost  Cost // from that neighbor onward; Infinite if it is a customer whose cone has no way there that SPF may take
	Trail Path // the ASes between it and the destination; traced only where something needs them
}

// Offers is a packed list. The zero Offers is empty.
type Offers struct{ packed string }

const offerHead = 9

// AppendOffer adds one offer to the binary form of Offers. A trail that is too long is cut short.
func AppendOffer(b []byte, via ASN, cost Cost, trail ...ASN) []byte {
	trail = trail[:min(len(trail), MaxPathLen)]
	b = append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(via)), uint32(cost)), byte(len(trail)))
	for _, as := range trail {
		b = binary.BigEndian.AppendUint32(b, uint32(as))
	}
	return b
}

// All yields the offers.
func (o Offers) All() iter.Seq[Offer] {
	return func(yield func(Offer) bool) {
		for s := o.packed; s != ""; {
			end := offerHead + 4*int(s[offerHead-1])
			if !yield(Offer{ASN(word(s)), Cost(word(s[4:])), routing.PackedPath(s[offerHead:end])}) {
				return
			}
			s = s[end:]
		}
	}
}

// MarshalBinary returns, for each offer, an AS number and a cost of four big-endian bytes each, then a
// byte that counts the ASes of the trail, and those.
func (o Offers) MarshalBinary() ([]byte, error) { return []byte(o.packed), nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (o *Offers) UnmarshalBinary(b []byte) error {
	for rest := b; len(rest) > 0; rest = rest[offerHead+4*int(rest[offerHead-1]):] {
		if len(rest) < offerHead || len(rest) < offerHead+4*int(rest[offerHead-1]) {
			return errors.New("an offer is cut short")
		}
	}
	if o.packed != string(b) {
		o.packed = string(b)
	}
	return nil
}
