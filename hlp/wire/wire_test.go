package wire_test

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"io"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/seeded"
)

var (
	anASN     = rapid.Map(rapid.Uint32Min(1), func(n uint32) hlp.ASN { return hlp.ASN(n) })
	aLinkCost = rapid.Map(rapid.Uint32Range(1, uint32(hlp.MaxLinkCost)), func(n uint32) hlp.Cost { return hlp.Cost(n) })
	aSequence = rapid.Map(rapid.Uint64Min(1), func(n uint64) hlp.Sequence { return hlp.Sequence(n) })
	aCount    = rapid.SampledFrom([]int{0, 1, 3, 20_000}) // the last needs several messages
)

func drawTerms(t *rapid.T) wire.Terms {
	a, b := aLinkCost.Draw(t, "bound"), aLinkCost.Draw(t, "bound")
	return wire.Terms{
		Cost: aLinkCost.Draw(t, "cost"), MinCost: min(a, b), MaxCost: max(a, b),
		RestartTime: time.Duration(rapid.Uint32().Draw(t, "restart")) * time.Millisecond,
		Backup:      rapid.Bool().Draw(t, "backup"),
		MED:         rapid.Uint32().Draw(t, "med"),
		Captive:     rapid.Bool().Draw(t, "captive"),
		NextHop4:    rapid.SampledFrom([]netip.Addr{{}, netip.MustParseAddr("192.0.2.1")}).Draw(t, "v4"),
		NextHop6:    rapid.SampledFrom([]netip.Addr{{}, netip.MustParseAddr("fe80::1")}).Draw(t, "v6"),
	}
}

func drawPrefixes(t *rapid.T) hlp.Prefixes {
	size := rapid.SampledFrom([]int{4, 16}).Draw(t, "family")
	addr, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "address"))
	var list []netip.Prefix
	for i := range aCount.Draw(t, "prefixes") {
		addr = addr.Next()
		if addr.IsValid() {
			list = append(list, netip.PrefixFrom(addr, 8*size-i%2*(i%(8*size+1))).Masked())
		}
	}
	packed, err := hlp.PrefixesOf(list...)
	slices.SortFunc(list, netip.Prefix.Compare)
	if got := slices.Collect(packed.All()); err != nil || !slices.Equal(got, slices.Compact(list)) {
		t.Fatalf("the prefixes do not survive packing: %v", err)
	}
	return packed
}

func drawAttributes(t *rapid.T) (a hlp.Attributes) {
	if rapid.Bool().Draw(t, "marked") {
		a.Backup, a.MED = rapid.Uint8().Draw(t, "level"), rapid.Uint32().Draw(t, "med")
		a.Communities = hlp.CommunitiesOf(hlp.NoExport, hlp.Community{Large: true, Parts: [3]uint32{rapid.Uint32().Draw(t, "part"), 2, 3}})
		if except := drawPrefixes(t); except.Size() <= hlp.MaxExceptSize {
			a.Except = except
		}
	}
	return a
}

func drawSignature(t *rapid.T) (s hlp.Signature) {
	if rapid.Bool().Draw(t, "signed") {
		if err := s.UnmarshalBinary(bytes.Repeat([]byte{rapid.Byte().Draw(t, "signature")}, 64)); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

// drawRecord fills each list with nothing, a little, or all that it holds.
func drawRecord(t *rapid.T) hlp.Record {
	upTo := func(most int, name string) int { return rapid.SampledFrom([]int{0, 1, most}).Draw(t, name) }
	r := hlp.Record{Sequence: aSequence.Draw(t, "sequence"), Statement: hlp.Statement{Prefixes: drawPrefixes(t)}, Signature: drawSignature(t)}
	if anycast := drawPrefixes(t); anycast.Size() <= hlp.MaxAnycastSize {
		r.Anycast = anycast
	}
	for i := range hlp.ASN(upTo(hlp.MaxProviders, "providers")) {
		r.Providers = r.Providers.Then(hlp.PathOf(i + 1))
	}
	keys, chain := make([]hlp.Key, upTo(hlp.MaxKeys, "keys")), make([]hlp.Certificate, upTo(hlp.MaxChain, "certificates"))
	for i := range keys {
		keys[i] = hlp.Key{byte(i), 31: 1}
	}
	for i := range chain {
		chain[i] = hlp.Certificate(bytes.Repeat([]byte{byte(i)}, hlp.MaxCertificateSize))
	}
	r.Keys, r.Chain = hlp.ListOf(keys...), hlp.ListOf(chain...)
	return r
}

func drawUpdate(t *rapid.T) wire.Update {
	u := wire.Update{Terms: new(drawTerms(t)), End: rapid.Bool().Draw(t, "end")}
	lsas := []hlp.LSA{
		{}, {Sequence: aSequence.Draw(t, "sequence"), Cost: aLinkCost.Draw(t, "cost")}, {Sequence: 1, Cost: hlp.Infinite, Scope: hlp.Cone},
		{Sequence: 2, Cost: 1, NoTransit: true, Except: hlp.PathOf(7, 8), Signature: drawSignature(t)},
	}
	for i := range aCount.Draw(t, "LSAs") {
		u.LSAs = append(u.LSAs, wire.LinkLSA{Link: hlp.Link{Provider: 1 << 31, Customer: hlp.ASN(i + 1)}, LSA: lsas[i%len(lsas)]})
	}
	fpv := hlp.FPV{Cost: hlp.Cost(rapid.Uint32Max(uint32(hlp.MaxCost)).Draw(t, "cost")), Path: hlp.PathOf(rapid.SliceOfN(anASN, 0, hlp.MaxPathLen).Draw(t, "path")...)}
	fpv.Marks = drawAttributes(t).Marks()
	for i := range hlp.ASN(aCount.Draw(t, "FPVs")) {
		u.FPVs, u.ASDown = append(u.FPVs, wire.DestinationFPV{Destination: 2*i + 1, FPV: fpv}), append(u.ASDown, 2*i+2)
	}
	u.FPVs = append(u.FPVs, wire.DestinationFPV{Destination: 1 << 31, FPV: hlp.NoRoute})
	for range rapid.IntRange(0, 2).Draw(t, "records") {
		u.Records = append(u.Records, wire.OriginRecord{Origin: anASN.Draw(t, "origin"), Record: drawRecord(t)})
	}
	return u
}

// decode reads the messages of AS1, and joins them into one update.
func decode(data []byte, sender hlp.Relation) (all wire.Update, err error) {
	messages, decoder := bgp.NewReader(bytes.NewReader(data)), wire.NewDecoder(1, sender)
	for {
		m, err := messages.Next()
		if errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return all, err
		}
		u, bad := decoder.Decode(m)
		if bad != nil {
			return all, bad
		}
		all.Terms, all.Member, all.Adjacency = cmp.Or(u.Terms, all.Terms), cmp.Or(u.Member, all.Member), cmp.Or(u.Adjacency, all.Adjacency)
		all.Subject = cmp.Or(u.Subject, all.Subject)
		all.LSAs, all.Records, all.End = append(all.LSAs, u.LSAs...), append(all.Records, u.Records...), u.End
		all.FPVs, all.ASDown = append(all.FPVs, u.FPVs...), append(all.ASDown, u.ASDown...)
	}
}

func set[T comparable](list []T) map[T]int {
	counts := map[T]int{}
	for _, item := range list {
		counts[item]++
	}
	return counts
}

func TestUpdatesSurviveTheWire(t *testing.T) {
	seeded.Check(t, 50, func(t *rapid.T) {
		sent := drawUpdate(t)
		got, err := decode(sent.Append(nil), hlp.Provider)
		if err != nil || *got.Terms != *sent.Terms || got.End != sent.End || !maps.Equal(set(got.LSAs), set(sent.LSAs)) ||
			!slices.Equal(got.FPVs, sent.FPVs) || !slices.Equal(got.ASDown, sent.ASDown) || !slices.Equal(got.Records, sent.Records) {
			t.Fatalf("the update came out differently: %v", err)
		}
	})
}

func TestWhatMatesTellEachOtherSurvivesTheWireAndNoOtherNeighborMaySayIt(t *testing.T) {
	id, exit := netip.MustParseAddr("192.0.2.1"), wire.Subject{Exit: netip.MustParseAddr("fe80::1%eth0")}
	a := hlp.Attributes{Preference: -5, Preferred: true}
	if err := a.Steering.UnmarshalBinary(hlp.AppendSteering(nil, netip.MustParsePrefix("198.18.0.0/24"), -7)); err != nil {
		t.Fatal(err)
	}
	for _, sent := range []wire.Update{
		{Subject: exit, FPVs: []wire.DestinationFPV{{Destination: 5, FPV: hlp.FPV{Cost: 2, Marks: a.Marks()}}}},
		{Subject: exit, LSAs: []wire.LinkLSA{{Link: hlp.Link{Provider: 2, Customer: 3}}}},
		{Subject: exit, Adjacency: &hlp.Adjacency{ASN: 2, Relation: hlp.Peer, Cost: 3, Sibling: true, Backup: true, MED: 4, Except: hlp.PathOf(9)}},
		{Subject: exit, Adjacency: &hlp.Adjacency{}},
		{Subject: wire.Subject{Class: hlp.Peers}, ASDown: []hlp.ASN{5}},
		{Member: &hlp.Member{ID: id, Leader: id, Followers: hlp.RouterIDsOf(id.Next()), Routers: 3, Scope: hlp.Cone, Threshold: 7}},
	} {
		m, err := bgp.NewReader(bytes.NewReader(sent.Append(nil))).Next()
		if got, bad := wire.NewDecoder(1, hlp.Internal).Decode(m); err != nil || bad != nil || !reflect.DeepEqual(got, sent) {
			t.Errorf("sent %+v and got %+v (%v, %v)", sent, got, err, bad)
		}
		if _, bad := wire.NewDecoder(1, hlp.Provider).Decode(m); bad == nil {
			t.Errorf("a provider may send %+v", sent)
		}
	}
}

func TestOpenSurvivesTheWire(t *testing.T) {
	seeded.Check(t, 200, func(t *rapid.T) {
		sent := wire.Open{
			ASN: anASN.Draw(t, "asn"), ID: netip.MustParseAddr("192.0.2.1"), Terms: drawTerms(t),
			HoldTime: time.Duration(rapid.Uint16().Draw(t, "hold")) * time.Second,
			Relation: hlp.Relation(rapid.IntRange(1, 3).Draw(t, "relation")),
		}
		if got, bad := wire.ParseOpen(sent.Body()); bad != nil || got != sent {
			t.Fatalf("got %+v and %v", got, bad)
		}
	})
}

func unhex(t testing.TB, text string) []byte {
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// The examples of docs/protocol.md.
func TestTheBytesAreAsDocumented(t *testing.T) {
	prefixes, _ := hlp.PrefixesOf(netip.MustParsePrefix("198.18.5.0/24"), netip.MustParsePrefix("2001:db8::/32"))
	for want, u := range map[string]wire.Update{
		"0025 02  02 000f 00000002 01 0000fbf0 0000 0000fbf4": {
			FPVs: []wire.DestinationFPV{{Destination: 64500, FPV: hlp.FPV{Cost: 2, Path: hlp.PathOf(64496)}}},
		},
		"002b 10  02 0015 0000fbf2 0000fbf4 0000000000000007 ffffffff 00": {
			LSAs: []wire.LinkLSA{{Link: hlp.Link{Provider: 64498, Customer: 64500}, LSA: hlp.LSA{Sequence: 7, Cost: hlp.Infinite}}},
		},
		"0030 11  01 001a 0000fbf4 0000000000000007 00  0000  01 18 c61205  02 20 20010db8": {
			Records: []wire.OriginRecord{{Origin: 64500, Record: hlp.Record{Sequence: 7, Statement: hlp.Statement{Prefixes: prefixes}}}},
		},
	} {
		if got := u.Append(nil)[16:]; !bytes.Equal(got, unhex(t, want)) {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestAFaultIsNamedAndAnExtensionIsSkipped(t *testing.T) {
	for _, c := range []struct {
		kind       bgp.Type
		body, want string
	}{
		{2, "7f 0002 abcd", ""},
		{2, "02 0012 00000002 01 00000001 0003 090000 00000007", ""},
		{2, "ff 0000", "section 255 is critical"},
		{2, "02 000e 00000002 00 0003 890000 00000007", "must start with that peer"},
		{2, "01 0004 00000000", "AS number 0"},
		{2, "01 0003 000001", "cut short"},
		{17, "01 0013 00000007 0000000000000001 00 0000 01 09 c6ff", "bits set beyond its length"},
		{17, "01 0011 00000007 0000000000000001 00 0000 03 00", "no prefix has family 3"},
		{17, "01 0013 00000007 0000000000000001 00 0004 7f0001 00", ""},
		{17, "01 0012 00000007 0000000000000001 00 0003 ff0000", "the record of AS7: section 255 is critical"},
		{17, "01 0013 00000007 0000000000000001 00 0004 030001 00", "section 3: a field of 32 bytes is cut short"},
		{17, "01 0013 00000007 0000000000000001 00 0004 050001 00", "a signature takes 64 bytes"},
		{17, "01 000d 00000007 0000000000000001 01  01 000d 00000008 0000000000000001 00", "breaks off"},
		{18, "01 000c 00000000 00000001 00000001", "a link cannot cost 0"},
		{18, "02 0005 c000020100", "1 bytes too many"},
	} {
		_, bad := wire.NewDecoder(1, hlp.Peer).Decode(bgp.Message{Type: c.kind, Body: unhex(t, c.body)})
		if (bad == nil) != (c.want == "") || bad != nil && !strings.Contains(bad.Text, c.want) {
			t.Errorf("%s: got %v, want %q", c.body, bad, c.want)
		}
	}
	if _, bad := wire.ParseOpen([]byte{4, 0xfb, 0xf4}); bad == nil || bad.Code != bgp.UnsupportedVersion {
		t.Errorf("a BGP speaker is told %v", bad)
	}
}

func TestDamageIsANotificationAndNeverACrash(t *testing.T) {
	seeded.Check(t, 100, func(t *rapid.T) {
		u := drawUpdate(t)
		data := u.Append(nil)
		for range 3 {
			data[rapid.IntRange(0, len(data)-1).Draw(t, "where")] = rapid.Byte().Draw(t, "what")
		}
		if _, err := decode(data, hlp.Provider); err != nil && !errors.As(err, new(*bgp.Notification)) {
			t.Fatalf("the error %v is no NOTIFICATION", err)
		}
	})
}
