package flat

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// A prefixIndex is two open-addressed hash tables. A row of IPv4 is one word, so a look-up costs one
// cache miss, which at a million rows is nearly all that it costs.
type prefixIndex[H ~uint32] struct {
	v4, v6 words
}

// A prefix's first word has its handle, its length plus one, and for IPv4 its address. An IPv6 address
// is two more words. An empty place is zero.
const (
	handleBits = 24
	handleMask = 1<<handleBits - 1
	width6     = 3
)

type packedPrefix [width6]uint64

func pack(p netip.Prefix) (k packedPrefix, width int) {
	k[0] = uint64(p.Bits()+1) << handleBits
	if p.Addr().Is4() {
		a := p.Addr().As4()
		k[0] |= uint64(binary.BigEndian.Uint32(a[:])) << 32
		return k, 1
	}
	a := p.Addr().As16()
	k[1], k[2] = binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(a[8:])
	return k, width6
}

func unpack(k []uint64) netip.Prefix {
	length := int(uint8(k[0]>>handleBits)) - 1
	var a [16]byte
	if len(k) == 1 {
		binary.BigEndian.PutUint32(a[:], uint32(k[0]>>32))
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(a[:])), length)
	}
	binary.BigEndian.PutUint64(a[:], k[1])
	binary.BigEndian.PutUint64(a[8:], k[2])
	return netip.PrefixFrom(netip.AddrFrom16(a), length)
}

func (x *prefixIndex[H]) table(width int) *words {
	if width == 1 {
		return &x.v4
	}
	return &x.v6
}

func (x *prefixIndex[H]) Get(p netip.Prefix) (H, bool) {
	k, width := pack(p)
	t := x.table(width)
	at, found := t.find(k[:width])
	if !found {
		return 0, false
	}
	return H(t.cells[at] & handleMask), true
}

func (x *prefixIndex[H]) Set(p netip.Prefix, h H) (old H, existed bool) {
	k, width := pack(p)
	if h > handleMask {
		panic("flat: a table has more than 16 million distinct values")
	} else if !p.IsValid() {
		return 0, false
	}
	t := x.table(width)
	if (t.rows+1)*5 > t.places*4 {
		t.resize(max(2*t.places, leastPlaces), width)
	}
	at, existed := t.find(k[:width])
	if old = H(t.cells[at] & handleMask); !existed {
		t.rows++
	}
	if t.cells[at] = k[0] | uint64(h); width > 1 {
		t.cells[at+1], t.cells[at+2] = k[1], k[2]
	}
	t.writes++
	return old, existed
}

func (x *prefixIndex[H]) Delete(p netip.Prefix) (old H, existed bool) {
	k, width := pack(p)
	t := x.table(width)
	at, existed := t.find(k[:width])
	if !existed {
		return 0, false
	}
	old = H(t.cells[at] & handleMask)
	if t.vacate(at, width); t.rows*8 < t.places && t.places > leastPlaces {
		t.resize(t.places/2, width)
	}
	return old, true
}

func (x *prefixIndex[H]) Len() int { return x.v4.rows + x.v6.rows }

// All walks a copy, since rows move about. Once the table has changed, it checks each row against it.
func (x *prefixIndex[H]) All() iter.Seq2[netip.Prefix, H] {
	return func(yield func(netip.Prefix, H) bool) {
		for _, width := range [...]int{1, width6} {
			t := x.table(width)
			for cells, writes := slices.Clone(t.cells), t.writes; len(cells) > 0; cells = cells[width:] {
				if cells[0] == 0 {
					continue
				}
				p, h, still := unpack(cells[:width]), H(cells[0]&handleMask), true
				if t.writes != writes {
					h, still = x.Get(p)
				}
				if still && !yield(p, h) {
					return
				}
			}
		}
	}
}

const leastPlaces = 20 // so that a full table of 1,000,000 rows has 1,310,720

// words is a hash table with linear probing, whose rows are a fixed number of words.
type words struct {
	cells        []uint64
	rows, places int
	seed         uint64 // of its own, so that neither a neighbor nor the order of another table can crowd it
	writes       uint64
}

// Routes come in runs of adjacent /24s or /48s. So the prefixes of a small block get adjacent places, and
// share their cache misses.
const (
	blockBits = 3
	inBlock   = 1<<blockBits - 1
)

func mix(word uint64) uint64 {
	const golden = 0x9e3779b97f4a7c15
	high, low := bits.Mul64(word, golden)
	return (high ^ low) * golden
}

func (t *words) place(key, offset uint64) int {
	block, _ := bits.Mul64(mix(t.seed^key), uint64(t.places-inBlock))
	return int(block + offset)
}

func (t *words) home4(first uint64) int {
	if length := uint8(first>>handleBits) - 1; length <= 24 && length >= 24-blockBits {
		return t.place(first>>(40+blockBits), first>>40&inBlock)
	}
	return t.place(first&^handleMask, 0)
}

// home returns the cell at which the search for a row starts.
func (t *words) home(k []uint64) int {
	if len(k) == 1 {
		return t.home4(k[0])
	}
	offset := k[1] >> 16 & inBlock
	return width6 * t.place(mix(t.seed^k[1]^offset<<16)^mix(k[2]^t.seed)>>1^k[0]>>handleBits, offset)
}

// find returns the cell of a row, or else the empty one where it belongs.
func (t *words) find(k []uint64) (at int, found bool) {
	if t.places == 0 {
		return 0, false
	}
	cells, first := t.cells, k[0]
	for at = t.home(k); cells[at] != 0; {
		if (cells[at]^first)>>handleBits == 0 && (len(k) == 1 || cells[at+1] == k[1] && cells[at+2] == k[2]) {
			return at, true
		}
		if at += len(k); at == len(cells) {
			at = 0
		}
	}
	return at, false
}

// vacate removes a row, and moves up those whose search passes over it.
func (t *words) vacate(hole, width int) {
	behind := func(from, to int) int {
		if to < from {
			return to - from + len(t.cells)
		}
		return to - from
	}
	for at := hole; ; {
		if at += width; at == len(t.cells) {
			at = 0
		}
		if t.cells[at] == 0 {
			break
		}
		if row := t.cells[at : at+width]; behind(t.home(row), at) >= behind(hole, at) {
			copy(t.cells[hole:], row)
			hole = at
		}
	}
	t.cells[hole] = 0
	t.rows--
	t.writes++
}

// resize keeps the seed when the table grows, so that the rows are moved in one sweep. When it shrinks, the
// rows may have been deleted in that very order, and those that are left would crowd one end.
func (t *words) resize(places, width int) {
	old := t.cells
	if t.cells, t.places = make([]uint64, places*width), places; len(t.cells) < len(old) || old == nil {
		t.seed = rand.Uint64()
	}
	for ; len(old) > 0; old = old[width:] {
		if old[0] != 0 {
			at, _ := t.find(old[:width])
			copy(t.cells[at:], old[:width])
		}
	}
}
