package hlp

import "time"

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
	// NoTransit keeps SPF off the link. It is a backup link, or its provider's routers are apart.
	NoTransit bool `json:"no_transit,omitzero"`
	// Except lists the destinations for which the provider has withdrawn its customer route over the link.
	Except Path `json:"except,omitzero"`

	Signature Signature `json:"signature,omitzero"`
}

// MaxExceptions is the most destinations that an LSA can except.
const MaxExceptions = 4096

// LeadsTo reports whether SPF may go down the link on its way to a destination.
func (l LSA) LeadsTo(dest ASN) bool { return l.Up() && !l.NoTransit && !l.Except.Contains(dest) }

// Up reports whether the LSA describes a working link. The zero LSA stands for none.
func (l LSA) Up() bool { return l.Cost != 0 && l.Cost != Infinite }

// A Sequence orders the versions of an LSA or a Record. It is never zero.
type Sequence uint64

// ClockSkew is how far a neighbor's clock may be ahead of ours.
const ClockSkew = time.Hour

// A clock that is behind this has never been set, and is no measure of any number.
var clockIsSet = time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)

// Next returns the sequence number to follow s. It is at least the time in milliseconds, so it keeps
// rising across a restart without anything being stored. After one that is astray, it starts again from there.
func (s Sequence) Next(now time.Time) Sequence {
	if s.Astray(now) {
		s = 0
	}
	return max(s+1, s, Sequence(max(now.UnixMilli(), 1)))
}

// Premature reports whether s is so high that its origin could not soon overtake it.
func (s Sequence) Premature(now time.Time) bool {
	return s.Time().Sub(now) > ClockSkew && now.After(clockIsSet)
}

// Astray reports whether s comes from a clock that was fast: not even outbidding leads so far ahead.
func (s Sequence) Astray(now time.Time) bool {
	return now.After(clockIsSet) && s.Premature(now.Add(ClockSkew))
}

// Time returns the earliest time at which an honest router would have given out s.
func (s Sequence) Time() time.Time { return time.UnixMilli(int64(min(s, 1<<62))) }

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

func word(s string) uint32 {
	return uint32(s[0])<<24 | uint32(s[1])<<16 | uint32(s[2])<<8 | uint32(s[3])
}
