package flat

import (
	"iter"
	"maps"
)

// A Numbering is a type of key that consists of a number, and of a rest that many keys share.
// Its methods must work on the zero key.
type Numbering[K any] interface {
	// Split returns a key without its number, and the number.
	Split(K) (K, uint32)
	Join(K, uint32) K
}

// numberedIndex stores each rest once.
type numberedIndex[K comparable, H ~uint32] struct {
	Numbering[K]
	parts map[K]mapIndex[uint32, H]
	size  int
}

func (x *numberedIndex[K, H]) Get(k K) (H, bool) {
	rest, number := x.Split(k)
	return x.parts[rest].Get(number)
}

func (x *numberedIndex[K, H]) Set(k K, h H) (old H, existed bool) {
	rest, number := x.Split(k)
	part := x.parts[rest]
	if part == nil {
		part = mapIndex[uint32, H]{}
		x.parts[rest] = part
	}
	if old, existed = part.Set(number, h); !existed {
		x.size++
	}
	return old, existed
}

func (x *numberedIndex[K, H]) Delete(k K) (old H, existed bool) {
	rest, number := x.Split(k)
	part := x.parts[rest]
	if old, existed = part.Delete(number); existed {
		x.size--
	}
	if len(part) == 0 {
		delete(x.parts, rest)
	}
	return old, existed
}

func (x *numberedIndex[K, H]) Len() int { return x.size }

func (x *numberedIndex[K, H]) All() iter.Seq2[K, H] {
	return func(yield func(K, H) bool) {
		for rest, part := range x.parts {
			for number, h := range part {
				if !yield(x.Join(rest, number), h) {
					return
				}
			}
		}
	}
}

func (x *numberedIndex[K, H]) Clone() Index[K, H] {
	c := &numberedIndex[K, H]{Numbering: x.Numbering, parts: map[K]mapIndex[uint32, H]{}, size: x.size}
	for rest, part := range x.parts {
		c.parts[rest] = maps.Clone(part)
	}
	return c
}
