package bus

import (
	"iter"

	"hlpr/internal/flat"
)

// A mirror follows a table into some storage. When a snapshot replaces an older copy, it deletes what that has not had.
type mirror[K, V comparable] struct {
	put     func(k K, v V, present bool) // it may be given rows that are no change
	held    iter.Seq[K]
	renewed flat.Index[K, flat.Ref] // the keys that such a snapshot has had so far
}

// FollowInto is Follow for a reader that keeps the rows itself, which saves a copy of a large table.
// put may be given rows that are no change, and gets the zero value for a row that is not present.
// held yields the keys that the reader has.
func FollowInto[K, V comparable](n Member, spec Spec[K, V], put func(k K, v V, present bool), held iter.Seq[K]) *Follower {
	f := WatchInto(n, spec, put, held)
	f.needed = true
	return f
}

// WatchInto is FollowInto for a table that the node does not wait for.
func WatchInto[K, V comparable](on Member, spec Spec[K, V], put func(k K, v V, present bool), held iter.Seq[K]) *Follower {
	n := on.busNode()
	f := &Follower{node: n, iface: spec.Interface, table: spec.Name, copy: &mirror[K, V]{put: put, held: held}}
	n.follow(f)
	return f
}

func (m *mirror[K, V]) beginSnapshot() {
	m.renewed = nil
	for range m.held {
		m.renewed = flat.NewIndex[K, flat.Ref]()
		break
	}
}

func (m *mirror[K, V]) decoder() decoder {
	return newDecoder(func(k K, v V, present bool) {
		if m.renewed != nil {
			m.renewed.Set(k, 0)
		}
		m.put(k, v, present)
	})
}

func (m *mirror[K, V]) endSnapshot(progress func()) {
	renewed, seen := m.renewed, 0
	if renewed == nil {
		return
	}
	m.renewed = nil
	for k := range m.held {
		if _, still := renewed.Get(k); !still {
			m.put(k, *new(V), false)
		}
		seen++
		if seen%batchRows == 0 {
			progress()
		}
	}
}
