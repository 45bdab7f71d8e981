package flat

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"net/netip"
	"slices"
)

// A prefixIndex groups prefixes by all but their last byte: the /17s to /24s of one /16 form a block.
// A full table has 50,000 blocks, and routes come in runs within one. So most look-ups find their block
// at hand, and cost neither a hash nor a cache miss. Bits beyond a prefix's length are ignored.
type prefixIndex[H ~uint32] struct {
	blocks map[blockKey]*block[H]
	rows   int

	last     *block[H]
	lastKey  blockKey
	shortcut *[1 << 16]*block[H] // to the blocks of /16s, once there are enough to be worth its size
}

const blocksWorthShortcut = 1024

// A blockKey is the bytes that a block's prefixes share, in the form of an IPv6 address. The last byte is
// never among those, so it holds their number, and the family.
type blockKey struct{ high, low uint64 }

const (
	sharedMask = 0x0f
	isIPv4     = 0x10
	mappedBits = 128 - 32 // before an IPv4 address in that form
)

// A place numbers the prefixes of a block: a one, followed by the bits that are not shared.
type place uint

// A block takes 96 bytes, which is one of the allocator's sizes.
type block[H ~uint32] struct {
	taken   [512 / 64]uint64  // by place
	before  [512 / 128]uint16 // how many places the earlier pairs of words have taken
	handles []H               // in the order of their places
}

func locate(p netip.Prefix) (k blockKey, at place) {
	a, length := p.Addr().As16(), uint(p.Bits())
	if p.Addr().Is4() {
		k.low, length = isIPv4, length+mappedBits
	}
	shared := (max(length, 1) - 1) / 8 & sharedMask
	k.high = binary.BigEndian.Uint64(a[:]) &^ (^uint64(0) >> (8 * shared))
	k.low |= binary.BigEndian.Uint64(a[8:])&(^uint64(0)<<(128-8*shared)) | uint64(shared)
	return k, (1<<8 | place(a[shared])) >> (8*shared + 8 - length)
}

func (k blockKey) prefix(at place) netip.Prefix {
	var a [16]byte
	binary.BigEndian.PutUint64(a[:], k.high)
	binary.BigEndian.PutUint64(a[8:], k.low&^0xff)
	shared, own := int(k.low&sharedMask), bits.Len(uint(at))-1
	a[shared] = byte(at << (8 - own))
	if k.low&isIPv4 != 0 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(a[12:])), 8*shared+own-mappedBits)
	}
	return netip.PrefixFrom(netip.AddrFrom16(a), 8*shared+own)
}

func (b *block[H]) has(at place) bool { return b != nil && b.taken[at/64]>>(at%64)&1 != 0 }

// rank counts the rows before a place.
func (b *block[H]) rank(at place) int {
	rows := int(b.before[at/128]) + bits.OnesCount64(b.taken[at/64]&(1<<(at%64)-1))
	if at%128 >= 64 {
		rows += bits.OnesCount64(b.taken[at/64-1])
	}
	return rows
}

// flip takes a place, or gives it up.
func (b *block[H]) flip(at place) {
	b.taken[at/64] ^= 1 << (at % 64)
	for i := at/128 + 1; i < place(len(b.before)); i++ {
		b.before[i] = b.before[i-1] + uint16(bits.OnesCount64(b.taken[2*i-2])+bits.OnesCount64(b.taken[2*i-1]))
	}
}

func (x *prefixIndex[H]) block(k blockKey) *block[H] {
	if x.last != nil && x.lastKey == k {
		return x.last
	}
	x.lastKey = k
	if slot := x.shortcutTo(k); slot != nil {
		x.last = *slot
	} else {
		x.last = x.blocks[k]
	}
	return x.last
}

func (x *prefixIndex[H]) shortcutTo(k blockKey) **block[H] {
	if x.shortcut == nil || uint8(k.low) != isIPv4|(mappedBits+16)/8 {
		return nil
	}
	return &x.shortcut[uint16(k.low>>16)]
}

// put removes a block, if b is nil.
func (x *prefixIndex[H]) put(k blockKey, b *block[H]) {
	if x.blocks == nil {
		x.blocks = map[blockKey]*block[H]{}
	}
	x.blocks[k], x.last, x.lastKey = b, b, k
	if b == nil {
		delete(x.blocks, k)
	}
	if slot := x.shortcutTo(k); slot != nil {
		*slot = b
	} else if x.shortcut == nil && len(x.blocks) >= blocksWorthShortcut {
		x.shortcut = new([1 << 16]*block[H])
		for k, b := range x.blocks {
			if slot := x.shortcutTo(k); slot != nil {
				*slot = b
			}
		}
	}
}

func (x *prefixIndex[H]) Get(p netip.Prefix) (H, bool) {
	if x.rows == 0 || !p.IsValid() {
		return 0, false
	}
	k, at := locate(p)
	if b := x.block(k); b.has(at) {
		return b.handles[b.rank(at)], true
	}
	return 0, false
}

func (x *prefixIndex[H]) Set(p netip.Prefix, h H) (old H, existed bool) {
	if !p.IsValid() {
		return 0, false
	}
	k, at := locate(p)
	b := x.block(k)
	if b.has(at) {
		handle := &b.handles[b.rank(at)]
		old, *handle = *handle, h
		return old, true
	}
	if b == nil {
		b = &block[H]{}
		x.put(k, b)
	}
	b.handles = slices.Insert(b.handles, b.rank(at), h)
	b.flip(at)
	x.rows++
	return 0, false
}

func (x *prefixIndex[H]) Delete(p netip.Prefix) (old H, existed bool) {
	if x.rows == 0 || !p.IsValid() {
		return 0, false
	}
	k, at := locate(p)
	b := x.block(k)
	if !b.has(at) {
		return 0, false
	}
	rank := b.rank(at)
	old = b.handles[rank]
	b.handles = slices.Delete(b.handles, rank, rank+1)
	b.flip(at)
	x.rows--
	if len(b.handles) == 0 {
		x.put(k, nil)
	}
	return old, true
}

func (x *prefixIndex[H]) Len() int { return x.rows }

func (x *prefixIndex[H]) All() iter.Seq2[netip.Prefix, H] {
	return func(yield func(netip.Prefix, H) bool) {
		for k, b := range x.blocks {
			if !b.each(k, yield) {
				return
			}
		}
	}
}

// ordered is All in an order that depends only on the keys.
func (x *prefixIndex[H]) ordered() iter.Seq2[netip.Prefix, H] {
	blocks := x.Blocks()
	return func(yield func(netip.Prefix, H) bool) {
		for _, b := range blocks {
			if found := x.block(b.key); found != nil && !found.each(b.key, yield) {
				return
			}
		}
	}
}

func (b *block[H]) each(k blockKey, yield func(netip.Prefix, H) bool) (more bool) {
	for i, word := range b.taken {
		for ; word != 0; word &= word - 1 {
			at := place(64*i + bits.TrailingZeros64(word))
			if b.has(at) && !yield(k.prefix(at), b.handles[b.rank(at)]) {
				return false
			}
		}
	}
	return true
}

func (x *prefixIndex[H]) Part(p netip.Prefix) iter.Seq2[netip.Prefix, H] { return alone(x, p) }

func (x *prefixIndex[H]) Parts() iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for p := range x.All() {
			if !yield(p) {
				return
			}
		}
	}
}

func (x *prefixIndex[H]) Clone() Index[netip.Prefix, H] {
	c := &prefixIndex[H]{blocks: make(map[blockKey]*block[H], len(x.blocks)), rows: x.rows}
	for k, b := range x.blocks {
		c.blocks[k] = &block[H]{b.taken, b.before, slices.Clone(b.handles)}
	}
	return c
}
