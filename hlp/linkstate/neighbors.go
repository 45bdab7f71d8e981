package linkstate

import (
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

type neighbor struct {
	asn      hlp.ASN
	relation hlp.Relation // zero while the session is down
	cost     hlp.Cost
	backup   bool
	except   hlp.Path
	side     hlp.Relation // the side for which its copies count; a peer's count for neither
	copies   int
}

// SetNeighbor notes that a session is up, or has changed. The zero Adjacency says that it is down.
func (b *Base) SetNeighbor(session hlp.Session, adj hlp.Adjacency) {
	n := b.neighbors.At(b.neighbors.Ensure(session))
	n.asn, n.relation, n.cost, n.backup, n.except = adj.ASN, adj.Relation, adj.Cost, adj.Backup, adj.Except
	b.neighborsChanged = true
}

// Flush withdraws all the copies of one neighbor.
func (b *Base) Flush(session hlp.Session) {
	from := b.neighbors.Ensure(session)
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
	providers = slices.Compact(providers)
	if !slices.Equal(providers, b.providers) {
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
