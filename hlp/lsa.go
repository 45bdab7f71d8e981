package hlp

import (
	"encoding/binary"
	"errors"
	"iter"
	"time"
)

// A Link joins a provider and a customer. Parallel sessions between the two are one link.
type Link struct {
	Provider ASN `json:"provider"`
	Customer ASN `json:"customer"`
}

// An LSA is the state of a link, as its provider announces it.
type LSA struct {
	Sequence Sequence `json:"sequence"`
	Cost     Cost     `json:"cost"`     // Infinite while the link is down
	Scope    Scope    `json:"flooding"` // the provider's; link state leads up a link only under Hierarchy
}

// Up reports whether the LSA describes a working link. The zero LSA stands for none.
func (l LSA) Up() bool { return l.Cost != 0 && l.Cost != Infinite }

// A Sequence orders the versions of an LSA or a Record. It is never zero.
type Sequence uint64

// Next returns the sequence number to follow s. It is at least the time in milliseconds, so it keeps
// rising across a restart without anything being stored.
func (s Sequence) Next(now time.Time) Sequence {
	return max(s+1, s, Sequence(max(now.UnixMilli(), 1)))
}

// A FloodedLSA is an LSA of the link-state base, with the neighbors that are to have it.
type FloodedLSA struct {
	LSA
	To Audience `json:"to"`
}

// For returns the LSA that a class of neighbor is told; the zero LSA if it is told none.
func (f FloodedLSA) For(class Audience) LSA {
	if f.To.Includes(class) {
		return f.LSA
	}
	return LSA{}
}

// Offers lists the neighbor ASes through which link state reaches one destination, each with the cost
// from that neighbor onward. The zero Offers is empty.
type Offers struct{ packed string }

const offerSize = 8

// AppendOffer adds one offer to the binary form of Offers.
func AppendOffer(b []byte, via ASN, cost Cost) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(via)), uint32(cost))
}

// All yields each neighbor AS with its cost.
func (o Offers) All() iter.Seq2[ASN, Cost] {
	return func(yield func(ASN, Cost) bool) {
		for s := o.packed; s != ""; s = s[offerSize:] {
			if !yield(ASN(word(s)), Cost(word(s[4:]))) {
				return
			}
		}
	}
}

// MarshalBinary returns an AS number and a cost for each offer, four big-endian bytes each.
func (o Offers) MarshalBinary() ([]byte, error) { return []byte(o.packed), nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (o *Offers) UnmarshalBinary(b []byte) error {
	if len(b)%offerSize != 0 {
		return errors.New("offers must be pairs of an AS number and a cost")
	}
	if o.packed != string(b) {
		o.packed = string(b)
	}
	return nil
}

func word(s string) uint32 {
	return uint32(s[0])<<24 | uint32(s[1])<<16 | uint32(s[2])<<8 | uint32(s[3])
}
