package speaker

import (
	"iter"
	"net/netip"

	"hlpr/internal/bgp/route"
	"hlpr/internal/flat"
)

// adverts is what we have to say, before export policy. Our own and our customers' routes are kept apart from
// the others, since they are few, and are all that most peers can get.
type adverts struct {
	customers, transit *flat.Map[netip.Prefix, route.Advert]
	complete           bool
}

// An advertRef names an advert until the next change. The zero advertRef names none.
type advertRef struct {
	flat.Ref
	customers bool
}

func newAdverts() adverts {
	return adverts{customers: flat.NewMap[netip.Prefix, route.Advert](), transit: flat.NewMap[netip.Prefix, route.Advert]()}
}

func (a *adverts) len() int { return a.customers.Len() + a.transit.Len() }

func (a *adverts) find(p netip.Prefix) advertRef {
	if r := a.customers.Ref(p); r != 0 {
		return advertRef{r, true}
	}
	return advertRef{Ref: a.transit.Ref(p)}
}

func (a *adverts) value(r advertRef) route.Advert {
	if r.customers {
		return a.customers.Value(r.Ref)
	}
	return a.transit.Value(r.Ref)
}

// set reports whether the advert is a change, and whether one to our customers' routes.
func (a *adverts) set(p netip.Prefix, ad *route.Advert) (changed, ofCustomers bool) {
	if !route.IsTransit(ad) {
		a.transit.Delete(p)
		return a.customers.Set(p, *ad), true
	}
	ofCustomers = a.customers.Delete(p)
	if ad.Attributes.IsZero() && ad.Views.IsZero() {
		return a.transit.Delete(p) || ofCustomers, ofCustomers
	}
	return a.transit.Set(p, *ad), ofCustomers
}

// SetAdvert notes what we have to say of a prefix. The zero Advert says that there is nothing.
func (s *Speaker) SetAdvert(p netip.Prefix, ad route.Advert) {
	changed, ofCustomers := s.adverts.set(p, &ad)
	if !changed {
		return
	}
	for _, g := range s.groups.withTransit {
		s.touch(g, p)
	}
	if ofCustomers {
		for _, g := range s.groups.withoutTransit {
			s.touch(g, p)
		}
	}
}

// CompleteAdverts says that there has been a whole table of them. No End-of-RIB goes out before.
func (s *Speaker) CompleteAdverts() {
	if !s.adverts.complete {
		s.adverts.complete = true
		s.wakeSessions()
	}
}

// Adverts yields the routes before export policy. They may be changed meanwhile.
func (s *Speaker) Adverts() iter.Seq2[netip.Prefix, route.Advert] {
	return func(yield func(netip.Prefix, route.Advert) bool) {
		for _, table := range []*flat.Map[netip.Prefix, route.Advert]{s.adverts.customers, s.adverts.transit} {
			for p, ad := range table.All() {
				if !yield(p, ad) {
					return
				}
			}
		}
	}
}
