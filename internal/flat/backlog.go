package flat

import (
	"encoding/binary"
	"net/netip"
)

// A Backlog lists the keys that need looking at, oldest first. Unlike a [Queue] it may hold a key more than
// once, which makes adding one nearly free. It weeds out repeats as it grows, so it stays within a fixed size,
// or a few times the number of distinct keys. The zero Backlog is ready to use.
type Backlog[K comparable] struct {
	keys          fifo[K]
	size          int
	weedAt, least int
}

// These are the sizes below which repeats are not worth looking for. Packed keys take a word each, so
// that two full tables pass unweeded.
const (
	leastWeeding       = 1 << 16
	leastPackedWeeding = 1 << 21
)

type fifo[K any] interface {
	Push(K)
	Pop() K
}

func newFIFO[K comparable]() (_ fifo[K], least int) {
	if packed, ok := any(&prefixFIFO{}).(fifo[K]); ok {
		return packed, leastPackedWeeding
	}
	if pairing, ok := any(*new(K)).(Pairing[K]); ok {
		return &pairedFIFO[K]{Pairing: pairing}, leastPackedWeeding
	}
	return &chunks[K]{}, leastWeeding
}

// Push adds a key.
func (b *Backlog[K]) Push(k K) {
	if b.keys == nil {
		b.keys, b.least = newFIFO[K]()
	}
	b.keys.Push(k)
	b.size++
	if b.size >= max(b.weedAt, b.least) {
		b.weed()
	}
}

func (b *Backlog[K]) weed() {
	seen := NewIndex[K, Ref]()
	for range b.size {
		k := b.keys.Pop()
		if _, repeated := seen.Set(k, 0); !repeated {
			b.keys.Push(k)
		}
	}
	b.size, b.weedAt = seen.Len(), 4*seen.Len()
}

// Pop removes the oldest key. The backlog must not be empty.
func (b *Backlog[K]) Pop() K {
	b.size--
	if b.size == 0 {
		b.weedAt = 0
	}
	return b.keys.Pop()
}

// Len returns the number of waiting keys, with their repeats.
func (b *Backlog[K]) Len() int { return b.size }

// chunks is a fifo that never copies, and gives its memory back as it empties.
type chunks[T any] struct {
	all  [][]T
	next int // in the first
}

func (c *chunks[T]) Push(v T) {
	const firstSize, fullSize = 64, 4096
	if n := len(c.all); n == 0 {
		c.all = append(c.all, make([]T, 0, firstSize))
	} else if len(c.all[n-1]) == cap(c.all[n-1]) {
		c.all = append(c.all, make([]T, 0, min(4*cap(c.all[n-1]), fullSize)))
	}
	c.all[len(c.all)-1] = append(c.all[len(c.all)-1], v)
}

func (c *chunks[T]) Pop() T {
	v := c.all[0][c.next]
	c.next++
	if c.next < len(c.all[0]) {
		return v
	}
	c.next = 0
	if len(c.all) == 1 {
		c.all[0] = c.all[0][:0]
	} else {
		c.all[0], c.all = nil, c.all[1:]
	}
	return v
}

// A prefixFIFO stores a prefix's length and family in one word, which has room for an IPv4 address too.
type prefixFIFO struct{ words chunks[uint64] }

const longAddress = 1 << 8

func (f *prefixFIFO) Push(p netip.Prefix) {
	a, length := p.Addr().As16(), uint64(uint8(p.Bits()))
	low := binary.BigEndian.Uint64(a[8:])
	if p.Addr().Is4() {
		f.words.Push(low<<32 | length)
		return
	}
	f.words.Push(longAddress | length)
	f.words.Push(binary.BigEndian.Uint64(a[:]))
	f.words.Push(low)
}

func (f *prefixFIFO) Pop() netip.Prefix {
	first := f.words.Pop()
	if first&longAddress == 0 {
		var a [4]byte
		binary.BigEndian.PutUint32(a[:], uint32(first>>32))
		return netip.PrefixFrom(netip.AddrFrom4(a), int(uint8(first)))
	}
	var a [16]byte
	binary.BigEndian.PutUint64(a[:], f.words.Pop())
	binary.BigEndian.PutUint64(a[8:], f.words.Pop())
	return netip.PrefixFrom(netip.AddrFrom16(a), int(uint8(first)))
}

// A pairedFIFO stores an address once for each run of keys that have it.
type pairedFIFO[K any] struct {
	Pairing[K]
	prefixes prefixFIFO
	runs     []addressRun
}

type addressRun struct {
	addr netip.Addr
	keys int
}

func (f *pairedFIFO[K]) Push(k K) {
	addr, p := f.Split(k)
	if len(f.runs) == 0 || f.runs[len(f.runs)-1].addr != addr {
		f.runs = append(f.runs, addressRun{addr: addr})
	}
	f.runs[len(f.runs)-1].keys++
	f.prefixes.Push(p)
}

func (f *pairedFIFO[K]) Pop() K {
	addr := f.runs[0].addr
	f.runs[0].keys--
	if f.runs[0].keys == 0 {
		f.runs = f.runs[1:]
	}
	return f.Join(addr, f.prefixes.Pop())
}
