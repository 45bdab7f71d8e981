package border

import (
	"slices"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/bgp/route"
)

// islandAdvert describes an HLP choice in BGP's terms.
func (e *Engine) islandAdvert(origin hlp.ASN, c *hlp.Choice) route.Advert {
	if e.built.origin == origin && e.built.choice == *c {
		return e.built.Advert
	}
	ad := route.Advert{Offer: e.islandOffer(origin, &c.Route, c.Trail)}
	ad.Others = route.Summary(&ad.Offer, slices.DeleteFunc(c.Others.ASes(), e.isSelf))
	var views []route.View
	for v := range c.Views.All() {
		views = append(views, route.View{For: v.For, Offer: e.islandOffer(origin, &v.Route, v.Trail)})
	}
	ad.Views = hlp.ListOf(views...)
	e.built.origin, e.built.choice, e.built.Advert = origin, *c, ad
	return ad
}

func (e *Engine) isSelf(as hlp.ASN) bool { return as == e.policy.Self }

// islandOffer describes an HLP route. For a customer route, link state gives every AS of the path.
// Any other lacks what the FPV omits.
func (e *Engine) islandOffer(origin hlp.ASN, r *hlp.Route, trail hlp.Path) route.Offer {
	path := slices.Concat([]hlp.ASN{r.Via}, trail.ASes(), r.Path.ASes())
	if origin != hlp.Outside {
		path = append(path, origin)
	}
	// A stale FPV may name us, which would make internal neighbors take the route for a loop.
	v := wire.Values{Path: wire.Sequence(slices.Compact(slices.DeleteFunc(path, e.isSelf))...), Communities: r.Marks.Get().Communities}
	if r.BackupLevel > 0 {
		v.Communities = policy.Decision{BackupCommunity: e.policy.BackupCommunity}.AsBackup(v.Communities)
	}
	kind, marks := r.Tag.Kind(), e.marked[r.Neighbor]
	return route.Offer{
		Attributes: v.Pack(), From: r.Address(), Via: r.Via, Kind: kind, LocalPref: route.Plus(e.policy.LocalPrefs.Of(tierOf(r), kind), r.Preference),
		HLP: true, Internal: r.Remote(), OnlyToCustomers: kind != hlp.Customer, Indirect: marks.indirect, Sibling: marks.sibling && r.Regular(),
	}
}

// standings has the HLP standing that is like each tier.
var standings = [...]hlp.Standing{
	route.LastResort: hlp.Ordinary, route.CustomerLastResort: hlp.FromCustomer, route.Ordinary: hlp.Ordinary,
	route.Withdrawn: hlp.Withdrawn, route.Preferred: hlp.Preferred, route.FromCustomer: hlp.FromCustomer,
}

func tierOf(r *hlp.Route) route.Tier {
	switch {
	case r.BackupLevel > 0 && r.Tag.Kind() == hlp.Customer:
		return route.CustomerLastResort
	case r.BackupLevel > 0:
		return route.LastResort
	case r.Standing == hlp.FromCustomer:
		return route.FromCustomer
	case r.Standing == hlp.Preferred:
		return route.Preferred
	case r.Standing == hlp.Withdrawn:
		return route.Withdrawn
	}
	return route.Ordinary
}
