package churn

import (
	"iter"
	"math/bits"
	"sync/atomic"
)

// A bitset is a set of nodes.
type bitset []uint64

func newBitset(size node) bitset { return make(bitset, (size+63)/64) }

func (s bitset) has(v node) bool { return s[v>>6]&(1<<(v&63)) != 0 }
func (s bitset) add(v node)      { s[v>>6] |= 1 << (v & 63) }

// share is add for a set that other goroutines add to as well.
func (s bitset) share(v node) {
	if bit := uint64(1) << (v & 63); atomic.LoadUint64(&s[v>>6])&bit == 0 {
		atomic.OrUint64(&s[v>>6], bit)
	}
}

func (s bitset) addAll(other bitset) {
	for i, word := range other {
		s[i] |= word
	}
}

func (s bitset) count() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

// without yields the members that are not in other, which may be nil.
func (s bitset) without(other bitset) iter.Seq[node] {
	return func(yield func(node) bool) {
		for i, word := range s {
			if other != nil {
				word &^= other[i]
			}
			for ; word != 0; word &= word - 1 {
				if !yield(node(i<<6 + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// drainUp takes out the members from the lowest up, and drainDown from the highest down.
// Meanwhile visit may add members that lie ahead.
func (s bitset) drainUp(visit func(node)) {
	for i := range s {
		for s[i] != 0 {
			bit := bits.TrailingZeros64(s[i])
			s[i] &^= 1 << bit
			visit(node(i<<6 + bit))
		}
	}
}

func (s bitset) drainDown(visit func(node)) {
	for i := len(s) - 1; i >= 0; i-- {
		for s[i] != 0 {
			bit := bits.Len64(s[i]) - 1
			s[i] &^= 1 << bit
			visit(node(i<<6 + bit))
		}
	}
}
