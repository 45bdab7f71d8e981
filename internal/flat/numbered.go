package flat

import (
	"iter"
	"maps"
)

// A Numbering is a type of key that consists of a number, and of a rest that many keys share.
// Its methods must work on the zero key.
type Numbering[K any] = numbering[K, uint32]

// A WideNumbering is a Numbering with twice the bits.
type WideNumbering[K any] = numbering[K, uint64]

type numbering[K, N any] interface {
	// Split returns a key without its number, and the number.
	Split(K) (K, N)
	Join(K, N) K
}

// numberedIndex stores each rest once.
type numberedIndex[K, N comparable, H ~uint32] struct {
	numbering[K, N]
	parts map[K]mapIndex[N, H]
	size  int
}

func (x *numberedIndex[K, N, H]) Get(k K) (H, bool) {
	rest, number := x.Split(k)
	return x.parts[rest].Get(number)
}

func (x *numberedIndex[K, N, H]) Set(k K, h H) (old H, existed bool) {
	rest, number := x.Split(k)
	part := x.parts[rest]
	if part == nil {
		part = mapIndex[N, H]{}
		x.parts[rest] = part
	}
	old, existed = part.Set(number, h)
	if !existed {
		x.size++
	}
	return old, existed
}

func (x *numberedIndex[K, N, H]) Delete(k K) (old H, existed bool) {
	rest, number := x.Split(k)
	part := x.parts[rest]
	old, existed = part.Delete(number)
	if existed {
		x.size--
	}
	if len(part) == 0 {
		delete(x.parts, rest)
	}
	return old, existed
}

func (x *numberedIndex[K, N, H]) Len() int { return x.size }

func (x *numberedIndex[K, N, H]) All() iter.Seq2[K, H] {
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

func (x *numberedIndex[K, N, H]) Part(k K) iter.Seq2[K, H] {
	return func(yield func(K, H) bool) {
		rest, _ := x.Split(k)
		for number, h := range x.parts[rest] {
			if !yield(x.Join(rest, number), h) {
				return
			}
		}
	}
}

func (x *numberedIndex[K, N, H]) Parts() iter.Seq[K] { return maps.Keys(x.parts) }

func (x *numberedIndex[K, N, H]) Clone() Index[K, H] {
	c := &numberedIndex[K, N, H]{numbering: x.numbering, parts: map[K]mapIndex[N, H]{}, size: x.size}
	for rest, part := range x.parts {
		c.parts[rest] = maps.Clone(part)
	}
	return c
}
