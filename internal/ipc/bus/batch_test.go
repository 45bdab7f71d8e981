package bus

import (
	"cmp"
	"io"
	"maps"
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/flat"
	"hlpr/internal/seeded"
)

type row struct {
	value   hlp.LSA
	present bool
}

func checkBatches[K comparable](t *rapid.T, key func(byte) K) {
	table, want := &Table[K, hlp.LSA]{rows: flat.NewMap[K, hlp.LSA]()}, map[K]row{}
	var b batcher
	var u unbatcher[K, hlp.LSA]
	for range 3 {
		clear(want)
		for k, cost := range rapid.MapOf(rapid.Byte(), rapid.Uint32Range(0, 3)).Draw(t, "rows") {
			want[key(k)] = row{hlp.LSA{Cost: hlp.Cost(cost)}, cost != 0}
			table.Put(key(k), want[key(k)].value)
		}
		b.reset()
		for k := range want {
			table.addRow(&b, k)
		}
		h := header{Incarnation: "K3J", Number: rapid.Uint64().Draw(t, "number"), Complete: rapid.Bool().Draw(t, "complete")}
		data, err := b.encode(h)
		var byLibrary batch[K, hlp.LSA]
		ours, read := u.read(data)
		if err != nil || !read || decodeMode.Unmarshal(data, &byLibrary) != nil {
			t.Fatalf("%x cannot be read: %v", data, err)
		}
		for _, decoded := range []*batch[K, hlp.LSA]{ours, &byLibrary} {
			got := map[K]row{}
			decoded.each(func(k K, v hlp.LSA, present bool) { got[k] = row{v, present} })
			if decoded.header != h || !maps.Equal(got, want) {
				t.Fatalf("got %v %v, want %v %v", decoded.header, got, h, want)
			}
		}
		if _, read := u.read(data[:rapid.IntRange(0, len(data)-1).Draw(t, "cut")]); read {
			t.Fatal("a batch that is cut short was read")
		}
	}
}

func TestABatchReadsTheSameByOurCodeAndByTheLibrary(t *testing.T) {
	prefix := func(n byte) netip.Prefix { return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, n}), 24) }
	seeded.Check(t, 100, func(t *rapid.T) {
		checkBatches(t, prefix)
		checkBatches(t, func(n byte) pairKey { return pairKey{netip.MustParseAddr("fe80::1%eth0"), prefix(n)} })
		checkBatches(t, func(n byte) hlp.Link { return hlp.Link{Provider: hlp.ASN(n)} })
	})
}

func TestABatchFromAnotherWriterIsRead(t *testing.T) {
	data, _ := encodeMode.Marshal(map[string]any{"number": 7, "rows": []any{map[string]any{"keys": []int{1}, "value": "one"}}})
	got := map[int]string{}
	h, apply, err := newDecoder(func(k int, v string, _ bool) { got[k] = v })(data)
	apply()
	if err != nil || h.Number != 7 || got[1] != "one" {
		t.Errorf("got %v %v %v", h, got, err)
	}
}

// A pairKey is a PackedKey.
type pairKey struct {
	neighbor netip.Addr
	prefix   netip.Prefix
}

func (k pairKey) Storable() bool                 { return k.prefix.IsValid() }
func (k pairKey) MarshalBinary() ([]byte, error) { return k.AppendBinary(nil) }

func (k pairKey) AppendBinary(b []byte) ([]byte, error) {
	b, _ = k.prefix.AppendBinary(append(b, byte(k.prefix.Addr().BitLen()/8+1)))
	return k.neighbor.AppendBinary(b)
}

func (k *pairKey) UnmarshalBinary(b []byte) error {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return io.ErrUnexpectedEOF
	}
	return cmp.Or(k.prefix.UnmarshalBinary(b[1:][:b[0]]), k.neighbor.UnmarshalBinary(b[1:][b[0]:]))
}

func TestPackingAKeyAllocatesNothing(t *testing.T) {
	table, b := &Table[pairKey, int]{rows: flat.NewMap[pairKey, int]()}, new(batcher)
	k := pairKey{netip.MustParseAddr("192.0.2.1"), netip.MustParsePrefix("2001:db8::/48")}
	table.Set(k, 1)
	if allocations := testing.AllocsPerRun(100, func() { table.addRow(b.reset(), k) }); allocations > 0 {
		t.Errorf("a row takes %v allocations", allocations)
	}
}
