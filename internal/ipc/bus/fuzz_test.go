package bus

import (
	"bytes"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/flat"
	"hlpr/internal/testenv"
)

func batchOf[K, V comparable](t testing.TB, rows map[K]V, deleted ...K) []byte {
	table, b := &Table[K, V]{rows: flat.NewMap[K, V]()}, new(batcher).reset()
	for k, v := range rows {
		table.rows.Set(k, v)
	}
	for _, k := range slices.AppendSeq(deleted, maps.Keys(rows)) {
		table.addRow(b, k)
	}
	data, err := b.encode(header{Incarnation: "K3J", Number: 300, Complete: true})
	testenv.Check(t, err)
	return data
}

// What our own reader takes, the library must read the same. A batch must also do the same to a table
// whether it comes over the bus or from a journal.
func FuzzBatch(f *testing.F) {
	p, addr := netip.MustParsePrefix("198.18.0.0/24"), netip.MustParseAddr("fe80::1%eth0")
	f.Add(batchOf(f, map[netip.Prefix]string{p: "one"}, netip.MustParsePrefix("2001:db8::/48")))
	f.Add(batchOf(f, map[pairKey]wire.Attributes{{addr, p}: wire.Values{NextHop: p.Addr()}.Pack()}, pairKey{p.Addr(), p}))
	f.Add(batchOf(f, map[hlp.ASN]hlp.Record{7: {Sequence: 1, Statement: hlp.Statement{Prefixes: hlp.DefaultRoutes}, Chain: hlp.ListOf[hlp.Certificate]("a")}}, 8))
	sound := batchOf(f, map[netip.Prefix]string{p: "one", netip.MustParsePrefix("198.18.1.0/25"): "two"})
	f.Add(bytes.Replace(sound, []byte{198, 18, 0, 0, 24}, []byte{198, 18, 0, 0, 33}, 1))
	f.Add(bytes.Replace(sound, []byte{cborTrue}, []byte{cborSimple | cborLength16, 0, 21}, 1))
	journal := filepath.Join(f.TempDir(), "journal")
	f.Fuzz(func(t *testing.T, data []byte) {
		testenv.Check(t, os.WriteFile(journal, append([]byte{journalVersion}, data...), 0o600))
		checkBatch[netip.Prefix, string](t, data, journal)
		checkBatch[pairKey, wire.Attributes](t, data, journal)
		checkBatch[hlp.ASN, hlp.Record](t, data, journal)
	})
}

func checkBatch[K, V comparable](t *testing.T, data []byte, journal string) {
	var byLibrary batch[K, V]
	refusal := decodeMode.Unmarshal(data, &byLibrary)
	if b, ours := new(unbatcher[K, V]).read(data); ours && (refusal != nil || !reflect.DeepEqual(*b, byLibrary)) {
		t.Fatalf("we read %+v, and the library %+v (%v)", *b, byLibrary, refusal)
	}
	restored := &Table[K, V]{rows: flat.NewMap[K, V]()}
	testenv.Check(t, restored.restore(journal, 24*time.Hour))
	restored.rows.Grouped() // as for its first reader
	want := flat.NewMap[K, V]()
	_, apply, err := newDecoder(func(k K, v V, present bool) {
		if !present {
			want.Delete(k)
		} else {
			want.Set(k, v)
		}
		if present && want.Ref(k) == 0 {
			t.Fatalf("no table can hold the key %v", k)
		}
	})(data)
	if err != nil {
		return
	}
	apply()
	if !maps.Equal(maps.Collect(restored.rows.All()), maps.Collect(want.All())) {
		t.Fatalf("the journal gives %v, and the bus %v", maps.Collect(restored.rows.All()), maps.Collect(want.All()))
	}
}
