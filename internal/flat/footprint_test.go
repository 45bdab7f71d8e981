package flat_test

import (
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"hlpr/internal/flat"
	"hlpr/internal/seeded"
)

func TestAFootprintLeadsToItsPrefixesAndToNoOtherBlock(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		var f flat.Footprint
		table, counted := flat.NewPrefixIndex[flat.Ref](), map[netip.Prefix]int{}
		for range 60 {
			addr := netip.MustParseAddr(rapid.SampledFrom([]string{"198.18.0.0", "198.18.200.0", "198.19.0.0", "2001:db8::"}).Draw(t, "address"))
			p, _ := addr.Prefix(rapid.SampledFrom([]int{0, 8, 16, 17, 24, 32}).Draw(t, "length"))
			table.Set(p, 1)
			if counted[p] > 0 && rapid.Bool().Draw(t, "remove") {
				f.Remove(p)
				counted[p]--
			} else {
				f.Add(p)
				counted[p]++
			}
		}
		found := 0
		for _, block := range f.Blocks() {
			before := found
			for p := range table.Within(block) {
				found += counted[p]
				if !block.Prefix().Overlaps(p) || block.Prefix().Bits() > p.Bits() {
					t.Fatalf("the block %v has %v", block.Prefix(), p)
				}
			}
			if found == before {
				t.Fatalf("the block %v has none of the prefixes", block.Prefix())
			}
		}
		if found != f.Len() {
			t.Fatalf("the blocks have %d of %d", found, f.Len())
		}
	})
}
