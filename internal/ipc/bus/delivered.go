package bus

import "slices"

// Delivery returns a function that reports whether the present readers have applied the changes so far.
// Two tables reach a reader in no fixed order, so this is how an owner makes one wait for the other.
// Call the function at each turn of the loop.
func (t *Table[K, V]) Delivery() (done func() bool) {
	readers, last := slices.Clone(t.readers), map[*reader[K, V]]uint64{}
	return func() bool {
		readers = slices.DeleteFunc(readers, func(r *reader[K, V]) bool {
			if last[r] == 0 && !r.owes() {
				last[r] = r.sent
			}
			return last[r] != 0 && r.applied >= last[r] || !slices.Contains(t.readers, r)
		})
		return len(readers) == 0
	}
}
