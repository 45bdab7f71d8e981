package flat

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
)

// A Block names up to 511 adjacent prefixes, such as the /17s to /24s of one /16.
type Block struct{ key blockKey }

// Prefix returns the one that covers all of the block.
func (b Block) Prefix() netip.Prefix {
	if p := b.key.prefix(1); p.IsValid() {
		return p
	}
	return netip.PrefixFrom(netip.IPv4Unspecified(), 0) // which has a block to itself
}

// A Footprint says in which blocks of a table some of its prefixes lie, such as those of one next hop. It takes a
// fraction of the memory of a set. Finding the prefixes costs a look at their blocks, never at the whole table.
// The zero Footprint is empty.
type Footprint struct {
	counts map[blockKey]int32

	// Prefixes come in runs within one block, so the last one's count is brought up to date only afterwards.
	last    blockKey
	pending int32
	size    int
}

// Add counts a prefix once more.
func (f *Footprint) Add(p netip.Prefix) { f.change(p, 1) }

// Remove undoes one Add.
func (f *Footprint) Remove(p netip.Prefix) { f.change(p, -1) }

func (f *Footprint) change(p netip.Prefix, by int32) {
	if k, _ := locate(p); k != f.last {
		f.flush()
		f.last = k
	}
	f.pending += by
	f.size += int(by)
	if f.size == 0 {
		*f = Footprint{} // which gives the map's memory back
	}
}

func (f *Footprint) flush() {
	if f.pending == 0 {
		return
	}
	if f.counts == nil {
		f.counts = map[blockKey]int32{}
	}
	if count := f.counts[f.last] + f.pending; count == 0 {
		delete(f.counts, f.last)
	} else {
		f.counts[f.last] = count
	}
	f.pending = 0
}

// Len returns how many prefixes are counted.
func (f *Footprint) Len() int { return f.size }

// Blocks lists the blocks that have any of the prefixes, by rising address.
func (f *Footprint) Blocks() []Block {
	f.flush()
	return sortedBlocks(f.counts)
}

func sortedBlocks[V any](m map[blockKey]V) []Block {
	blocks := make([]Block, 0, len(m))
	for k := range m {
		blocks = append(blocks, Block{k})
	}
	slices.SortFunc(blocks, func(a, b Block) int {
		return cmp.Or(cmp.Compare(a.key.high, b.key.high), cmp.Compare(a.key.low, b.key.low))
	})
	return blocks
}

// A PrefixIndex is an Index that can be read a block at a time, so that a pass over it can take several turns.
type PrefixIndex[H ~uint32] interface {
	Index[netip.Prefix, H]
	// Blocks lists those that have rows, by rising address.
	Blocks() []Block
	// Within yields the rows of one block. The index may be changed meanwhile.
	Within(Block) iter.Seq2[netip.Prefix, H]
}

// NewPrefixIndex returns an empty index.
func NewPrefixIndex[H ~uint32]() PrefixIndex[H] { return &prefixIndex[H]{} }

func (x *prefixIndex[H]) Blocks() []Block { return sortedBlocks(x.blocks) }

func (x *prefixIndex[H]) Within(b Block) iter.Seq2[netip.Prefix, H] {
	return func(yield func(netip.Prefix, H) bool) {
		if found := x.block(b.key); found != nil {
			found.each(b.key, yield)
		}
	}
}

// Within yields the rows of one block of a Map of prefixes. The Map may be changed meanwhile.
func Within[V comparable](m *Map[netip.Prefix, V], b Block) iter.Seq2[netip.Prefix, V] {
	return func(yield func(netip.Prefix, V) bool) {
		for p, r := range m.index.(PrefixIndex[Ref]).Within(b) {
			if !yield(p, m.pool.Value(r)) {
				return
			}
		}
	}
}
