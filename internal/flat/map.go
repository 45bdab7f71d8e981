package flat

import (
	"iter"
	"slices"
)

// A Map is a map that stores each distinct value once.
type Map[K, V comparable] struct {
	index Index[K, Ref]
	pool  Pool[V]
}

// NewMap returns an empty Map.
func NewMap[K, V comparable]() *Map[K, V] {
	return &Map[K, V]{index: NewIndex[K, Ref]()}
}

// Get returns the value of k.
func (m *Map[K, V]) Get(k K) (V, bool) {
	r, ok := m.index.Get(k)
	return m.pool.Value(r), ok
}

// Set stores v under k, and reports whether that is a change.
func (m *Map[K, V]) Set(k K, v V) bool {
	r, _ := m.index.Get(k)
	if !m.pool.Replace(&r, v) {
		return false
	}
	m.index.Set(k, r)
	return true
}

// Delete removes k, and reports whether it was there.
func (m *Map[K, V]) Delete(k K) bool {
	r, ok := m.index.Get(k)
	if ok {
		m.index.Delete(k)
		m.pool.Release(r)
	}
	return ok
}

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return m.index.Len() }

// All yields the rows in no particular order. The Map may be changed meanwhile.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for k, r := range m.index.All() {
			if !yield(k, m.pool.Value(r)) {
				return
			}
		}
	}
}

// Grouped yields the keys, those with equal values next to each other. It sees the Map as it was at the start.
func (m *Map[K, V]) Grouped() iter.Seq[K] {
	starts := make([]int32, len(m.pool.values)+1)
	for i, v := range m.pool.values {
		starts[i+1] = starts[i] + int32(v.users)
	}
	keys := make([]K, m.Len())
	for k, r := range m.index.All() {
		keys[starts[r-1]] = k
		starts[r-1]++
	}
	return slices.Values(keys)
}
