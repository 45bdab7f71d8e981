package flat

import "iter"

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
	r := m.pool.Acquire(v)
	old, _ := m.index.Set(k, r)
	m.pool.Release(old)
	return r != old
}

// Swap is Set that also returns what was there.
func (m *Map[K, V]) Swap(k K, v V) (old V, existed, changed bool) {
	r := m.pool.Acquire(v)
	was, existed := m.index.Set(k, r)
	old = m.pool.Value(was)
	m.pool.Release(was)
	return old, existed, r != was
}

// Delete removes k, and reports whether it was there.
func (m *Map[K, V]) Delete(k K) bool {
	r, existed := m.index.Delete(k)
	m.pool.Release(r)
	return existed
}

// Ref returns a number that two keys share just if they have equal values now; zero if k has none.
func (m *Map[K, V]) Ref(k K) Ref {
	r, _ := m.index.Get(k)
	return r
}

// Value returns the value that a Ref names.
func (m *Map[K, V]) Value(r Ref) V { return m.pool.Value(r) }

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return m.index.Len() }

// All yields the rows in no particular order. The Map may be changed meanwhile.
func (m *Map[K, V]) All() iter.Seq2[K, V] { return m.withValues(m.index.All()) }

// Part yields the rows of one part, such as one neighbor's. See [Index].
func (m *Map[K, V]) Part(k K) iter.Seq2[K, V] { return m.withValues(m.index.Part(k)) }

// Parts yields a key that names each part.
func (m *Map[K, V]) Parts() iter.Seq[K] { return m.index.Parts() }

func (m *Map[K, V]) withValues(rows iter.Seq2[K, Ref]) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for k, r := range rows {
			if !yield(k, m.pool.Value(r)) {
				return
			}
		}
	}
}

// Grouped lists the keys, those with equal values next to each other.
// The order of prefixes depends only on the calls made so far.
func (m *Map[K, V]) Grouped() *Backlog[K] {
	starts := make([]int32, len(m.pool.values)+1)
	for i, v := range m.pool.values {
		starts[i+1] = starts[i] + int32(v.users)
	}
	keys := make([]K, m.Len())
	rows := m.index.All()
	if prefixes, ok := any(m.index).(*prefixIndex[Ref]); ok {
		rows = any(prefixes.ordered()).(iter.Seq2[K, Ref])
	}
	for k, r := range rows {
		keys[starts[r-1]] = k
		starts[r-1]++
	}
	list := &Backlog[K]{weedAt: 4 * len(keys)}
	for _, k := range keys {
		list.Push(k)
	}
	return list
}

// Clone returns a copy, which another goroutine may use.
func (m *Map[K, V]) Clone() *Map[K, V] {
	return &Map[K, V]{m.index.Clone(), m.pool.clone()}
}
