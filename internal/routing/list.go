package routing

import (
	"encoding/json"
	"iter"
	"slices"
	"unique"
)

// A List is a short list in one word, which is cheap to copy and compare. The zero List is empty.
type List[T comparable] struct{ first unique.Handle[cell[T]] }

type cell[T comparable] struct {
	item T
	rest List[T]
}

// ListOf packs some items, in their order.
func ListOf[T comparable](items ...T) (l List[T]) {
	for _, item := range slices.Backward(items) {
		l.first = unique.Make(cell[T]{item, l})
	}
	return l
}

// IsZero reports whether the list is empty.
func (l List[T]) IsZero() bool { return l == List[T]{} }

// All yields the items.
func (l List[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for rest := l; !rest.IsZero(); {
			c := rest.first.Value()
			rest = c.rest
			if !yield(c.item) {
				return
			}
		}
	}
}

// Find returns the first item that matches.
func (l List[T]) Find(matches func(T) bool) (T, bool) {
	for item := range l.All() {
		if matches(item) {
			return item, true
		}
	}
	return *new(T), false
}

// Contains reports whether an item is in the list.
func (l List[T]) Contains(item T) bool {
	_, found := l.Find(func(other T) bool { return other == item })
	return found
}

// MarshalJSON returns an array.
func (l List[T]) MarshalJSON() ([]byte, error) { return json.Marshal(slices.AppendSeq([]T{}, l.All())) }

// UnmarshalJSON is the inverse of MarshalJSON.
func (l *List[T]) UnmarshalJSON(b []byte) error {
	var items []T
	err := json.Unmarshal(b, &items)
	*l = ListOf(items...)
	return err
}

// MarshalBinary returns the JSON form. A batch of rows holds each list only once.
func (l List[T]) MarshalBinary() ([]byte, error) { return l.MarshalJSON() }

// UnmarshalBinary is the inverse of MarshalBinary.
func (l *List[T]) UnmarshalBinary(b []byte) error { return l.UnmarshalJSON(b) }
