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
}

func (x *pairedIndex[K, H]) Get(k K) (H, bool) {
	addr, p := x.Split(k)
	if part := x.parts[addr]; part != nil {
		return part.Get(p)
	}
	return 0, false
}

func (x *pairedIndex[K, H]) Set(k K, h H) {
	addr, p := x.Split(k)
	part := x.parts[addr]
	if part == nil {
		part = &prefixIndex[H]{}
		x.parts[addr] = part
	}
	x.size -= part.Len()
	part.Set(p, h)
	x.size += part.Len()
}

func (x *pairedIndex[K, H]) Delete(k K) {
	addr, p := x.Split(k)
	if part := x.parts[addr]; part != nil {
		x.size -= part.Len()
		part.Delete(p)
		if x.size += part.Len(); part.Len() == 0 {
			delete(x.parts, addr) // a map never gives its memory back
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
