package decision

import (
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/hlp"
)

// An Advert is the route that we use for a prefix, ready to be exported. The zero Advert stands for none.
type Advert struct {
	Attributes wire.Attributes `json:"attributes"`    // after import policy, and without our own AS
	From       netip.Addr      `json:"from,omitzero"` // the neighbor; unset for a prefix of our own
	Via        hlp.ASN         `json:"via,omitzero"`
	Kind       hlp.Relation    `json:"kind"`                // whether it is a customer, peer or provider route
	LocalPref  uint32          `json:"local_pref,omitzero"` // for internal neighbors

	HLP             bool `json:"hlp,omitzero"`               // its path is rebuilt from an HLP route
	Internal        bool `json:"internal,omitzero"`          // it leaves our AS at another router
	OnlyToCustomers bool `json:"only_to_customers,omitzero"` // it is to be marked so on Via's behalf, unless it is already
	Indirect        bool `json:"indirect_peering,omitzero"`
	Sibling         bool `json:"sibling,omitzero"`
}

var ownAdvert = Advert{Attributes: wire.Values{}.Pack(), Kind: hlp.Customer, LocalPref: localPref(&hlp.Route{})}

// islandAdvert describes an HLP route. For a customer route, link state gives every AS of the path.
// Any other lacks what the FPV omits.
func (e *Engine) islandAdvert(origin hlp.ASN, c *hlp.Choice) Advert {
	if e.built.origin == origin && e.built.choice == *c {
		return e.built.Advert
	}
	path := slices.Concat([]hlp.ASN{c.Via}, c.Trail.ASes(), c.Path.ASes())
	if origin != hlp.Outside {
		path = append(path, origin)
	}
	// A stale FPV may name us, which would make internal neighbors take the route for a loop.
	path = slices.Compact(slices.DeleteFunc(path, func(as hlp.ASN) bool { return as == e.config.Self }))
	e.built.origin, e.built.choice = origin, *c
	e.built.Advert = Advert{
		Attributes: wire.Values{Path: wire.Sequence(path...), Communities: c.Marks.Get().Communities}.Pack(),
		From:       c.Address(), Via: c.Via, Kind: c.Tag.Kind(), LocalPref: localPref(&c.Route),
		HLP: true, Internal: c.Remote(), OnlyToCustomers: c.Tag.Kind() != hlp.Customer,
	}
	for _, n := range e.config.Neighbors {
		if n.Address == c.Neighbor {
			e.built.Indirect, e.built.Sibling = n.Indirect, n.Sibling && c.Regular()
		}
	}
	return e.built.Advert
}
