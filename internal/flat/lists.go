package flat

import "iter"

// A List is the four-byte handle of a short list in a Lists. The zero List is empty.
type List uint32

// Lists stores many short lists in one array. The zero Lists is ready to use.
// A pointer to an element is good until the next Push.
type Lists[T any] struct {
	cells []cell[T]
	free  List
}

type cell[T any] struct {
	value T
	next  List
}

// Push puts v at the front of l.
func (s *Lists[T]) Push(l *List, v T) *T {
	at := s.free
	if at == 0 {
		s.cells = append(s.cells, cell[T]{})
		at = List(len(s.cells))
	}
	c := &s.cells[at-1]
	s.free = c.next
	*c = cell[T]{v, *l}
	*l = at
	return &c.value
}

// First returns the front of l, which must not be empty.
func (s *Lists[T]) First(l List) *T { return &s.cells[l-1].value }

// Pop removes the front of l, and returns it.
func (s *Lists[T]) Pop(l *List) T {
	v, _ := s.Delete(l, func(*T) bool { return true })
	return v
}

// All yields the elements of l. The current element may be deleted meanwhile.
func (s *Lists[T]) All(l List) iter.Seq[*T] {
	return func(yield func(*T) bool) {
		for at := l; at != 0; {
			c := &s.cells[at-1]
			at = c.next
			if !yield(&c.value) {
				return
			}
		}
	}
}

// Find returns the first element of l that matches, or nil.
func (s *Lists[T]) Find(l List, match func(*T) bool) *T {
	for l != 0 {
		c := &s.cells[l-1]
		if match(&c.value) {
			return &c.value
		}
		l = c.next
	}
	return nil
}

// Delete removes the first element of l that matches, and returns it.
func (s *Lists[T]) Delete(l *List, match func(*T) bool) (v T, found bool) {
	for *l != 0 {
		at := *l
		c := &s.cells[at-1]
		if match(&c.value) {
			v, *l = c.value, c.next
			*c = cell[T]{next: s.free}
			s.free = at
			return v, true
		}
		l = &c.next
	}
	return v, false
}
