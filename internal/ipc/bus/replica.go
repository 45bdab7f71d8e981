package bus

import (
	"iter"
	"time"

	"hlpr/internal/flat"
)

// A Replica is a reader's copy of a table. Use it only on the node's loop.
type Replica[K, V comparable] struct {
	Follower
	rows     Table[K, V]
	onChange func(Change[K, V])
}

// A Change is a difference in one row. A value that is absent is the zero value.
type Change[K, V comparable] struct {
	Key              K
	Old, New         V
	Existed, Present bool
}

// Follow replicates a table that the node needs in full before it can begin.
// onChange runs on the loop after each change; it may be nil.
func Follow[K, V comparable](n Member, spec Spec[K, V], onChange func(Change[K, V])) *Replica[K, V] {
	r := Watch(n, spec, onChange)
	r.needed = true
	return r
}

// Watch is Follow for a table that the node does not wait for, because its owner waits for the node.
func Watch[K, V comparable](on Member, spec Spec[K, V], onChange func(Change[K, V])) *Replica[K, V] {
	n := on.busNode()
	r := &Replica[K, V]{rows: Table[K, V]{node: n, rows: flat.NewMap[K, V]()}, onChange: onChange}
	r.Follower = Follower{node: n, iface: spec.Interface, table: spec.Name, copy: &mirror[K, V]{put: r.apply, held: r.keys}}
	n.follow(&r.Follower)
	return r
}

// Recall reads a table once, before the node begins. It is how a process that has restarted learns
// what it had published.
func Recall[K, V comparable](n Member, spec Spec[K, V], row func(K, V)) {
	r := Follow(n, spec, nil)
	r.onComplete = func() {
		r.Close()
		for k, v := range r.All() {
			row(k, v)
		}
		r.rows.rows = nil
	}
}

// Also has each change reported to one more function.
func (r *Replica[K, V]) Also(onChange func(Change[K, V])) {
	first := r.onChange
	r.onChange = func(c Change[K, V]) {
		if first != nil {
			first(c)
		}
		onChange(c)
	}
}

// Relay offers the copy as a table of our own.
func (r *Replica[K, V]) Relay(as Spec[K, V]) *Replica[K, V] {
	r.node.tables[as.String()] = &r.rows
	return r
}

// Persist is [Table.Persist] for a copy that is relayed. What it restores is stale, and is not reported as a change.
func (r *Replica[K, V]) Persist(path string, maxAge time.Duration) { r.rows.Persist(path, maxAge) }

// TouchJournal shows that a copy which is not relayed is still in use, so that its journal does not age.
func (r *Replica[K, V]) TouchJournal(now time.Time) { r.rows.touchJournal(now) }

// Get returns the value of a row.
func (r *Replica[K, V]) Get(k K) (V, bool) { return r.rows.Get(k) }

// Len returns the number of rows.
func (r *Replica[K, V]) Len() int { return r.rows.Len() }

// All yields the rows in no particular order.
func (r *Replica[K, V]) All() iter.Seq2[K, V] { return r.rows.All() }

// Grouped yields the keys, those with equal values next to each other.
func (r *Replica[K, V]) Grouped() iter.Seq[K] {
	return func(yield func(K) bool) {
		for list := r.rows.rows.Grouped(); list.Len() > 0 && yield(list.Pop()); {
			continue
		}
	}
}

func (r *Replica[K, V]) keys(yield func(K) bool) {
	for k := range r.rows.All() {
		if !yield(k) {
			return
		}
	}
}

func (r *Replica[K, V]) apply(k K, v V, present bool) {
	c, changed := Change[K, V]{Key: k, New: v, Present: present}, false
	if present {
		c.Old, c.Existed, changed = r.rows.rows.Swap(k, v)
	} else {
		c.Old, c.Existed = r.rows.Get(k)
		changed = r.rows.rows.Delete(k)
	}
	if !changed {
		return
	}
	r.rows.touch(k)
	if r.onChange != nil {
		r.onChange(c)
	}
}
