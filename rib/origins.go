package rib

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
)

// conflicts finds the prefixes that several ASes originate, unless all of them declare that.
type conflicts struct {
	// OnConflict hears of each change in the origins of such a prefix. With none, the conflict is over. It may be nil.
	OnConflict func(p netip.Prefix, origins hlp.Path)

	anycast  map[hlp.ASN]map[netip.Prefix]bool
	disputed map[netip.Prefix]hlp.Path
}

// SetStatement notes what an AS says of itself in HLP.
func (r *RIB) SetStatement(origin hlp.ASN, s hlp.Statement) {
	if delete(r.anycast, origin); s.Anycast.Size() > 0 {
		r.anycast[origin] = s.Anycast.Set()
	}
	before := r.Island.Prefixes(origin)
	if origin != r.self {
		r.Island.SetPrefixes(origin, s.Prefixes)
	} else {
		before, r.ownRecord, r.announced = r.ownRecord, s.Prefixes, s.Prefixes.Set()
	}
	for _, list := range []hlp.Prefixes{before, s.Prefixes} {
		for p := range list.All() {
			if r.checkOrigins(p); origin == r.self {
				r.Touch(p)
			}
		}
	}
}

func (r *RIB) checkOrigins(p netip.Prefix) {
	var origins []hlp.ASN
	if r.announced[p] || r.Island.Shared(p) {
		origins = slices.DeleteFunc(r.Island.Origins(p), func(as hlp.ASN) bool { return as == hlp.Outside })
	}
	if r.announced[p] {
		origins = append(origins, r.self)
	}
	var disputed hlp.Path
	if len(origins) > 1 && slices.ContainsFunc(origins, func(as hlp.ASN) bool { return !r.anycast[as][p] }) {
		disputed = hlp.PathOf(origins...)
	}
	if disputed == r.disputed[p] {
		return
	}
	if r.disputed[p] = disputed; disputed.Len() == 0 {
		delete(r.disputed, p)
	}
	if r.OnConflict != nil {
		r.OnConflict(p, disputed)
	}
}
