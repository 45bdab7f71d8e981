package wire_test

import (
	"net/netip"
	"testing"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
)

func typical(origin hlp.ASN) wire.Attributes {
	return wire.Values{
		Path: wire.Sequence(64500, 64501, 64502, origin), NextHop: addr("192.0.2.1"), HasMED: true,
		Communities: hlp.CommunitiesOf(hlp.Community{Parts: [3]uint32{64500, 1}}, hlp.Community{Large: true, Parts: [3]uint32{64500, 1, 2}}),
	}.Pack()
}

func TestTheHotPathAllocatesOnlyNewAttributes(t *testing.T) {
	a, prefixes, prefixes6 := typical(1), manyPrefixes(wire.IPv4, 500), manyPrefixes(wire.IPv6, 500)
	plain := wire.Values{NextHop: addr("2001:db8::1")}.Pack()
	first, second := announce(t, external, a, prefixes...)[0], announce(t, external, typical(2), prefixes...)[0]
	decoder, encoder := wire.NewDecoder(external), wire.NewEncoder(old)
	var u wire.Update
	var b []byte
	for name, c := range map[string]struct {
		want float64
		run  func() bool
	}{
		"two updates":     {2, func() bool { return decoder.Decode(first, &u) == nil && decoder.Decode(second, &u) == nil }},
		"the same again":  {0, func() bool { return decoder.Decode(first, &u) == nil }},
		"announcing":      {0, func() bool { b, _ = encoder.AppendAnnounce(b[:0], a, prefixes); return len(b) > 0 }},
		"announcing IPv6": {0, func() bool { b, _ = encoder.AppendAnnounce(b[:0], plain, prefixes6); return len(b) > 0 }},
		"withdrawing":     {0, func() bool { b = encoder.AppendWithdraw(b[:0], prefixes6); return len(b) > 0 }},
		"selecting":       {0, func() bool { return selectable(a) && plain.Communities().Size() == 0 }},
	} {
		worked := true
		if got := testing.AllocsPerRun(10, func() { worked = c.run() && worked }); got != c.want || !worked {
			t.Errorf("%s takes %v allocations, want %v; it worked: %v", name, got, c.want, worked)
		}
	}
}

// selectable asks what route selection asks.
func selectable(a wire.Attributes) bool {
	via, _ := a.NextHop()
	_, hasMED := a.MED()
	return hasMED && via.IsValid() && a.PathLen() > 0 && a.FirstAS() != a.OriginAS() && !a.PathContains(7) && a.OTC() == 0 && !a.HasCommunity(hlp.NoExport)
}

func BenchmarkDecodeRealUpdate(b *testing.B) {
	updates, decoder := realUpdates(b), wire.NewDecoder(external)
	var u wire.Update
	for i := 0; b.Loop(); i++ {
		_ = decoder.Decode(updates[i%len(updates)], &u)
	}
}

func BenchmarkDecodeRealUpdateWithGoBGP(b *testing.B) {
	updates := realUpdates(b)
	for i := 0; b.Loop(); i++ {
		body := updates[i%len(updates)]
		_, _ = gobgp.ParseBGPBody(&gobgp.BGPHeader{Type: gobgp.BGP_MSG_UPDATE, Len: uint16(bgp.HeaderSize + len(body))}, body)
	}
}

func BenchmarkDecode1000Prefixes(b *testing.B) {
	body, decoder := announce(b, external, typical(1), manyPrefixes(wire.IPv4, 1000)...)[0], wire.NewDecoder(external)
	var u wire.Update
	for b.Loop() {
		_ = decoder.Decode(body, &u)
	}
}

func benchmarkAnnounce(b *testing.B, prefixes []netip.Prefix) {
	a, encoder := typical(1), wire.NewEncoder(external)
	var out []byte
	for b.Loop() {
		out, _ = encoder.AppendAnnounce(out[:0], a, prefixes)
	}
}

func BenchmarkAnnounce5Prefixes(b *testing.B)    { benchmarkAnnounce(b, manyPrefixes(wire.IPv4, 5)) }
func BenchmarkAnnounce1000Prefixes(b *testing.B) { benchmarkAnnounce(b, manyPrefixes(wire.IPv4, 1000)) }

func BenchmarkSelect(b *testing.B) {
	for a := typical(1); b.Loop(); {
		selectable(a)
	}
}

func BenchmarkPrepend(b *testing.B) {
	for a := typical(1); b.Loop(); {
		v := a.Unpack()
		v.Path = v.Path.Prepend(64499, 1)
		v.Pack()
	}
}

func BenchmarkUnmarshalBinary(b *testing.B) {
	a := typical(1)
	for packed, _ := a.MarshalBinary(); b.Loop(); {
		_ = a.UnmarshalBinary(packed)
	}
}
