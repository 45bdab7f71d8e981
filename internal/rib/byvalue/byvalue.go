// Package byvalue finds the prefixes of a table that have some values, at a cost that follows their number.
//
// A forwarding table has few distinct values, and most of its rows share a handful. So an [Index] lists the prefixes of
// each rare value, and finds those of a common one by walking the table, which then costs no more than reworking them.
// That takes next to no memory for a full table from a few neighbors.
//
// The package imports only flat, and does no I/O.
package byvalue

import (
	"iter"
	"net/netip"

	"hlpr/internal/flat"
)

const (
	// A value is common if it has more than leastCommon rows, and more than one in commonShare.
	leastCommon = 4096
	commonShare = 32

	// rowsPerStep bounds one step of a walk.
	rowsPerStep = 1 << 16
)

// Rows is the table that an Index is of. It may change while All is yielding.
type Rows[V comparable] interface {
	Get(netip.Prefix) (V, bool)
	All() iter.Seq2[netip.Prefix, V]
	Len() int
}

// An Index knows which values a table has, and hands out the prefixes of those that are marked.
type Index[V comparable] struct {
	rows    Rows[V]
	classes map[V]*class[V]
	recent  [2]*class[V] // rows come in runs, each from one value to another

	marked   []*class[V]
	unlisted []*class[V]             // marked, and waiting for the next walk
	step     func() (struct{}, bool) // of the walk that is under way
	found    flat.Sweep
}

// A class is the rows that have one value.
type class[V comparable] struct {
	value V
	size  int

	list     flat.Sweep // it may have repeats, and prefixes that have left
	listing  bool       // prefixes that join go on the list
	complete bool       // and none is missing from it

	marked, sought bool
}

// New returns the Index of an empty table. Each change in the table must be followed by a call of Move.
func New[V comparable](rows Rows[V]) *Index[V] {
	return &Index[V]{rows: rows, classes: map[V]*class[V]{}}
}

func (x *Index[V]) class(v V) *class[V] {
	for _, c := range x.recent {
		if c != nil && c.size > 0 && c.value == v {
			return c
		}
	}
	c := x.classes[v]
	if c != nil {
		x.recent = [...]*class[V]{c, x.recent[0]}
	}
	return c
}

func (x *Index[V]) rare(c *class[V]) bool {
	return c.size <= max(leastCommon, x.rows.Len()/commonShare)
}

// Move notes that a prefix has gone from one value to another; the zero value stands for no row.
// It reports whether the prefix is the first to have the one, and was the last to have the other.
func (x *Index[V]) Move(p netip.Prefix, from, to V) (first, last bool) {
	var none V
	if to != none {
		first = x.join(p, to)
	}
	if from != none {
		last = x.leave(from)
	}
	return first, last
}

func (x *Index[V]) join(p netip.Prefix, v V) (first bool) {
	c := x.class(v)
	if c == nil {
		c = &class[V]{value: v, listing: true, complete: true}
		x.classes[v] = c
	}
	c.size++
	switch {
	case !c.listing:
	case x.rare(c):
		c.list.Push(p)
		if c.list.Len() > 2*c.size+commonShare {
			x.weed(c, func(netip.Prefix) {})
		}
	default:
		c.list, c.listing, c.complete = flat.Sweep{}, false, false
	}
	return c.size == 1
}

func (x *Index[V]) leave(v V) (last bool) {
	c := x.class(v)
	c.size--
	if c.size == 0 {
		c.list = flat.Sweep{}
		delete(x.classes, v)
	}
	return c.size == 0
}

// weed takes off a list the prefixes that have left, and visits the others.
func (x *Index[V]) weed(c *class[V], visit func(netip.Prefix)) {
	old := c.list
	c.list = flat.Sweep{}
	for old.Len() > 0 {
		p := old.Pop()
		if v, _ := x.rows.Get(p); v == c.value {
			c.list.Push(p)
			visit(p)
		}
	}
}

// Count returns how many rows have a value.
func (x *Index[V]) Count(v V) int {
	if c := x.class(v); c != nil {
		return c.size
	}
	return 0
}

// Mark has Stale yield the prefixes whose values are concerned. It asks once about each distinct value.
func (x *Index[V]) Mark(concerned func(*V) bool) {
	for _, c := range x.classes {
		if !c.marked && concerned(&c.value) {
			c.marked = true
			x.marked = append(x.marked, c)
		}
	}
}

// HasStale reports whether Stale has more to do.
func (x *Index[V]) HasStale() bool {
	return x.found.Len()+len(x.marked)+len(x.unlisted) > 0 || x.step != nil
}

// Stale yields up to limit of the marked prefixes, those of rare values first. It may leave out one that has moved since.
// Its work is bounded, so it may yield none though some remain.
func (x *Index[V]) Stale(limit int) iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		x.find(limit)
		for ; limit > 0 && x.found.Len() > 0 && yield(x.found.Pop()); limit-- {
			continue
		}
	}
}

func (x *Index[V]) find(enough int) {
	for len(x.marked) > 0 && x.found.Len() < enough {
		c := x.marked[0]
		x.marked = x.marked[1:]
		if c.complete || c.size == 0 {
			c.marked = false
			x.weed(c, x.found.Push)
		} else {
			x.unlisted = append(x.unlisted, c)
		}
	}
	if x.found.Len() >= enough {
		return
	}
	if x.step == nil && len(x.unlisted) > 0 {
		x.step, _ = iter.Pull(x.walk)
	}
	if x.step == nil {
		return
	}
	if _, more := x.step(); !more {
		x.step = nil
	}
}

// walk goes through the table for the values without a list, and gives one to those that have become rare.
func (x *Index[V]) walk(pause func(struct{}) bool) {
	sought := x.unlisted
	x.unlisted = nil
	for _, c := range sought {
		c.marked, c.sought, c.listing = false, true, x.rare(c)
	}
	rows := 0
	for p, v := range x.rows.All() {
		if c := x.class(v); c != nil && c.sought {
			x.found.Push(p)
			if c.listing {
				c.list.Push(p)
			}
		}
		rows++
		if rows%rowsPerStep == 0 && !pause(struct{}{}) {
			return
		}
	}
	for _, c := range sought {
		c.sought, c.complete = false, c.listing
	}
}
