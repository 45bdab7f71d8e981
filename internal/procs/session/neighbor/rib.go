package neighbor

import (
	"iter"
	"net/netip"

	"hlpr/internal/flat"
)

// A Table is where a speaker keeps rows that others read. The speaker has no second copy.
type Table[K, V comparable] interface {
	Get(K) (V, bool)
	Swap(K, V) (old V, existed bool)
	Delete(K)
	All() iter.Seq2[K, V]
	// Part and Parts are those of a [flat.Index].
	Part(K) iter.Seq2[K, V]
	Parts() iter.Seq[K]
}

// Put stores a row, or deletes it if its value is zero. It reports whether that is a change.
func Put[K, V comparable](t Table[K, V], k K, v V) (changed bool) {
	var zero V
	old, _ := t.Get(k)
	if v == zero {
		t.Delete(k)
	} else {
		t.Swap(k, v)
	}
	return old != v
}

// A Map is a Table that nobody follows.
type Map[K, V comparable] struct{ *flat.Map[K, V] }

// NewMap returns an empty Map.
func NewMap[K, V comparable]() Map[K, V] { return Map[K, V]{flat.NewMap[K, V]()} }

// Swap implements Table.
func (m Map[K, V]) Swap(k K, v V) (old V, existed bool) {
	old, existed, _ = m.Map.Swap(k, v)
	return old, existed
}

// Delete implements Table.
func (m Map[K, V]) Delete(k K) { m.Map.Delete(k) }

// A RIB is the Adj-RIBs-In of one kind of row.
type RIB[K, V comparable] struct {
	Table[K, V]
	// From returns the neighbor that a key belongs to.
	From func(K) netip.Addr
	// PartOf names the part of the table that has all of a neighbor's rows. It is nil if they can be in several.
	PartOf func(netip.Addr) K
	// Weigh is nil if the rows are counted elsewhere.
	Weigh func(K, V) (_ Measure, bytes int)
	// Changed may be nil.
	Changed func(K)

	// A row of an earlier session is in one of these, until it is said again or removed.
	stale, doomed keySets[K]
}

type keySets[K comparable] map[*State]flat.Index[K, flat.Ref]

func (s keySets[K]) add(n *State, k K) {
	if s[n] == nil {
		s[n] = flat.NewIndex[K, flat.Ref]()
	}
	s[n].Set(k, 0)
}

func (s keySets[K]) remove(n *State, k K) {
	if keys := s[n]; keys != nil {
		keys.Delete(k)
		if keys.Len() == 0 {
			delete(s, n)
		}
	}
}

func (s keySets[K]) of(n *State) iter.Seq2[K, flat.Ref] {
	if keys := s[n]; keys != nil {
		return keys.All()
	}
	return func(func(K, flat.Ref) bool) {}
}

// A table is a RIB of any type.
type table interface {
	markStale(*State)
	doomAll(*State)
	drain(n *State, most int) (removed int)
	shed(*State, Measure)
	restore(keeper func(netip.Addr) *State)
}

// Keep makes a RIB one of the set's.
func Keep[K, V comparable](s *Set, r RIB[K, V]) *RIB[K, V] {
	r.stale, r.doomed = keySets[K]{}, keySets[K]{}
	s.tables = append(s.tables, &r)
	return &r
}

// Of yields one neighbor's rows.
func (r *RIB[K, V]) Of(addr netip.Addr) iter.Seq2[K, V] {
	if r.PartOf != nil {
		return r.Part(r.PartOf(addr))
	}
	return func(yield func(K, V) bool) {
		for part := range r.Parts() {
			if r.From(part) != addr {
				continue
			}
			for k, v := range r.Part(part) {
				if !yield(k, v) {
					return
				}
			}
		}
	}
}

// Admit stores a row that the neighbor has just said or taken back, unless that takes it past a limit.
func (r *RIB[K, V]) Admit(n *State, k K, v V, present bool) {
	if !n.refused && !n.Spend(WorkOf(r.Store(n, k, v, present))) {
		r.remove(n, k) // in the same step, so no reader ever sees it
	}
}

// Store is Admit without the check. It returns the row's size.
func (r *RIB[K, V]) Store(n *State, k K, v V, present bool) (bytes int) {
	if len(r.stale)+len(r.doomed) > 0 {
		r.stale.remove(n, k)
		r.doomed.remove(n, k)
	}
	var old V
	var existed bool
	if present {
		old, existed = r.Swap(k, v)
		bytes = r.count(n, k, v, 1)
	} else {
		old, existed = r.Get(k)
		r.Delete(k)
	}
	if existed {
		r.count(n, k, old, -1)
	}
	if r.Changed != nil {
		r.Changed(k)
	}
	return bytes
}

func (r *RIB[K, V]) remove(n *State, k K) { r.Store(n, k, *new(V), false) }

func (r *RIB[K, V]) count(n *State, k K, v V, sign int64) (bytes int) {
	if r.Weigh == nil {
		return 0
	}
	m, bytes := r.Weigh(k, v)
	n.Used[m] += sign
	n.Used[Size] += sign * int64(bytes)
	return bytes
}

func (r *RIB[K, V]) markStale(n *State) {
	stale, doomed := flat.NewIndex[K, flat.Ref](), r.doomed[n]
	for k := range r.Of(n.Address) {
		stale.Set(k, 0)
	}
	if doomed != nil {
		for k := range doomed.All() {
			stale.Delete(k)
		}
	}
	if stale.Len() > 0 {
		r.stale[n] = stale
	}
}

func (r *RIB[K, V]) doomAll(n *State) {
	if stale := r.stale[n]; stale != nil && r.doomed[n] == nil {
		r.doomed[n] = stale
		delete(r.stale, n)
	}
	r.SweepIf(n, func(K) bool { return true })
}

// SweepIf gives up some of a neighbor's stale rows.
func (r *RIB[K, V]) SweepIf(n *State, goes func(K) bool) {
	for k := range r.stale.of(n) {
		if goes(k) {
			r.stale.remove(n, k)
			r.doomed.add(n, k)
			n.beginDraining()
		}
	}
}

func (r *RIB[K, V]) drain(n *State, most int) (removed int) {
	for k := range r.doomed.of(n) {
		if removed == most {
			break
		}
		r.remove(n, k)
		removed++
	}
	return removed
}

// shed removes at once the rows of earlier sessions that count toward a measure.
func (r *RIB[K, V]) shed(n *State, m Measure) {
	if r.Weigh == nil || m == Work {
		return
	}
	for _, keys := range []keySets[K]{r.doomed, r.stale} {
		for k := range keys.of(n) {
			if kind, _ := r.Weigh(k, *new(V)); m == kind || m == Size {
				r.remove(n, k)
			}
		}
	}
}

func (r *RIB[K, V]) restore(keeper func(netip.Addr) *State) {
	for part := range r.Parts() {
		n := keeper(r.From(part))
		for k, v := range r.Part(part) {
			if n != nil {
				r.count(n, k, v, 1)
			} else {
				r.Delete(k)
			}
		}
	}
}
