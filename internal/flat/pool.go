package flat

import (
	"hash/maphash"
	"slices"
)

// A Ref names a value in a Pool. Equal values have equal Refs, and the zero Ref names nothing.
type Ref uint32

// A Pool keeps one copy of each distinct value for as long as somebody refers to it.
// The zero Pool is ready to use.
//
// It is a hash table of its own, because a Go map from values to Refs would hold each value a second time.
type Pool[V comparable] struct {
	values  []pooled[V]
	buckets []Ref // each starts a chain; their number is a power of two
	free    Ref   // starts the chain of unused places
	last    Ref   // rows come in runs of one value, so this saves most look-ups
}

type pooled[V comparable] struct {
	value       V
	users, hash uint32
	next        Ref
}

// seed is random, so that a neighbor cannot choose values that share a chain.
var seed = maphash.MakeSeed()

func (p *Pool[V]) at(r Ref) *pooled[V] { return &p.values[r-1] }

func (p *Pool[V]) bucket(hash uint32) *Ref { return &p.buckets[int(hash)&(len(p.buckets)-1)] }

// Acquire returns the Ref of v, which stays valid until it is released.
func (p *Pool[V]) Acquire(v V) Ref {
	if p.last == 0 || p.at(p.last).value != v {
		p.last = p.ensure(v)
	}
	p.at(p.last).users++
	return p.last
}

func (p *Pool[V]) ensure(v V) Ref {
	if p.free == 0 && len(p.values) == len(p.buckets) {
		p.grow()
	}
	hash := uint32(maphash.Comparable(seed, v))
	for r := *p.bucket(hash); r != 0; r = p.at(r).next {
		if slot := p.at(r); slot.hash == hash && slot.value == v {
			return r
		}
	}
	if p.free == 0 {
		p.values = append(p.values, pooled[V]{})
		p.free = Ref(len(p.values))
	}
	r := p.free
	p.free, *p.at(r) = p.at(r).next, pooled[V]{value: v, hash: hash}
	p.link(r)
	return r
}

func (p *Pool[V]) link(r Ref) {
	first := p.bucket(p.at(r).hash)
	p.at(r).next, *first = *first, r
}

// grow doubles the buckets. No place may be unused.
func (p *Pool[V]) grow() {
	p.buckets = make([]Ref, max(2*len(p.buckets), 1))
	for i := range p.values {
		p.link(Ref(i + 1))
	}
}

// Release gives up one use of r. Releasing the zero Ref does nothing.
func (p *Pool[V]) Release(r Ref) {
	if r == 0 {
		return
	}
	slot := p.at(r)
	slot.users--
	if slot.users > 0 {
		return
	}
	link := p.bucket(slot.hash)
	for *link != r {
		link = &p.at(*link).next
	}
	*link, *slot = slot.next, pooled[V]{next: p.free}
	p.free, p.last = r, 0
}

// Replace makes *r refer to v, and reports whether that is a change.
func (p *Pool[V]) Replace(r *Ref, v V) bool {
	old := *r
	*r = p.Acquire(v)
	p.Release(old)
	return *r != old
}

// Value returns what r names; for the zero Ref that is the zero value.
func (p *Pool[V]) Value(r Ref) (v V) {
	if r != 0 {
		v = p.at(r).value
	}
	return v
}

func (p *Pool[V]) clone() Pool[V] {
	return Pool[V]{values: slices.Clone(p.values), buckets: slices.Clone(p.buckets), free: p.free}
}
