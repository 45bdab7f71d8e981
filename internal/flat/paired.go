package flat

import (
	"iter"
	"net/netip"
)

// A Pairing is a type of key that consists of an address, of which there are few, and a prefix.
// Its methods must work on the zero key.
type Pairing[K any] interface {
	Split(K) (netip.Addr, netip.Prefix)
	Join(netip.Addr, netip.Prefix) K
}

// pairedIndex keeps a packed index for each address that has rows.
type pairedIndex[K comparable, H ~uint32] struct {
	Pairing[K]
	parts map[netip.Addr]*prefixIndex[H]
	size  int

	lastAddr netip.Addr // keys come in runs of one address
	last     *prefixIndex[H]
}

// part returns nil if the address has no rows.
func (x *pairedIndex[K, H]) part(addr netip.Addr) *prefixIndex[H] {
	if x.last == nil || addr != x.lastAddr {
		x.lastAddr, x.last = addr, x.parts[addr]
	}
	return x.last
}

func (x *pairedIndex[K, H]) Get(k K) (H, bool) {
	addr, p := x.Split(k)
	part := x.part(addr)
	if part == nil {
		return 0, false
	}
	return part.Get(p)
}

func (x *pairedIndex[K, H]) Set(k K, h H) (old H, existed bool) {
	addr, p := x.Split(k)
	part := x.part(addr)
	if part == nil {
		part = &prefixIndex[H]{}
		x.parts[addr] = part
	}
	old, existed = part.Set(p, h)
	if !existed {
		x.size++
	}
	return old, existed
}

func (x *pairedIndex[K, H]) Delete(k K) (old H, existed bool) {
	addr, p := x.Split(k)
	part := x.part(addr)
	if part == nil {
		return 0, false
	}
	old, existed = part.Delete(p)
	if existed {
		x.size--
	}
	if part.Len() == 0 {
		delete(x.parts, addr)
		x.last = nil
	}
	return old, existed
}

func (x *pairedIndex[K, H]) Part(k K) iter.Seq2[K, H] {
	return func(yield func(K, H) bool) {
		addr, _ := x.Split(k)
		part := x.part(addr)
		if part == nil {
			return
		}
		for p, h := range part.All() {
			if !yield(x.Join(addr, p), h) {
				return
			}
		}
	}
}

func (x *pairedIndex[K, H]) Parts() iter.Seq[K] {
	return func(yield func(K) bool) {
		for addr := range x.parts {
			if !yield(x.Join(addr, netip.Prefix{})) {
				return
			}
		}
	}
}

func (x *pairedIndex[K, H]) Len() int { return x.size }

func (x *pairedIndex[K, H]) All() iter.Seq2[K, H] {
	return func(yield func(K, H) bool) {
		for addr, part := range x.parts {
			for p, h := range part.All() {
				if !yield(x.Join(addr, p), h) {
					return
				}
			}
		}
	}
}

func (x *pairedIndex[K, H]) Clone() Index[K, H] {
	c := &pairedIndex[K, H]{Pairing: x.Pairing, parts: map[netip.Addr]*prefixIndex[H]{}, size: x.size}
	for addr, part := range x.parts {
		c.parts[addr] = part.Clone().(*prefixIndex[H])
	}
	return c
}
