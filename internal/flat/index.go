// Package flat holds the containers behind tables of a million rows. Their bulk is free of pointers,
// so a row costs a few bytes and the garbage collector has nothing to trace.
// It imports only the standard library.
package flat

import (
	"iter"
	"maps"
	"net/netip"
)

// An Index maps keys to small handles. Like a Go map, it may be changed while All is running.
type Index[K comparable, H ~uint32] interface {
	Get(K) (H, bool)
	// Set and Delete return what was there.
	Set(K, H) (H, bool)
	Delete(K) (H, bool)
	Len() int
	All() iter.Seq2[K, H]
	// Part yields the rows whose keys differ from k only in a [Pairing]'s prefix or in a [Numbering]'s number.
	// It costs no more than those rows. Any other key is a part by itself.
	Part(k K) iter.Seq2[K, H]
	// Parts yields a key that names each part.
	Parts() iter.Seq[K]
	Clone() Index[K, H]
}

// alone is Part for an index whose keys have no parts.
func alone[K comparable, H ~uint32](x Index[K, H], k K) iter.Seq2[K, H] {
	return func(yield func(K, H) bool) {
		h, exists := x.Get(k)
		if exists {
			yield(k, h)
		}
	}
}

// NewIndex returns an empty index. Prefix keys are stored packed, and so are those of a [Pairing] or a [Numbering].
func NewIndex[K comparable, H ~uint32]() Index[K, H] {
	if packed, ok := any(&prefixIndex[H]{}).(Index[K, H]); ok {
		return packed
	}
	if pairing, ok := any(*new(K)).(Pairing[K]); ok {
		return &pairedIndex[K, H]{Pairing: pairing, parts: map[netip.Addr]*prefixIndex[H]{}}
	}
	if numbering, ok := any(*new(K)).(Numbering[K]); ok {
		return &numberedIndex[K, uint32, H]{numbering: numbering, parts: map[K]mapIndex[uint32, H]{}}
	}
	if numbering, ok := any(*new(K)).(WideNumbering[K]); ok {
		return &numberedIndex[K, uint64, H]{numbering: numbering, parts: map[K]mapIndex[uint64, H]{}}
	}
	return mapIndex[K, H]{}
}

type mapIndex[K comparable, H ~uint32] map[K]H

func (m mapIndex[K, H]) Get(k K) (H, bool)  { h, ok := m[k]; return h, ok }
func (m mapIndex[K, H]) Clone() Index[K, H] { return maps.Clone(m) }
func (m mapIndex[K, H]) Len() int           { return len(m) }

func (m mapIndex[K, H]) Part(k K) iter.Seq2[K, H] { return alone(m, k) }
func (m mapIndex[K, H]) Parts() iter.Seq[K]       { return maps.Keys(m) }

func (m mapIndex[K, H]) Set(k K, h H) (H, bool) {
	old, existed := m[k]
	m[k] = h
	return old, existed
}

func (m mapIndex[K, H]) Delete(k K) (H, bool) {
	old, existed := m[k]
	delete(m, k)
	return old, existed
}

func (m mapIndex[K, H]) All() iter.Seq2[K, H] {
	return func(yield func(K, H) bool) {
		for k, h := range m {
			if !yield(k, h) {
				return
			}
		}
	}
}
