package mrt_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/bgp/mrt"
	"hlpr/internal/testenv"
)

var addr = netip.MustParseAddr

// record has a time that spells "BZh9", as a file of bzip2 starts.
func record(kind, subtype byte, body ...string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(strings.Join(body, ""), " ", ""))
	if err != nil {
		panic(err)
	}
	return append(binary.BigEndian.AppendUint32([]byte{'B', 'Z', 'h', '9', 0, kind, 0, subtype}, uint32(len(b))), b...)
}

const (
	marker     = "ffffffffffffffffffffffffffffffff"
	ends       = "fbf4 fbf5 0000 0001 c0000201 c0000202"
	attributes = "400101 00 400206 0202 fbf4 5ba0 400304 c0000201 c01106 0201 00010000"
	ipv6       = "20010db8 00000000 00000000 00000000"
	onePeer    = "c0000201 0000 0001 00 c0000201 c0000201 fbf4"
)

var olderRecords = slices.Concat(
	record(12, 1, "0000 0000 c6336400 18 01 00000000 c0000201 fbf4 001d", attributes),
	record(12, 2, "0000 0001", ipv6, "20 01 00000000", ipv6, "fbf4 0023 400101 00 400204 0201 fbf4 800e15 000201 10", ipv6, "00"),
	record(17, 1, "0007a120", ends, marker, "003c 02 0004 18cb0071 001d", attributes, "18c63364"),
	record(16, 1, ends, marker, "0013 04"),
	record(16, 5, "0000fbf4 0000fbf5 0000 0001 c0000201 c0000202 0006 0001"),
)

func read(data []byte) (entries []mrt.Entry, skipped mrt.Skipped, err error) {
	skipped, err = mrt.Read(bytes.NewReader(data), "file", func(e mrt.Entry) error {
		entries = append(entries, e)
		return nil
	})
	return entries, skipped, err
}

func writeTable(t testing.TB) (data []byte, entries []mrt.Entry) {
	at := time.Unix(1_700_000_000, 0)
	peers := []mrt.Peer{{Address: addr("192.0.2.1"), ASN: 64500, ID: addr("192.0.2.1")}, {Address: addr("2001:db8::1"), ASN: 65536, ID: addr("192.0.2.2")}}
	path := wire.Path{{ASes: []hlp.ASN{65536, 64501}}, {Set: true, ASes: []hlp.ASN{64503, 64502}}}
	over4 := wire.Values{Path: path.Prepend(64500, 70), NextHop: addr("192.0.2.1"), MED: 5, HasMED: true, Communities: hlp.CommunitiesOf(hlp.NoExport)}.Pack()
	over6 := wire.Values{Origin: wire.EGP, Path: path, NextHop: addr("2001:db8::1"), LinkLocal: addr("fe80::1"), LocalPref: 200, HasLocalPref: true}.Pack()
	var out bytes.Buffer
	w, err := mrt.NewWriter(&out, at, addr("192.0.2.9"), peers)
	testenv.Check(t, err)
	for prefix, rows := range map[string][]mrt.Row{
		"0.0.0.0/0": {{Attributes: over4}}, "198.51.100.0/23": {{Attributes: over4}, {Peer: 1, Learned: at.Add(-time.Hour), Attributes: over6}},
		"2001:db8::/33": {{Peer: 1, Attributes: over6}}, "203.0.113.0/24": nil,
	} {
		p := netip.MustParsePrefix(prefix)
		if w.Write(p, []mrt.Row{{Peer: 2, Attributes: over4}}) == nil || w.Write(p, []mrt.Row{{}}) == nil {
			t.Error("a row without a peer, or without attributes, was taken")
		}
		testenv.Check(t, w.Write(p, rows))
		for _, row := range rows {
			entries = append(entries, mrt.Entry{Time: at, Kind: mrt.TableRow, Peer: peers[row.Peer], Prefix: p, Attributes: row.Attributes})
		}
	}
	testenv.Check(t, w.Flush())
	return out.Bytes(), entries
}

func zipped(t testing.TB, data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write(data)
	testenv.Check(t, errors.Join(err, w.Close()))
	return out.Bytes()
}

func TestAWrittenTableReadsBackPlainOrZipped(t *testing.T) {
	plain, want := writeTable(t)
	for _, data := range [][]byte{plain, zipped(t, plain)} {
		if got, _, err := read(data); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v (%v), want %v", got, err, want)
		}
	}
}

func TestOlderRecordsGiveEveryKindOfEntry(t *testing.T) {
	entries, _, err := read(slices.Concat(olderRecords, record(16, 0, ends, "0005 0006")))
	testenv.Check(t, err)
	var got []string
	for _, e := range entries {
		got = append(got, e.Time.UTC().Format("05.0 ")+e.Kind.String()+" "+e.Attributes.Path().String())
	}
	want := []string{"17.0 table row 64500 65536", "17.0 table row 64500", "17.5 withdraw ", "17.5 announce 64500 65536", "17.0 peer down "}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestWhatIsLeftOutIsCounted(t *testing.T) {
	entries, skipped, err := read(slices.Concat(
		record(11, 0, "00"), record(13, 3, "00"), record(16, 9, "00"),
		record(12, 1, "0000 0000 c6336400 18 01 00000000 c0000201 fbf4 0004 400101 07"),
		record(16, 1, ends, marker, "001b 02 0000 0000 18c63364"),
		record(16, 1, ends, marker, "0017 02 0009 0000"),
	))
	testenv.Check(t, err)
	notes := strings.Join(skipped.Notes(), "\n")
	if len(entries) != 1 || entries[0].Kind != mrt.Withdraw || skipped.Unsupported != 3 || skipped.Malformed != 3 ||
		!strings.Contains(notes, "at byte 39: 198.51.100.0/24: ORIGIN has an undefined value") {
		t.Errorf("got %v, and the notes\n%s", entries, notes)
	}
}

func TestADamagedFileIsRefusedWithPlaceAndCause(t *testing.T) {
	index, packed := record(13, 1, onePeer), zipped(t, olderRecords)
	for want, data := range map[string][]byte{
		`file: at byte 0: this is not MRT, or it is damaged: a record cannot start with "64500|64501|"`: []byte("64500|64501|-1\n"),
		"at byte 0: this is not MRT":                                         make([]byte, 100),
		"at byte 31: the file is truncated: it ends 5 bytes into a header":   slices.Concat(index, index[:5]),
		"at byte 31: the file is truncated: it ends 0 bytes into a record":   slices.Concat(index, index[:12]),
		"the file is truncated":                                              packed[:len(packed)-20],
		"gzip: invalid checksum":                                             slices.Concat(packed[:len(packed)-8], make([]byte, 8)),
		"bzip2 data invalid":                                                 []byte("BZh9 is not followed by a block"),
		"claims 4294967295 bytes":                                            slices.Concat(index[:8], []byte{255, 255, 255, 255}),
		"subtype 1: its fields exceed its length":                            record(13, 1, "c0000201 0000 0002 00"),
		"at byte 31: a record of type 13, subtype 2: its prefix is too long": slices.Concat(index, record(13, 2, "00000000 21 0000000000 0000")),
		"names peer 0, and the index before it has 0 peers":                  record(13, 2, "00000000 00 0001 0000 00000000 0000"),
	} {
		_, _, err := read(data)
		if _, located := errors.AsType[*mrt.Error](err); !located || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAVisitorCanStopTheReading(t *testing.T) {
	data, _ := writeTable(t)
	visits := 0
	_, err := mrt.Read(bytes.NewReader(data), "file", func(mrt.Entry) error {
		visits++
		return io.ErrClosedPipe
	})
	if visits != 1 || !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("%d visits ended with %v", visits, err)
	}
	if _, err := mrt.ReadFile(t.TempDir()+"/absent", nil); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing file gives %v", err)
	}
}

func FuzzRead(f *testing.F) {
	table, _ := writeTable(f)
	f.Add(table)
	f.Add(olderRecords)
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, _, _ := read(data)
		for _, e := range entries {
			if e.Prefix.IsValid() == (e.Kind == mrt.PeerDown) || e.Attributes.IsZero() != (e.Kind >= mrt.Withdraw) || e.Prefix != e.Prefix.Masked() {
				t.Fatalf("got %+v", e)
			}
		}
	})
}

func BenchmarkReadRealTable(b *testing.B) {
	path := testenv.Data(b, "mrt/routeviews.route-views.jinx.ribs.1401487200.bz2")
	for b.Loop() {
		_, err := mrt.ReadFile(path, func(mrt.Entry) error { return nil })
		testenv.Check(b, err)
	}
}
