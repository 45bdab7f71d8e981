package flat

import "iter"

// A Slot is the place of a row in a Slab.
type Slot uint32

// A Slab keeps rows in one array, where they can be found by key or, faster, by slot.
// The zero Slab is ready to use. A pointer to a row is good until the next Ensure.
type Slab[K comparable, T any] struct {
	slots map[K]Slot
	rows  []slabRow[K, T]
	free  []Slot
}

type slabRow[K comparable, T any] struct {
	key   K
	used  bool
	value T
}

// Find returns the slot of k.
func (s *Slab[K, T]) Find(k K) (Slot, bool) {
	at, ok := s.slots[k]
	return at, ok
}

// Ensure returns the slot of k, adding a zero row if there is none.
func (s *Slab[K, T]) Ensure(k K) Slot {
	at, ok := s.slots[k]
	if ok {
		return at
	}
	if n := len(s.free); n > 0 {
		at, s.free = s.free[n-1], s.free[:n-1]
	} else {
		at, s.rows = Slot(len(s.rows)), append(s.rows, slabRow[K, T]{})
	}
	if s.slots == nil {
		s.slots = map[K]Slot{}
	}
	s.slots[k], s.rows[at] = at, slabRow[K, T]{key: k, used: true}
	return at
}

// At returns the row in a slot.
func (s *Slab[K, T]) At(at Slot) *T { return &s.rows[at].value }

// Key returns the key of the row in a slot.
func (s *Slab[K, T]) Key(at Slot) K { return s.rows[at].key }

// Free removes the row in a slot.
func (s *Slab[K, T]) Free(at Slot) {
	delete(s.slots, s.rows[at].key)
	s.rows[at] = slabRow[K, T]{}
	s.free = append(s.free, at)
}

// All yields the rows by slot, an order that depends only on the calls made so far.
func (s *Slab[K, T]) All() iter.Seq2[Slot, *T] {
	return func(yield func(Slot, *T) bool) {
		for at := range s.rows {
			if row := &s.rows[at]; row.used && !yield(Slot(at), &row.value) {
				return
			}
		}
	}
}
