package rib

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
)

// A Match is a prefix that covers an address.
type Match struct {
	Prefix  netip.Prefix `json:"prefix"`
	Origins []hlp.ASN    `json:"origins,omitempty"` // the other ASes that the prefix map has for it
	Origin  hlp.ASN      `json:"origin,omitempty"`  // the one that the entry leads to
	Entry   Entry        `json:"entry,omitzero"`
}

// LookUp returns the known prefixes that cover an address, from the longest to the first that has an entry.
func (r *RIB) LookUp(addr netip.Addr) (matches []Match) {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		p, _ := addr.Prefix(bits)
		m := Match{Prefix: p, Entry: r.entry(p), Origins: r.Island.Origins(p)}
		if m.Entry.Source == FromHLP {
			_, m.Origin = r.learnedEntry(p)
		} else if m.Origins = slices.DeleteFunc(m.Origins, func(as hlp.ASN) bool { return as == hlp.Outside }); len(m.Origins) == 0 {
			m.Origins = nil
		}
		if m.Entry != (Entry{}) {
			return append(matches, m)
		} else if m.Origins != nil {
			matches = append(matches, m)
		}
	}
	return matches
}
