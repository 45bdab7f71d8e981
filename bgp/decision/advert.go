package decision

import (
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/hlp"
)

// An Advert is what we have to say of a prefix. The zero Advert stands for none.
type Advert struct {
	Offer
	Views hlp.List[View] `json:"views,omitzero"`
}

// A View is what a neighbor AS is offered instead, because of its own ranking.
type View struct {
	For hlp.ASN `json:"for"`
	Offer
}

// An Offer is a route that we use, ready to be exported.
type Offer struct {
	Attributes wire.Attributes `json:"attributes"`    // after import policy, and without our own AS
	From       netip.Addr      `json:"from,omitzero"` // the neighbor; unset for a prefix of our own
	Via        hlp.ASN         `json:"via,omitzero"`
	Kind       hlp.Relation    `json:"kind"`                // whether it is a customer, peer or provider route
	LocalPref  uint32          `json:"local_pref,omitzero"` // for internal neighbors
	Others     hlp.Path        `json:"other_ases,omitzero"` // on the routes that share its traffic, and not on its own

	HLP             bool `json:"hlp,omitzero"`               // its path is rebuilt from an HLP route
	Internal        bool `json:"internal,omitzero"`          // it leaves our AS at another router
	OnlyToCustomers bool `json:"only_to_customers,omitzero"` // it is to be marked so on Via's behalf, unless it is already
	Indirect        bool `json:"indirect_peering,omitzero"`
	Sibling         bool `json:"sibling,omitzero"`
}

var ownAdvert = Advert{Offer: Offer{Attributes: wire.Values{}.Pack(), Kind: hlp.Customer, LocalPref: localPref(&hlp.Route{})}}

func (ad *Advert) offerFor(neighbor hlp.ASN) *Offer {
	if v, own := ad.Views.Find(func(v View) bool { return v.For == neighbor }); own {
		return new(v.Offer)
	}
	return &ad.Offer
}

// summarize notes the ASes of the routes that share the traffic.
func (o *Offer) summarize(ases []hlp.ASN) {
	slices.Sort(ases)
	o.Others = hlp.PathOf(slices.DeleteFunc(slices.Compact(ases), o.Attributes.PathContains)...)
}

// islandAdvert describes an HLP choice.
func (e *Engine) islandAdvert(origin hlp.ASN, c *hlp.Choice) Advert {
	if e.built.origin == origin && e.built.choice == *c {
		return e.built.Advert
	}
	ad := Advert{Offer: e.islandOffer(origin, &c.Route, c.Trail)}
	ad.summarize(slices.DeleteFunc(c.Others.ASes(), e.isSelf))
	var views []View
	for v := range c.Views.All() {
		views = append(views, View{v.For, e.islandOffer(origin, &v.Route, v.Trail)})
	}
	ad.Views = hlp.ListOf(views...)
	e.built.origin, e.built.choice, e.built.Advert = origin, *c, ad
	return ad
}

func (e *Engine) isSelf(as hlp.ASN) bool { return as == e.config.Self }

// islandOffer describes an HLP route. For a customer route, link state gives every AS of the path.
// Any other lacks what the FPV omits.
func (e *Engine) islandOffer(origin hlp.ASN, r *hlp.Route, trail hlp.Path) Offer {
	path := slices.Concat([]hlp.ASN{r.Via}, trail.ASes(), r.Path.ASes())
	if origin != hlp.Outside {
		path = append(path, origin)
	}
	// A stale FPV may name us, which would make internal neighbors take the route for a loop.
	v := wire.Values{Path: wire.Sequence(slices.Compact(slices.DeleteFunc(path, e.isSelf))...), Communities: r.Marks.Get().Communities}
	if r.BackupLevel > 0 {
		v.Communities = e.config.Policy.Decision.AsBackup(v.Communities)
	}
	o := Offer{
		Attributes: v.Pack(), From: r.Address(), Via: r.Via, Kind: r.Tag.Kind(), LocalPref: localPref(r),
		HLP: true, Internal: r.Remote(), OnlyToCustomers: r.Tag.Kind() != hlp.Customer,
	}
	for _, n := range e.config.Neighbors {
		if n.Address == r.Neighbor {
			o.Indirect, o.Sibling = n.Indirect, n.Sibling && r.Regular()
		}
	}
	return o
}
