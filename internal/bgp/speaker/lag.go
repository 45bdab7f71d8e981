package speaker

import (
	"iter"
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/internal/flat"
)

// A lag is where a member differs from its group: the prefixes, each with what the member believes. So it is
// bounded by the table and by what the member has been sent, and a change that is undone in time is never sent.
// The zero lag is that of a member in step, and takes no memory.
type lag struct {
	believed *flat.Map[netip.Prefix, belief]
	order    *flat.Backlog[netip.Prefix] // it may have more prefixes than believed
}

// A belief is what a peer has been sent for a prefix. The zero belief is nothing.
type belief struct {
	attributes wire.Attributes
	unsure     bool // it may have any route, and has to be told in any case
}

func (l *lag) len() int {
	if l.believed == nil {
		return 0
	}
	return l.believed.Len()
}

func (l *lag) get(p netip.Prefix) (_ belief, listed bool) {
	if l.believed == nil {
		return belief{}, false
	}
	return l.believed.Get(p)
}

func (l *lag) all() iter.Seq2[netip.Prefix, belief] {
	if l.believed == nil {
		return func(func(netip.Prefix, belief) bool) {}
	}
	return l.believed.All()
}

func (l *lag) set(p netip.Prefix, b belief) {
	if l.believed == nil {
		l.believed, l.order = flat.NewMap[netip.Prefix, belief](), &flat.Backlog[netip.Prefix]{}
	}
	if _, listed, _ := l.believed.Swap(p, b); !listed {
		l.order.Push(p)
	}
}

// note records a change that the member has not been sent.
func (l *lag) note(p netip.Prefix, old, next wire.Attributes) {
	switch b, listed := l.get(p); {
	case !listed:
		l.set(p, belief{attributes: old})
	case b == belief{attributes: next}:
		l.believed.Delete(p)
		l.tidy()
	}
}

// pop removes the oldest prefix. The lag must not be empty.
func (l *lag) pop() netip.Prefix {
	for {
		if p := l.order.Pop(); l.believed.Delete(p) {
			l.tidy()
			return p
		}
	}
}

func (l *lag) tidy() {
	if l.believed.Len() == 0 {
		*l = lag{}
	} else if l.order.Len() > 2*l.believed.Len()+batchRows {
		l.order = l.believed.Grouped()
	}
}
