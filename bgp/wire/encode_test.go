package wire_test

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/seeded"
)

var someASN = rapid.OneOf(rapid.SampledFrom([]hlp.ASN{1, 65535, 65536}), rapid.Map(rapid.Uint32Min(1), func(n uint32) hlp.ASN { return hlp.ASN(n) }))

func drawPath(t *rapid.T) (p wire.Path) {
	for range rapid.IntRange(0, 3).Draw(t, "segments") {
		p = append(p, wire.Segment{Set: rapid.Bool().Draw(t, "set"), ASes: rapid.SliceOfN(someASN, 0, 5).Draw(t, "ases")})
	}
	return p.Prepend(someASN.Draw(t, "first"), rapid.SampledFrom([]int{0, 1, 3, 254, 300}).Draw(t, "times"))
}

func drawValues(t *rapid.T, ipv6NextHop bool) wire.Values {
	maybe := func(what string) bool { return rapid.Bool().Draw(t, what) }
	v := wire.Values{
		Origin: wire.Origin(rapid.IntRange(0, 2).Draw(t, "origin")), Path: drawPath(t), NextHop: addr("192.0.2.1"),
		MED: rapid.Uint32().Draw(t, "med"), HasMED: maybe("has med"), LocalPref: rapid.Uint32().Draw(t, "pref"), HasLocalPref: maybe("has pref"),
		AtomicAggregate: maybe("atomic"), Partial: rapid.Byte().Draw(t, "partial"),
	}
	if ipv6NextHop {
		hops := [][2]netip.Addr{{addr("2001:db8::1")}, {addr("2001:db8::1"), addr("fe80::1%eth0")}, {1: addr("fe80::1")}, {addr("::ffff:192.0.2.1")}}
		hop := rapid.SampledFrom(hops).Draw(t, "next hop")
		v.NextHop, v.LinkLocal = hop[0], hop[1]
	}
	if maybe("aggregated") {
		v.Aggregator = wire.Aggregator{ASN: someASN.Draw(t, "aggregator"), ID: addr("192.0.2.9")}
	}
	if maybe("marked") {
		v.OTC = someASN.Draw(t, "otc")
	}
	for _, n := range rapid.SliceOfN(rapid.Uint32Range(0, 0xffff), 0, 6).Draw(t, "communities") {
		v.Communities = v.Communities.Edit(nil, []hlp.Community{{Large: n%2 == 1, Parts: [3]uint32{n, n / 2, n % 2}}})
	}
	for _, kind := range rapid.SliceOfN(rapid.SampledFrom([]uint8{0, 8, 11, 16, 26, 33, 255}), 0, 3).Draw(t, "unknown") {
		v.Unknown = append(v.Unknown, wire.Unknown{Type: kind, Value: bytes.Repeat([]byte{kind}, rapid.SampledFrom([]int{0, 8, 256}).Draw(t, "size"))})
	}
	return v
}

// manyPrefixes have every length.
func manyPrefixes(family wire.Families, n int) (list []netip.Prefix) {
	for i := range n {
		a := netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)})
		if family == wire.IPv6 {
			a = netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, byte(i >> 8), byte(i), 15: 0xff})
		}
		list = append(list, netip.PrefixFrom(a, a.BitLen()-i%(a.BitLen()+1)).Masked())
	}
	return list
}

func TestRoutesSurviveAnySessionInFullMessages(t *testing.T) {
	seeded.Check(t, 400, func(t *rapid.T) {
		s := wire.Session{Families: both, FourOctet: rapid.Bool().Draw(t, "four"), Internal: rapid.Bool().Draw(t, "internal"), ExtendedNextHop: true}
		family := rapid.SampledFrom([]wire.Families{wire.IPv4, wire.IPv6}).Draw(t, "family")
		v, prefixes := drawValues(t, family == wire.IPv6 || rapid.Bool().Draw(t, "extended")), manyPrefixes(family, rapid.IntRange(1, 2500).Draw(t, "prefixes"))
		announcements, withdrawals := announce(t, s, v.Pack(), prefixes...), bodies(t, wire.NewEncoder(s).AppendWithdraw(nil, prefixes))
		if !v.HasLocalPref {
			v.LocalPref = wire.DefaultLocalPref
		}
		v.HasLocalPref = s.Internal
		wantRoutes(t, receive(t, s, announcements...), routesOf(v.Pack(), prefixes))
		wantRoutes(t, receive(t, s, withdrawals...), routesOf(wire.Attributes{}, prefixes))
		for _, body := range slices.Concat(announcements[:len(announcements)-1], withdrawals[:len(withdrawals)-1]) {
			if spare := bgp.MaxBGP4Size - bgp.HeaderSize - len(body); spare > 17 {
				t.Fatalf("a message has room for another prefix: %d bytes", spare)
			}
		}
	})
}

func TestAttributesGoOutInOrderWithTheirPartialFlags(t *testing.T) {
	in := update("", "c06301 07"+"c02304 0000fbf4"+"e00804 00010002"+"c01008 0002000100000001"+origin+"400206 0201 00010000"+reach("0002", linkLocal, net6), "")
	r := receive(t, external, in)[0]
	want := update("", reach("0002", nowhere+linkLocal, net6)+origin+"400204 0201 5ba0"+"e00804 00010002"+"e01008 0002000100000001"+
		"c01106 0201 00010000"+"c02304 0000fbf4"+"e06301 07", "")
	if got := announce(t, old, r.Attributes, r.Prefix)[0]; !bytes.Equal(got, want) {
		t.Errorf("got\n%x, want\n%x", got, want)
	}
}

func TestWhatCannotBeAnnouncedLeavesNoBytes(t *testing.T) {
	v4, v6 := wire.Values{NextHop: addr("192.0.2.1")}, wire.Values{NextHop: addr("2001:db8::1")}
	padded := func(n int) wire.Attributes {
		return wire.Values{NextHop: v4.NextHop, Unknown: []wire.Unknown{{Type: 99, Value: make([]byte, n)}}}.Pack()
	}
	short, long := prefix("198.18.0.0/16"), prefix("198.18.0.0/24")
	const fills = 4096 - 23 - 14 - 4 - 3
	if got := announce(t, external, padded(fills), short); len(got[0]) != 4096-bgp.HeaderSize {
		t.Errorf("the body has %d bytes", len(got[0]))
	}
	for _, c := range []struct {
		attributes wire.Attributes
		prefixes   []netip.Prefix
		want       error
	}{
		{padded(fills), []netip.Prefix{short, long}, wire.ErrTooLarge},
		{padded(65535), []netip.Prefix{short}, wire.ErrTooLarge},
		{v6.Pack(), []netip.Prefix{short}, wire.ErrNextHop},
		{v4.Pack(), []netip.Prefix{prefix("2001:db8::/32")}, wire.ErrNextHop},
		{wire.Attributes{}, []netip.Prefix{short}, wire.ErrNextHop},
		{v4.Pack(), []netip.Prefix{short, prefix("2001:db8::/32")}, nil},
	} {
		b, err := wire.NewEncoder(external).AppendAnnounce([]byte("kept"), c.attributes, c.prefixes)
		if string(b) != "kept" || err == nil || c.want != nil && !errors.Is(err, c.want) {
			t.Errorf("%v gives %d bytes and %v, want %v", c.prefixes, len(b), err, c.want)
		}
	}
}

func TestWithdrawalsAndEndOfRIBKeepToTheSessionsFamilies(t *testing.T) {
	mixed := []netip.Prefix{prefix("198.51.100.0/24"), prefix("2001:db8::/32")}
	ipv4 := [][]byte{update(net4, "", ""), update("", "", "")}
	ipv6 := [][]byte{update("", item("800f", "000201", net6), ""), update("", "800f03 000201", "")}
	for families, want := range map[wire.Families][][]byte{wire.IPv4: ipv4, wire.IPv6: ipv6, both: {ipv4[0], ipv6[0], ipv4[1], ipv6[1]}} {
		e := wire.NewEncoder(wire.Session{Families: families})
		if got := bodies(t, e.AppendEndOfRIB(e.AppendWithdraw(nil, mixed), both)); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Errorf("%v: got %x, want %x", families, got, want)
		}
	}
}

func TestRouteRefreshAndThePrefixLimitNameTheirFamily(t *testing.T) {
	if m := wire.RouteRefresh(wire.IPv6); m.Type != 5 || !bytes.Equal(m.Body, unhex("0002 00 01")) {
		t.Errorf("got %v", m)
	}
	for body, want := range map[string]wire.Families{"00010001": wire.IPv4, "00020001": wire.IPv6, "00020101": 0, "00020080": 0, "00030001": 0, "00": 0} {
		if got := wire.ParseRouteRefresh(unhex(body)); got != want {
			t.Errorf("%s asks for %v, want %v", body, got, want)
		}
	}
	if got := bgp.BGP4.Message(wire.PrefixLimit(wire.IPv6, 1000)).Body; !bytes.Equal(got, unhex("0601 0002 01 000003e8")) {
		t.Errorf("the limit is sent as %x", got)
	}
}
