package bus

import "iter"

// A PartedTable is a table of which one part, such as one neighbor's rows, can be read at no more than its cost.
// See [flat.Index].
type PartedTable[K, V comparable] struct{ *Table[K, V] }

// Part yields the rows of one part.
func (t PartedTable[K, V]) Part(k K) iter.Seq2[K, V] { return t.rows.Part(k) }

// Parts yields a key that names each part.
func (t PartedTable[K, V]) Parts() iter.Seq[K] { return t.rows.Parts() }

// A PartedReplica is the same for a copy.
type PartedReplica[K, V comparable] struct{ *Replica[K, V] }

// Part yields the rows of one part.
func (r PartedReplica[K, V]) Part(k K) iter.Seq2[K, V] { return r.rows.rows.Part(k) }
