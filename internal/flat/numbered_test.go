package flat_test

import (
	"maps"
	"testing"

	"pgregory.net/rapid"

	"hlpr/internal/flat"
	"hlpr/internal/seeded"
)

type numbered struct {
	rest   string
	number uint32
}

func (numbered) Split(k numbered) (numbered, uint32)        { return numbered{rest: k.rest}, k.number }
func (numbered) Join(rest numbered, number uint32) numbered { return numbered{rest.rest, number} }

var _ flat.Numbering[numbered] = numbered{}

// There are enough values for their pool to grow, to chain, and to reuse its places.
func TestAMapWithNumberedKeysAndItsCloneBehaveAsGoMaps(t *testing.T) {
	seeded.Check(t, 100, func(t *rapid.T) {
		got, want := flat.NewMap[numbered, int](), map[numbered]int{}
		change := func(m *flat.Map[numbered, int], model map[numbered]int) {
			for range 200 {
				k := numbered{rapid.SampledFrom([]string{"", "a", "b"}).Draw(t, "rest"), rapid.Uint32Range(0, 20).Draw(t, "number")}
				v := rapid.IntRange(-20, 40).Draw(t, "value")
				delete(model, k)
				if v < 0 {
					m.Delete(k)
				} else {
					model[k] = v
					m.Set(k, v)
				}
			}
		}
		change(got, want)
		clone, cloned := got.Clone(), maps.Clone(want)
		change(got, want)
		change(clone, cloned)
		for m, model := range map[*flat.Map[numbered, int]]map[numbered]int{got: want, clone: cloned} {
			if m.Len() != len(model) || !maps.Equal(maps.Collect(m.All()), model) {
				t.Fatalf("got %v, want %v", maps.Collect(m.All()), model)
			}
			byPart := map[numbered]int{}
			for name := range m.Parts() {
				maps.Insert(byPart, m.Part(name))
			}
			if !maps.Equal(byPart, model) {
				t.Fatalf("the parts hold %v, want %v", byPart, model)
			}
			refs := map[int]flat.Ref{}
			for k, v := range model {
				if ref, seen := refs[v]; seen && ref != m.Ref(k) {
					t.Fatalf("%d is stored twice", v)
				}
				refs[v] = m.Ref(k)
			}
		}
	})
}
