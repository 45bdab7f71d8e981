package island

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/rib"
)

// conflicts finds the prefixes that several ASes originate, unless all of them declare that.
type conflicts struct {
	onConflict func(p netip.Prefix, origins hlp.Path)
	anycast    map[hlp.ASN]map[netip.Prefix]bool
	disputed   map[netip.Prefix]hlp.Path
}

// SetStatement notes what an AS says of itself.
func (i *Island) SetStatement(origin hlp.ASN, s hlp.Statement) {
	delete(i.anycast, origin)
	if s.Anycast.Size() > 0 {
		i.anycast[origin] = s.Anycast.Set()
	}
	before := i.Join.Prefixes(origin)
	if origin != i.self {
		i.Join.SetPrefixes(origin, s.Prefixes)
	} else {
		before, i.record, i.announced = i.record, s.Prefixes, s.Prefixes.Set()
	}
	for _, list := range []hlp.Prefixes{before, s.Prefixes} {
		for p := range list.All() {
			i.checkOrigins(p)
			if origin == i.self {
				i.rib.Touch(p)
			}
		}
	}
}

func (i *Island) checkOrigins(p netip.Prefix) {
	var origins []hlp.ASN
	if i.announced[p] || i.Join.Shared(p) {
		origins = withoutOutside(i.Join.Origins(p))
	}
	if i.announced[p] {
		origins = append(origins, i.self)
	}
	var disputed hlp.Path
	if len(origins) > 1 && slices.ContainsFunc(origins, func(as hlp.ASN) bool { return !i.anycast[as][p] }) {
		disputed = hlp.PathOf(origins...)
	}
	if disputed == i.disputed[p] {
		return
	}
	delete(i.disputed, p)
	if disputed.Len() > 0 {
		i.disputed[p] = disputed
	}
	i.onConflict(p, disputed)
}

func withoutOutside(origins []hlp.ASN) []hlp.ASN {
	origins = slices.DeleteFunc(origins, func(as hlp.ASN) bool { return as == hlp.Outside })
	if len(origins) == 0 {
		return nil
	}
	return origins
}

// A Match is a prefix that covers an address.
type Match struct {
	Prefix  netip.Prefix `json:"prefix"`
	Origins []hlp.ASN    `json:"origins,omitempty"` // the other ASes that the prefix map has for it
	Origin  hlp.ASN      `json:"origin,omitempty"`  // the one that the entry leads to
	Entry   rib.Entry    `json:"entry,omitzero"`
}

// LookUp returns the prefixes that cover an address, in the RIB or the prefix map, from the longest to the first that has an entry.
func (i *Island) LookUp(addr netip.Addr) (matches []Match) {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		p, _ := addr.Prefix(bits)
		m := Match{Prefix: p, Entry: i.rib.Entry(p), Origins: i.Join.Origins(p)}
		if m.Entry.Source == rib.FromHLP {
			m.Origin, _ = i.best(p)
		} else {
			m.Origins = withoutOutside(m.Origins)
		}
		if m.Entry != (rib.Entry{}) {
			return append(matches, m)
		} else if m.Origins != nil {
			matches = append(matches, m)
		}
	}
	return matches
}
