// Package flat holds the containers behind tables of a million rows. Their bulk is free of pointers,
// so a row costs a few bytes and the garbage collector has nothing to trace.
// It imports only the standard library.
package flat

import (
	"iter"
	"net/netip"
)

// An Index maps keys to small handles. Like a Go map, it may be changed while All is running.
type Index[K comparable, H ~uint32] interface {
	Get(K) (H, bool)
	Set(K, H)
	Delete(K)
	Len() int
	All() iter.Seq2[K, H]
}

// NewIndex returns an empty index. Prefix keys are stored packed, an IPv4 one in five bytes;
// and so are those of a [Pairing].
func NewIndex[K comparable, H ~uint32]() Index[K, H] {
	if packed, ok := any(&prefixIndex[H]{}).(Index[K, H]); ok {
		return packed
	}
	if pairing, ok := any(*new(K)).(Pairing[K]); ok {
		return &pairedIndex[K, H]{Pairing: pairing, parts: map[netip.Addr]*prefixIndex[H]{}}
	}
	return mapIndex[K, H]{}
}

type mapIndex[K comparable, H ~uint32] map[K]H

func (m mapIndex[K, H]) Get(k K) (H, bool) { h, ok := m[k]; return h, ok }
func (m mapIndex[K, H]) Set(k K, h H)      { m[k] = h }
func (m mapIndex[K, H]) Delete(k K)        { delete(m, k) }
func (m mapIndex[K, H]) Len() int          { return len(m) }

func (m mapIndex[K, H]) All() iter.Seq2[K, H] {
	return func(yield func(K, H) bool) {
		for k, h := range m {
			if !yield(k, h) {
				return
			}
		}
	}
}

type prefix4 struct {
	addr [4]byte
	bits uint8
}

type prefix6 struct {
	addr [16]byte
	bits uint8
}

func pack4(p netip.Prefix) prefix4 { return prefix4{p.Addr().As4(), uint8(p.Bits())} }
func pack6(p netip.Prefix) prefix6 { return prefix6{p.Addr().As16(), uint8(p.Bits())} }

type prefixIndex[H ~uint32] struct {
	v4 map[prefix4]H
	v6 map[prefix6]H
}

func (x *prefixIndex[H]) Get(p netip.Prefix) (h H, ok bool) {
	if p.Addr().Is4() {
		h, ok = x.v4[pack4(p)]
	} else {
		h, ok = x.v6[pack6(p)]
	}
	return h, ok
}

func (x *prefixIndex[H]) Set(p netip.Prefix, h H) {
	if x.v4 == nil {
		x.v4, x.v6 = map[prefix4]H{}, map[prefix6]H{}
	}
	if p.Addr().Is4() {
		x.v4[pack4(p)] = h
	} else {
		x.v6[pack6(p)] = h
	}
}

func (x *prefixIndex[H]) Delete(p netip.Prefix) {
	if p.Addr().Is4() {
		delete(x.v4, pack4(p))
	} else {
		delete(x.v6, pack6(p))
	}
}

func (x *prefixIndex[H]) Len() int { return len(x.v4) + len(x.v6) }

func (x *prefixIndex[H]) All() iter.Seq2[netip.Prefix, H] {
	return func(yield func(netip.Prefix, H) bool) {
		for p, h := range x.v4 {
			if !yield(netip.PrefixFrom(netip.AddrFrom4(p.addr), int(p.bits)), h) {
				return
			}
		}
		for p, h := range x.v6 {
			if !yield(netip.PrefixFrom(netip.AddrFrom16(p.addr), int(p.bits)), h) {
				return
			}
		}
	}
}
