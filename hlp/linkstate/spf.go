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
// cheapest provider. Nobody goes down and then up.

// An ancestor is an AS that we reach going up, or ourselves.
type ancestor struct {
	at        flat.Slot
	providers []uplink
	cost      hlp.Cost // to the destination in hand
}

type uplink struct {
	ancestor int
	cost     hlp.Cost
}

type offer struct {
	via  hlp.ASN
	cost hlp.Cost
}

type spfScratch struct {
	visited, queue []flat.Slot
	offers         []offer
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
				providers = append(providers, uplink{i, l.lsa.Cost})
			}
		}
		listed[at] = len(b.ancestors)
		b.ancestors = append(b.ancestors, ancestor{at: at, providers: providers})
	}
	climb(b.self)
}

func (b *Base) routes(region []flat.Slot) []Reach {
	routes := make([]Reach, 0, len(region))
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
		routes = append(routes, Reach{b.ases.Key(at), b.has(at, inCone), offers})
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
			s.offers = append(s.offers, offer{b.ases.Key(at), a.down})
		}
	}
	b.costAncestors()
	for _, up := range b.ancestors[len(b.ancestors)-1].providers {
		if provider := &b.ancestors[up.ancestor]; provider.cost != hlp.Infinite {
			s.offers = append(s.offers, offer{b.ases.Key(provider.at), provider.cost})
		}
	}
	for _, at := range s.visited {
		b.ases.At(at).is &^= isVisited
	}

	slices.SortFunc(s.offers, func(x, y offer) int { return cmp.Compare(x.via, y.via) })
	s.packed = s.packed[:0]
	for _, o := range s.offers {
		s.packed = hlp.AppendOffer(s.packed, o.via, o.cost)
	}
	return s.packed
}

// climbFrom visits every AS that has the destination in its cone, and gives it its cost down to there.
func (b *Base) climbFrom(destination flat.Slot) {
	s := &b.scratch
	s.visited, s.queue = s.visited[:0], s.queue[:0]
	relax := func(at flat.Slot, cost hlp.Cost) {
		a := b.ases.At(at)
		if !a.has(isVisited) {
			a.is |= isVisited
			s.visited = append(s.visited, at)
		} else if cost >= a.down {
			return
		}
		a.down = cost
		s.queue = append(s.queue, at)
	}
	relax(destination, 0)
	for i := 0; i < len(s.queue); i++ {
		below := b.ases.At(s.queue[i]).down
		for l := range b.linksAbove(s.queue[i]) {
			if l.listed && l.lsa.Up() {
				relax(l.provider, below.Plus(l.lsa.Cost))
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
			this.cost = min(this.cost, b.ancestors[up.ancestor].cost.Plus(up.cost))
		}
	}
}
