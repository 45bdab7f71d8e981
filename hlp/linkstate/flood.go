package linkstate

import (
	"iter"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// chooseLSAs decides which copy of each link in the region to believe.
// It reports whether that changed a link on our way up.
func (b *Base) chooseLSAs(region []flat.Slot) (wayUpChanged bool) {
	for _, at := range region {
		a := b.ases.At(at)
		for l := range b.linksAbove(at) {
			lsa := b.believed(l, at)
			if lsa == l.lsa {
				continue
			}
			l.lsa, l.renewed = lsa, true
			wayUpChanged = wayUpChanged || a.has(isAncestor)
			if l.provider == b.self {
				a.set(isCustomer, lsa.Up())
			}
		}
	}
	return wayUpChanged
}

func (b *Base) believed(l *link, customer flat.Slot) hlp.LSA {
	switch {
	case b.has(l.provider, inCone):
		return b.newest(l, hlp.Customer)
	case customer == b.self && !slices.Contains(b.providers, b.ases.Key(l.provider)):
		return hlp.LSA{} // we know of a lost session before its LSA comes round
	}
	return b.newest(l, hlp.Provider)
}

// findCone marks the ASes of the region that we reach going down, over links that customers vouch for.
func (b *Base) findCone(region []flat.Slot) {
	isSelf := func(at flat.Slot) bool { return at == b.self }
	b.spread(region, inCone, isSelf, func(l *link) bool { return b.newest(l, hlp.Customer).Up() })
}

// findScope marks the ASes of the region that are in our hierarchy: in our cone, or that of an ancestor.
func (b *Base) findScope(region []flat.Slot) {
	isAbove := func(at flat.Slot) bool { return b.has(at, isAncestor) }
	b.spread(region, inScope, isAbove, func(l *link) bool { return l.lsa.Up() })
}

// flood applies the flooding rule to the region: links in our cone go up, and under Hierarchy all
// links in scope go down. None goes to a peer.
func (b *Base) flood(region []flat.Slot) []Flood {
	var floods []Flood
	for _, at := range region {
		for l := range b.linksAbove(at) {
			listed := l.lsa != (hlp.LSA{}) && b.has(l.provider, inScope)
			var to hlp.Audience
			if listed && b.has(l.provider, inCone) {
				to |= hlp.Providers
			}
			if listed && b.scope() == hlp.Hierarchy {
				to |= hlp.Customers
			}
			affects := to ^ l.floodTo
			if l.renewed {
				affects |= to
			}
			changed := affects != 0 || listed != l.listed || listed && l.renewed
			l.floodTo, l.listed, l.renewed = to, listed, false
			if changed {
				name, flooded := b.entry(l, at)
				floods = append(floods, Flood{name, flooded, affects})
			}
		}
	}
	return floods
}

func (b *Base) entry(l *link, customer flat.Slot) (hlp.Link, hlp.FloodedLSA) {
	name := hlp.Link{Provider: b.ases.Key(l.provider), Customer: b.ases.Key(customer)}
	if !l.listed {
		return name, hlp.FloodedLSA{}
	}
	return name, hlp.FloodedLSA{LSA: l.lsa, To: l.floodTo}
}

// Link returns one of Links; the zero FloodedLSA if it is not among them.
func (b *Base) Link(name hlp.Link) (flooded hlp.FloodedLSA) {
	if customer, known := b.ases.Find(name.Customer); known {
		for l := range b.linksAbove(customer) {
			if b.ases.Key(l.provider) == name.Provider {
				_, flooded = b.entry(l, customer)
			}
		}
	}
	return flooded
}

// Links yields the links in scope, as of the last Settle.
func (b *Base) Links() iter.Seq2[hlp.Link, hlp.FloodedLSA] {
	return func(yield func(hlp.Link, hlp.FloodedLSA) bool) {
		for at := range b.ases.All() {
			for l := range b.linksAbove(at) {
				if l.listed && !yield(b.entry(l, at)) {
					return
				}
			}
		}
	}
}
