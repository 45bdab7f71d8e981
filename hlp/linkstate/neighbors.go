package linkstate

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

type neighbor struct {
	asn      hlp.ASN
	relation hlp.Relation // zero while the session is down
	cost     hlp.Cost
	side     hlp.Relation // the side for which its copies count; a peer's count for neither
	copies   int
}

// SetNeighbor notes that a session is up, or has changed. The zero Adjacency says that it is down.
func (b *Base) SetNeighbor(addr netip.Addr, adj hlp.Adjacency) {
	n := b.neighbors.At(b.neighbors.Ensure(addr))
	n.asn, n.relation, n.cost = adj.ASN, adj.Relation, adj.Cost
	b.neighborsChanged = true
}

// Flush withdraws all the copies of one neighbor.
func (b *Base) Flush(addr netip.Addr) {
	from := b.neighbors.Ensure(addr)
	b.eachCopyFrom(from, func(l *link, customer flat.Slot) {
		b.store(from, hlp.Link{Provider: b.ases.Key(l.provider), Customer: b.ases.Key(customer)}, hlp.LSA{})
	})
}

func (b *Base) eachCopyFrom(from flat.Slot, visit func(l *link, customer flat.Slot)) {
	if b.neighbors.At(from).copies == 0 {
		return
	}
	for customer := range b.ases.All() {
		for l := range b.linksAbove(customer) {
			if b.copies.Find(l.copies, func(c *lsaCopy) bool { return c.from == from }) != nil {
				visit(l, customer)
			}
		}
	}
}

func (b *Base) listProviders() {
	var providers []hlp.ASN
	for _, n := range b.neighbors.All() {
		if n.relation == hlp.Provider {
			providers = append(providers, n.asn)
		}
	}
	slices.Sort(providers)
	if providers = slices.Compact(providers); !slices.Equal(providers, b.providers) {
		b.providers = providers
		b.markStale(b.self)
	}
}

// assignSides decides whose copies count, and reconsiders the links of those for whom that changed.
func (b *Base) assignSides() {
	for at, n := range b.neighbors.All() {
		side := n.relation
		if _, suspended := b.cycles[n.asn]; suspended {
			side = 0
		}
		if side != n.side && at != b.ourselves {
			n.side = side
			b.eachCopyFrom(at, func(_ *link, customer flat.Slot) { b.markStale(customer) })
		}
	}
}

// originate brings our own LSAs in line with our customers' sessions. Parallel sessions make one link
// at the least of their costs, so losing one of equals is no news. A lost link is announced as down,
// which lets the first copy to arrive anywhere overrule the older ones.
func (b *Base) originate(now time.Time) {
	costs := map[hlp.ASN]hlp.Cost{}
	var customers []hlp.ASN
	for at := range b.customers.All(b.ases.At(b.self).customers) {
		customers = append(customers, b.ases.Key(*at))
		costs[b.ases.Key(*at)] = hlp.Infinite
	}
	for at, n := range b.neighbors.All() {
		if n.side != hlp.Customer || at == b.ourselves {
			continue
		}
		cost, known := costs[n.asn]
		if !known {
			customers = append(customers, n.asn)
			cost = hlp.Infinite
		}
		costs[n.asn] = min(cost, n.cost)
	}

	for _, customer := range customers {
		var old hlp.LSA
		if l := b.findLink(b.self, b.ases.Ensure(customer)); l != nil {
			old = b.newest(l, hlp.Customer)
		}
		if cost := costs[customer]; old.Cost != cost || old.Scope != b.scope {
			lsa := hlp.LSA{Sequence: old.Sequence.Next(now), Cost: cost, Scope: b.scope}
			b.store(b.ourselves, hlp.Link{Provider: b.asn, Customer: customer}, lsa)
		}
	}
}
