package route

import (
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/routing"
)

// An Advert is what we have to say of a prefix. The zero Advert stands for none.
type Advert struct {
	Offer
	Views routing.List[View] `json:"views,omitzero"`
}

// A View is what a neighbor AS is offered instead, because of its own ranking.
type View struct {
	For routing.ASN `json:"for"`
	Offer
}

// An Offer is a route that we use, ready to be exported.
type Offer struct {
	Attributes wire.Attributes  `json:"attributes"`    // after import policy, and without our own AS
	From       netip.Addr       `json:"from,omitzero"` // the neighbor; unset for a prefix of our own
	Via        routing.ASN      `json:"via,omitzero"`
	Kind       routing.Relation `json:"kind"`                // whether it is a customer, peer or provider route
	LocalPref  uint32           `json:"local_pref,omitzero"` // for internal neighbors
	Others     routing.Path     `json:"other_ases,omitzero"` // on the routes that share its traffic, and not on its own

	HLP             bool `json:"hlp,omitzero"`               // its path is rebuilt from an HLP route
	Internal        bool `json:"internal,omitzero"`          // it leaves our AS at another router
	OnlyToCustomers bool `json:"only_to_customers,omitzero"` // it is to be marked so on Via's behalf, unless it is already
	Indirect        bool `json:"indirect_peering,omitzero"`
	Sibling         bool `json:"sibling,omitzero"`
	Inside          bool `json:"inside,omitzero"`      // it is one of our AS's own routes, and not for other ASes
	FromClient      bool `json:"from_client,omitzero"` // of our route reflection
}

// Originated returns the advert for a prefix of our own.
func (p *Policy) Originated() Advert {
	return Advert{Offer: Offer{Attributes: noAttributes, Kind: routing.Customer, LocalPref: p.LocalPrefs.Of(FromCustomer, routing.Customer)}}
}

var noAttributes = wire.Values{}.Pack()

// offerFor returns the view of a neighbor AS, or else the route that we use ourselves.
func (ad *Advert) offerFor(neighbor routing.ASN) *Offer {
	if v, own := ad.Views.Find(func(v View) bool { return v.For == neighbor }); own {
		return new(v.Offer)
	}
	return &ad.Offer
}

// IsTransit reports whether an advert holds only routes of our peers and providers. It is of no use to a group
// unless that [Exporter.GetsTransit]. A sibling's route may be its customer's, and one from inside our own, so those do not count.
func IsTransit(ad *Advert) bool {
	transit := func(o *Offer) bool { return o.Kind != routing.Customer && !o.Sibling && !o.Inside }
	_, mixed := ad.Views.Find(func(v View) bool { return !transit(&v.Offer) })
	return transit(&ad.Offer) && !mixed
}

// Summary returns what goes into an Offer's Others, given the ASes of the routes that share its traffic.
func Summary(o *Offer, ases []routing.ASN) routing.Path {
	slices.Sort(ases)
	return routing.PathOf(slices.DeleteFunc(slices.Compact(ases), o.Attributes.PathContains)...)
}

// GoesAsFar reports whether a route may be passed on wherever another of the same kind is.
func GoesAsFar(o, other *Offer) bool {
	marked := func(o *Offer) bool { return o.Attributes.OTC() != 0 && (o.Kind == routing.Customer || o.Sibling) }
	return (o.Indirect || !other.Indirect) && (o.Sibling || !other.Sibling) &&
		(marked(other) || !marked(o)) && (staysInAS(other.Attributes) || !staysInAS(o.Attributes))
}

var noExportSubconfed = routing.Community{Parts: [3]uint32{0xffff, 0xff03}}

func staysInAS(a wire.Attributes) bool {
	return a.HasCommunity(routing.NoAdvertise) || a.HasCommunity(routing.NoExport) || a.HasCommunity(noExportSubconfed)
}
