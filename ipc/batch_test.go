package ipc

import (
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
		if err != nil || !read || decoding.Unmarshal(data, &byLibrary) != nil {
			t.Fatalf("%x cannot be read: %v", data, err)
		}
		for _, decoded := range []*batch[K, hlp.LSA]{ours, &byLibrary} {
			got := map[K]row{}
			if decoded.each(func(k K, v hlp.LSA, present bool) { got[k] = row{v, present} }); decoded.header != h || !maps.Equal(got, want) {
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
		checkBatches(t, func(n byte) NeighborPrefix { return NeighborPrefix{netip.MustParseAddr("fe80::1%eth0"), prefix(n)} })
		checkBatches(t, func(n byte) hlp.Link { return hlp.Link{Provider: hlp.ASN(n)} })
	})
}

func TestABatchFromAnotherWriterIsRead(t *testing.T) {
	data, _ := encoding.Marshal(map[string]any{"number": 7, "rows": []any{map[string]any{"keys": []int{1}, "value": "one"}}})
	got := map[int]string{}
	h, apply, err := newDecoder(func(k int, v string, _ bool) { got[k] = v })(data)
	if apply(); err != nil || h.Number != 7 || got[1] != "one" {
		t.Errorf("got %v %v %v", h, got, err)
	}
}
