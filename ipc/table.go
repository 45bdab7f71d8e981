package ipc

import "hlpr/internal/ipc/bus"

// A Spec names a table, and gives the types of its keys and values.
type Spec[K, V comparable] = bus.Spec[K, V]

// A Table is a map that other processes can follow. Use it only on the node's loop.
// Equal values are stored once, however many keys have them.
type Table[K, V comparable] = bus.Table[K, V]

// A Replica is a reader's copy of a table. Use it only on the node's loop.
type Replica[K, V comparable] = bus.Replica[K, V]

// A Change is a difference in one row. A value that is absent is the zero value.
type Change[K, V comparable] = bus.Change[K, V]

// Own returns an empty table, and offers it on the bus.
func Own[K, V comparable](n *Node, spec Spec[K, V]) *Table[K, V] {
	return bus.Own(n, spec)
}

// SetMembers makes a table without values hold exactly the given keys.
func SetMembers[K comparable](t *Table[K, None], members map[K]bool) {
	bus.SetMembers(t, members)
}

// Follow replicates a table that the node needs in full before it can begin.
// onChange runs on the loop after each change; it may be nil.
func Follow[K, V comparable](n *Node, spec Spec[K, V], onChange func(Change[K, V])) *Replica[K, V] {
	return bus.Follow(n, spec, onChange)
}

// Watch is Follow for a table that the node does not wait for, because its owner waits for the node.
func Watch[K, V comparable](n *Node, spec Spec[K, V], onChange func(Change[K, V])) *Replica[K, V] {
	return bus.Watch(n, spec, onChange)
}

// Recall reads a table once, before the node begins. It is how a process that has restarted learns
// what it had published.
func Recall[K, V comparable](n *Node, spec Spec[K, V], row func(K, V)) {
	bus.Recall(n, spec, row)
}
