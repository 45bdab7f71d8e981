package ipc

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

// followInto is Follow for a reader that keeps the rows itself, which saves a copy of a large table.
// The zero value deletes.
func followInto[K, V comparable](n *Node, spec Spec[K, V], put func(K, V), held iter.Seq[K]) {
	m := &mirror[K, V]{put: func(k K, v V, _ bool) { put(k, v) }, held: held}
	n.follow(&follower{node: n, iface: spec.Interface, table: spec.Name, copy: m, needed: true})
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

func (m *mirror[K, V]) endSnapshot() {
	if renewed := m.renewed; renewed != nil {
		m.renewed = nil
		for k := range m.held {
			if _, still := renewed.Get(k); !still {
				m.put(k, *new(V), false)
			}
		}
	}
}
