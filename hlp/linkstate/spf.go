package linkstate

import (
	"cmp"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// SPF runs per destination, from the destination upward. An AS has few ASes above it however large
// the hierarchy, so one run is short, there is no tree to store or repair, and a changed link costs
// one run for each AS below it.
//
// Policy decides the cost that each AS has: down its own cone where it can, else up through the
// cheapest provider. Nobody goes down and then up, nor down a link that excepts the destination.

// An ancestor is an AS that we reach going up, or ourselves.
type ancestor struct {
	at        flat.Slot
	providers []uplink
	cost      hlp.Cost // to the destination in hand
	next      int      // the provider on that way, if it leads up
}

type uplink struct {
	ancestor int
	cost     hlp.Cost // Infinite if the link carries no transit, and so serves only its own customer
}

type offer struct {
	via      hlp.ASN
	cost     hlp.Cost
	at       flat.Slot
	ancestor int
}

type spfScratch struct {
	visited, queue []flat.Slot
	barred         []flat.Slot // the providers of the links that the run may not take
	offers         []offer
	trail          []hlp.ASN
	packed         []byte
}

// findAncestors lists the ASes above us. A provider that floods by Cone gives its customers no link
// state, so the way up ends below it.
func (b *Base) findAncestors() {
	for _, old := range b.ancestors {
		b.ases.At(old.at).is &^= isAncestor
	}
	b.ancestors = nil
	listed := map[flat.Slot]int{}
	var climb func(flat.Slot)
	climb = func(at flat.Slot) {
		b.ases.At(at).is |= isAncestor
		var providers []uplink
		for l := range b.linksAbove(at) {
			if !l.lsa.Up() || l.lsa.Scope != hlp.Hierarchy {
				continue
			}
			if !b.ases.At(l.provider).has(isAncestor) {
				climb(l.provider)
			}
			if i, done := listed[l.provider]; done { // else the link closes a cycle, soon to be suspended
				up := uplink{i, l.lsa.Cost}
				if l.lsa.NoTransit {
					up.cost = hlp.Infinite
				}
				providers = append(providers, up)
			}
		}
		listed[at] = len(b.ancestors)
		b.ancestors = append(b.ancestors, ancestor{at: at, providers: providers})
	}
	climb(b.self)
}

func (b *Base) routes(region []flat.Slot) []Route {
	routes := make([]Route, 0, len(region))
	var offers hlp.Offers // neighboring destinations often have the same, and then share one string
	for _, at := range region {
		if at == b.self {
			continue
		}
		var packed []byte
		if b.has(at, inScope) {
			packed = b.spf(at)
		}
		_ = offers.UnmarshalBinary(packed) // AppendOffer made it
		routes = append(routes, Route{b.ases.Key(at), hlp.Reach{InCone: b.has(at, inCone), Offers: offers}})
	}
	return routes
}

// spf returns, in binary form, the offers of our customers and providers for one destination.
func (b *Base) spf(destination flat.Slot) []byte {
	s := &b.scratch
	b.climbFrom(destination)

	s.offers = s.offers[:0]
	for _, at := range s.visited {
		if a := b.ases.At(at); a.has(isCustomer) {
			s.offers = append(s.offers, offer{via: b.ases.Key(at), cost: a.down, at: at})
		}
	}
	b.offerBarred()
	b.costAncestors()
	for _, up := range b.ancestors[len(b.ancestors)-1].providers {
		if provider := &b.ancestors[up.ancestor]; provider.cost != hlp.Infinite {
			s.offers = append(s.offers, offer{b.ases.Key(provider.at), provider.cost, provider.at, up.ancestor})
		}
	}

	slices.SortFunc(s.offers, func(x, y offer) int { return cmp.Compare(x.via, y.via) })
	s.packed = s.packed[:0]
	for _, o := range s.offers {
		s.packed = hlp.AppendOffer(s.packed, o.via, o.cost, b.trail(o, destination)...)
	}
	for _, at := range s.visited {
		b.ases.At(at).is &^= isVisited
	}
	return s.packed
}

// offerBarred adds an offer of infinite cost for each customer that has the destination in its cone, and no way
// down that link state suggests. Only such a customer, or one with a finite offer, may send an FPV for it.
func (b *Base) offerBarred() {
	s := &b.scratch
	s.queue = s.queue[:0]
	for i := 0; i < len(s.barred); i++ {
		at := s.barred[i]
		a := b.ases.At(at)
		if a.has(isVisited | isBeyond) {
			continue
		}
		a.is, s.queue = a.is|isBeyond, append(s.queue, at)
		if a.has(isCustomer) {
			s.offers = append(s.offers, offer{via: b.ases.Key(at), cost: hlp.Infinite, at: at})
		}
		for l := range b.linksAbove(at) {
			if l.listed && l.lsa.Up() {
				s.barred = append(s.barred, l.provider)
			}
		}
	}
	for _, at := range s.queue {
		b.ases.At(at).is &^= isBeyond
	}
}

// trail retraces the run in progress, from an offer's neighbor to the destination. It leaves out both.
func (b *Base) trail(o offer, destination flat.Slot) []hlp.ASN {
	trail := b.scratch.trail[:0]
	for b.settings.Trails && o.cost != hlp.Infinite && o.at != destination && len(trail) < hlp.MaxPathLen {
		if a := b.ases.At(o.at); a.has(isVisited) {
			o.at = a.next
		} else {
			o.ancestor = b.ancestors[o.ancestor].next
			o.at = b.ancestors[o.ancestor].at
		}
		if o.at != destination {
			trail = append(trail, b.ases.Key(o.at))
		}
	}
	b.scratch.trail = trail
	return trail
}

// climbFrom visits every AS that has the destination in its cone, and gives it its cost down to there.
func (b *Base) climbFrom(destination flat.Slot) {
	s := &b.scratch
	s.visited, s.queue, s.barred = s.visited[:0], s.queue[:0], s.barred[:0]
	relax := func(at, next flat.Slot, cost hlp.Cost) {
		a := b.ases.At(at)
		if !a.has(isVisited) {
			a.is |= isVisited
			s.visited = append(s.visited, at)
		} else if cost >= a.down {
			if cost == a.down && b.ases.Key(next) < b.ases.Key(a.next) {
				a.next = next // as that AS breaks the tie itself
			}
			return
		}
		a.down, a.next = cost, next
		s.queue = append(s.queue, at)
	}
	relax(destination, destination, 0)
	for i := 0; i < len(s.queue); i++ {
		below := b.ases.At(s.queue[i]).down
		for l := range b.linksAbove(s.queue[i]) {
			if l.listed && l.lsa.LeadsTo(b.ases.Key(destination)) {
				relax(l.provider, s.queue[i], below.Plus(l.lsa.Cost))
			} else if l.listed && l.lsa.Up() {
				s.barred = append(s.barred, l.provider)
			}
		}
	}
}

// costAncestors gives each ancestor the cost of the route that it picks itself.
func (b *Base) costAncestors() {
	for i := range b.ancestors {
		this := &b.ancestors[i]
		if a := b.ases.At(this.at); a.has(isVisited) {
			this.cost = a.down
			continue
		}
		this.cost = hlp.Infinite
		for _, up := range this.providers {
			provider := &b.ancestors[up.ancestor]
			cost := provider.cost.Plus(up.cost)
			if cost < this.cost || cost == this.cost && b.ases.Key(provider.at) < b.ases.Key(b.ancestors[this.next].at) {
				this.cost, this.next = cost, up.ancestor
			}
		}
	}
}
