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

// pairedIndex keeps a packed index for each address.
type pairedIndex[K comparable, H ~uint32] struct {
	Pairing[K]
	parts map[netip.Addr]*prefixIndex[H]
	size  int

	lastAddr netip.Addr // keys come in runs of one address
	last     *prefixIndex[H]
}

func (x *pairedIndex[K, H]) part(k K) (*prefixIndex[H], netip.Prefix) {
	addr, p := x.Split(k)
	if x.last == nil || addr != x.lastAddr {
		if x.lastAddr, x.last = addr, x.parts[addr]; x.last == nil {
			x.last = &prefixIndex[H]{}
			x.parts[addr] = x.last
		}
	}
	return x.last, p
}

func (x *pairedIndex[K, H]) Get(k K) (H, bool) {
	part, p := x.part(k)
	return part.Get(p)
}

func (x *pairedIndex[K, H]) Set(k K, h H) (old H, existed bool) {
	part, p := x.part(k)
	if old, existed = part.Set(p, h); !existed {
		x.size++
	}
	return old, existed
}

func (x *pairedIndex[K, H]) Delete(k K) (old H, existed bool) {
	part, p := x.part(k)
	if old, existed = part.Delete(p); existed {
		x.size--
	}
	return old, existed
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
