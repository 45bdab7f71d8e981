package ipc

import (
	"iter"

	"hlpr/internal/flat"
)

// A mirror follows a table into somebody else's storage, which saves a copy of a large one.
type mirror[K, V comparable] struct {
	put     func(K, V) // the zero value deletes
	held    iter.Seq[K]
	renewed flat.Index[K, flat.Ref] // while a snapshot replaces an older copy: the keys that it has had
	used    bool
}

// followInto is Follow for a reader that keeps the rows itself. It may be given rows that are no change.
func followInto[K, V comparable](n *Node, spec Spec[K, V], put func(K, V), held iter.Seq[K]) {
	f := &follower{node: n, iface: spec.Interface, table: spec.Name, copy: &mirror[K, V]{put: put, held: held}, needed: true}
	n.followers = append(n.followers, f)
	n.Post(f.locate)
}

func (m *mirror[K, V]) beginSnapshot() {
	if m.renewed = nil; m.used {
		m.renewed = flat.NewIndex[K, flat.Ref]()
	}
}

func (m *mirror[K, V]) decode(data []byte) (h header, apply func(), err error) {
	return decodeBatch(data, func(k K, v V, _ bool) {
		if m.used = true; m.renewed != nil {
			m.renewed.Set(k, 0)
		}
		m.put(k, v)
	})
}

func (m *mirror[K, V]) endSnapshot() {
	if renewed := m.renewed; renewed != nil {
		m.renewed = nil
		for k := range m.held {
			if _, still := renewed.Get(k); !still {
				m.put(k, *new(V))
			}
		}
	}
}
