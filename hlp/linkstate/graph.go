package linkstate

import (
	"iter"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// graph holds every link that any neighbor has mentioned, whether or not it is believed or in scope.
type graph struct {
	ases      flat.Slab[hlp.ASN, as]
	links     flat.Lists[link]
	customers flat.Lists[flat.Slot]
	copies    flat.Lists[lsaCopy]
}

type as struct {
	providers flat.List // in graph.links
	customers flat.List // in graph.customers
	down      hlp.Cost  // while SPF has visited this AS: the cost from here down to the destination
	next      flat.Slot // and the customer on that way
	is        property
}

type property uint8

const (
	inCone     property = 1 << iota // we reach it going down
	inScope                         // we reach it going up, then down
	isAncestor                      // we reach it going up
	isCustomer                      // we have a working link down to it
	isStale                         // it is in the region being reworked
	isVisited                       // by the SPF run in progress
	isBeyond                        // in that run, it has the destination in its cone, but only behind a link that SPF may not take
)

func (a *as) has(p property) bool { return a.is&p != 0 }

func (a *as) set(p property, holds bool) {
	a.is &^= p
	if holds {
		a.is |= p
	}
}

// A link hangs on its customer.
type link struct {
	lsa      hlp.LSA // the copy that we believe
	provider flat.Slot
	entry    flat.List // the part of the provider's customers that starts with ours
	copies   flat.List
	floodTo  hlp.Audience
	listed   bool // it is in scope
	renewed  bool // lsa has changed since it was last flooded
}

type lsaCopy struct {
	hlp.LSA
	from flat.Slot // in Base.neighbors
}

func (g *graph) linksAbove(customer flat.Slot) iter.Seq[*link] {
	return g.links.All(g.ases.At(customer).providers)
}

func (g *graph) findLink(provider, customer flat.Slot) *link {
	return g.links.Find(g.ases.At(customer).providers, func(l *link) bool { return l.provider == provider })
}

func (g *graph) addLink(provider, customer flat.Slot) *link {
	g.customers.Push(&g.ases.At(provider).customers, customer)
	return g.links.Push(&g.ases.At(customer).providers, link{provider: provider, entry: g.ases.At(provider).customers})
}

// removeLink does not search the provider's customers, which may be very many. Their first takes the vacant place.
func (g *graph) removeLink(provider, customer flat.Slot) {
	l, _ := g.links.Delete(&g.ases.At(customer).providers, func(l *link) bool { return l.provider == provider })
	if first := g.customers.Pop(&g.ases.At(provider).customers); first != customer {
		*g.customers.First(l.entry), g.findLink(provider, first).entry = first, l.entry
	}
}

func (g *graph) has(at flat.Slot, p property) bool { return g.ases.At(at).has(p) }

// spread works out anew, for the region, a property that roots have and pass down over usable links.
func (g *graph) spread(region []flat.Slot, p property, root func(flat.Slot) bool, usable func(*link) bool) {
	for _, at := range region {
		g.ases.At(at).is &^= p
	}
	var gained []flat.Slot
	for _, at := range region {
		if root(at) || g.links.Find(g.ases.At(at).providers, func(l *link) bool { return g.has(l.provider, p) && usable(l) }) != nil {
			g.ases.At(at).is |= p
			gained = append(gained, at)
		}
	}
	for ; len(gained) > 0; gained = gained[1:] {
		for customer := range g.customers.All(g.ases.At(gained[0]).customers) {
			if !g.has(*customer, p) && usable(g.findLink(gained[0], *customer)) {
				g.ases.At(*customer).is |= p
				gained = append(gained, *customer)
			}
		}
	}
}

// store replaces one neighbor's copy of an LSA.
func (b *Base) store(from flat.Slot, name hlp.Link, lsa hlp.LSA) {
	provider, customer := b.ases.Ensure(name.Provider), b.ases.Ensure(name.Customer)
	l := b.findLink(provider, customer)
	if l == nil {
		l = b.addLink(provider, customer)
	}
	n := b.neighbors.At(from)
	before := b.newest(l, n.side)
	if _, found := b.copies.Delete(&l.copies, func(c *lsaCopy) bool { return c.from == from }); found {
		n.copies--
	}
	if lsa != (hlp.LSA{}) {
		b.copies.Push(&l.copies, lsaCopy{lsa, from})
		n.copies++
	}
	if l.copies == 0 || b.newest(l, n.side) != before {
		b.markStale(customer)
	}
	b.heard = true
}

// newest returns the best copy that came from one side: from our customers, or from our providers.
func (b *Base) newest(l *link, side hlp.Relation) (best hlp.LSA) {
	for c := range b.copies.All(l.copies) {
		newer := c.Sequence > best.Sequence || c.Sequence == best.Sequence && c.Cost > best.Cost
		if newer && b.neighbors.At(c.from).side == side {
			best = c.LSA
		}
	}
	return best
}

func (b *Base) markStale(at flat.Slot) {
	if a := b.ases.At(at); !a.has(isStale) {
		a.is |= isStale
		b.stale = append(b.stale, at)
	}
}

// staleRegion returns the stale ASes and all below them. Nothing else depends on the changed links,
// unless one of those is on our way up.
func (b *Base) staleRegion() []flat.Slot {
	for i := 0; i < len(b.stale); i++ {
		for customer := range b.customers.All(b.ases.At(b.stale[i]).customers) {
			b.markStale(*customer)
		}
	}
	return b.stale
}

func (b *Base) everything() []flat.Slot {
	for at := range b.ases.All() {
		b.markStale(at)
	}
	return b.stale
}

// prune closes the region, dropping the links that nobody mentions and the ASes left without a link.
func (b *Base) prune(region []flat.Slot) {
	b.stale = nil
	var loose []flat.Slot
	for _, at := range region {
		b.ases.At(at).is &^= isStale
		for l := range b.linksAbove(at) {
			if l.copies == 0 {
				loose = append(loose, l.provider, at)
				b.removeLink(l.provider, at)
			}
		}
	}
	for _, at := range loose {
		a := b.ases.At(at)
		_, alive := b.ases.Find(b.ases.Key(at)) // it may be listed twice
		if alive && a.providers == 0 && a.customers == 0 && at != b.self {
			b.ases.Free(at)
		}
	}
}
