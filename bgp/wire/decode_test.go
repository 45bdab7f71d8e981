package wire_test

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"hlpr/bgp"
	"hlpr/bgp/wire"
)

// The parts of a sound UPDATE, in hex.
const (
	origin    = "400101 00"
	path      = "400206 0201 0000fbf4"
	path2     = "400208 0203 fbf4 5ba0 5ba0"
	nextHop   = "400304 c0000201"
	sound     = origin + path + nextHop
	soundOld  = origin + path2 + nextHop
	net4      = "18 c63364"
	net6      = "20 20010db8"
	global    = "20010db8 00000000 00000000 00000001"
	linkLocal = "fe800000 00000000 00000000 00000001"
	nowhere   = "00000000 00000000 00000000 00000000"

	soundJSON = `{"origin":"igp","path":[64500],"next_hop":"192.0.2.1"}`
	oldJSON   = `{"origin":"igp","path":[64500,23456,23456],"next_hop":"192.0.2.1"}`
)

func reach(afi, nextHop, prefixes string) string {
	return item("800e", item(afi+"01", nextHop), "00", prefixes)
}

type attributeCase struct {
	name       string
	session    wire.Session // external, if zero
	attributes string
	says       string
}

func (c attributeCase) decode(announced string) (u wire.Update, refusal *bgp.Notification) {
	refusal = wire.NewDecoder(cmp.Or(c.session, external)).Decode(update("", c.attributes, announced), &u)
	return u, refusal
}

var withdrawCases = []attributeCase{
	{name: "3c well-known marked optional", attributes: "c0010100" + path + nextHop, says: "ORIGIN has the flags 0xc0"},
	{name: "3c optional marked transitive", attributes: sound + "c00404 00000001", says: "MULTI_EXIT_DISC has the flags"},
	{name: "3c transitive marked otherwise", attributes: sound + "800804 00000001", says: "COMMUNITIES has the flags"},
	{name: "3d no origin", attributes: path + nextHop, says: "ORIGIN is missing"},
	{name: "3d no path", attributes: origin + nextHop, says: "AS_PATH is missing"},
	{name: "3d no next hop", attributes: origin + path, says: "NEXT_HOP is missing"},
	{name: "3h the heavier fault counts", attributes: sound + "400601 00" + "800401 00", says: "MULTI_EXIT_DISC"},
	{name: "4 overrun", attributes: sound + "c06305 00", says: "cut short"},
	{name: "4 underrun", attributes: sound + "c063", says: "cut short"},
	{name: "4 underrun of a long header", attributes: sound + "d06300", says: "cut short"},
	{name: "7.1 length", attributes: "400102 0000" + path + nextHop, says: "ORIGIN cannot be 2 bytes"},
	{name: "7.1 value", attributes: "400101 03" + path + nextHop, says: "undefined value"},
	{name: "7.2 segment type", attributes: origin + nextHop + "400206 0501 0000fbf4", says: "unknown type"},
	{name: "7.2 overrun", attributes: origin + nextHop + "400206 0202 0000fbf4", says: "cut short"},
	{name: "7.2 underrun", attributes: origin + nextHop + "400207 0201 0000fbf4 02", says: "cut short"},
	{name: "7.2 empty segment", attributes: origin + nextHop + "400202 0200", says: "empty"},
	{name: "7.3 length", attributes: origin + path + "400305 c000020100", says: "NEXT_HOP cannot be 5"},
	{name: "7.3 unspecified", attributes: origin + path + "400304 00000000", says: "0.0.0.0 cannot be a next hop"},
	{name: "7.3 multicast", attributes: origin + path + "400304 e0000001", says: "224.0.0.1 cannot be"},
	{name: "7.4 length", attributes: sound + "800400", says: "MULTI_EXIT_DISC cannot be 0"},
	{name: "7.5 length", session: internal, attributes: sound + "400502 0064", says: "LOCAL_PREF cannot be 2"},
	{name: "7.8 length", attributes: sound + "c00803 000000", says: "COMMUNITIES cannot be 3"},
	{name: "7.8 empty", attributes: sound + "c00800", says: "COMMUNITIES cannot be 0"},
	{name: "7.9 length", session: internal, attributes: sound + "800901 00", says: "ORIGINATOR_ID cannot be 1"},
	{name: "7.10 length", session: internal, attributes: sound + "800a05 0000000000", says: "CLUSTER_LIST cannot be 5"},
	{name: "7.14 length", attributes: sound + "c01004 00000000", says: "EXTENDED_COMMUNITIES cannot be 4"},
	{name: "7.15 length", attributes: sound + "c01908 0000000000000000", says: "IPV6_EXTENDED_COMMUNITIES cannot be 8"},
	{name: "RFC 5065 confederation", attributes: origin + nextHop + "400206 0301 0000fbf4", says: "confederation"},
	{name: "RFC 7607 AS 0", attributes: origin + nextHop + "400206 0201 00000000", says: "AS 0"},
	{name: "RFC 8092 length", attributes: sound + "c02008 0000000000000000", says: "LARGE_COMMUNITY cannot be 8"},
	{name: "RFC 9234 length", attributes: sound + "c02302 fbf4", says: "OTC cannot be 2"},
	{name: "RFC 9234 AS 0", attributes: sound + "c02304 00000000", says: "OTC holds AS 0"},
}

func TestAMalformedAttributeWithdrawsTheRoutesAndKeepsTheSession(t *testing.T) {
	want := []netip.Prefix{prefix("198.51.100.0/24"), prefix("2001:db8::/32")}
	for _, c := range withdrawCases {
		c.attributes = reach("0002", global, net6) + c.attributes
		u, refusal := c.decode(net4)
		if refusal != nil || !errors.Is(u.Fault, wire.ErrWithdrawn) || !strings.Contains(u.Fault.Error(), c.says) {
			t.Errorf("%s: the refusal is %v and the fault %v, want a withdrawal for %q", c.name, refusal, u.Fault, c.says)
		} else if !slices.Equal(u.Withdrawn, want) || len(u.Announced[0].Prefixes)+len(u.Announced[1].Prefixes) > 0 {
			t.Errorf("%s: got %v", c.name, u)
		}
	}
}

var discardCases = []attributeCase{
	{name: "3g the first of two counts", attributes: sound + "400101 07", says: "ORIGIN comes twice"},
	{name: "7.5 external", attributes: sound + "400502 0064", says: "LOCAL_PREF came from another AS"},
	{name: "7.6 length", attributes: sound + "400601 00", says: "ATOMIC_AGGREGATE cannot be 1"},
	{name: "7.7 short", attributes: sound + "c00706 fbf4 c0000201", says: "AGGREGATOR cannot be 6"},
	{name: "7.7 long", session: old, attributes: soundOld + "c00708 0000fbf4 c0000201", says: "AGGREGATOR cannot be 8"},
	{name: "7.9 external", attributes: sound + "800904 c0000201", says: "ORIGINATOR_ID came from another AS"},
	{name: "7.10 external", attributes: sound + "800a04 c0000201", says: "CLUSTER_LIST came from another AS"},
	{name: "RFC 4760 another family", attributes: sound + "800f04 001946 ff", says: "AFI 25, SAFI 70"},
	{name: "RFC 6793 needless", attributes: sound + "c01106 0201 00010000", says: "AS4_PATH came over"},
	{name: "RFC 6793 malformed path", session: old, attributes: soundOld + "c01106 0202 00010000", says: "AS4_PATH has a segment"},
	{name: "RFC 6793 malformed aggregator", session: old, attributes: soundOld + "c01204 00010000", says: "AS4_AGGREGATOR cannot be 4"},
	{name: "RFC 7607 aggregator", attributes: sound + "c00708 00000000 c0000201", says: "AGGREGATOR holds AS 0"},
	{name: "RFC 7607 AS4_PATH", session: old, attributes: soundOld + "c01106 0201 00000000", says: "AS4_PATH holds AS 0"},
}

func TestALesserFaultCostsOnlyTheAttribute(t *testing.T) {
	for _, c := range discardCases {
		want := soundJSON
		if c.session == old {
			want = oldJSON
		}
		u, refusal := c.decode(net4)
		if refusal != nil || !errors.Is(u.Fault, wire.ErrDiscarded) || !strings.Contains(u.Fault.Error(), c.says) {
			t.Errorf("%s: the refusal is %v and the fault %v, want a discard for %q", c.name, refusal, u.Fault, c.says)
		} else if got := u.Announced[0].Attributes.String(); got != want || len(u.Withdrawn) > 0 {
			t.Errorf("%s: got %v", c.name, u)
		}
	}
}

var resetCases = []struct {
	name string
	body []byte
	code bgp.Code
	data string
}{
	{"3b withdrawn length", unhex("0005 0000"), bgp.MalformedUpdate, ""},
	{"3b attribute length", unhex("0000 0005 40"), bgp.MalformedUpdate, ""},
	{"3g two MP_REACH", update("", strings.Repeat(reach("0002", global, net6), 2)+sound, ""), bgp.MalformedUpdate, ""},
	{"3g two MP_UNREACH", update("", "800f03 000201 800f03 000201", ""), bgp.MalformedUpdate, ""},
	{"3j MP_REACH overruns", update("", sound+"800e20 0002", net4), bgp.MalformedUpdate, ""},
	{"5.2 a fault and no routes", update(net4, "400101 07", ""), bgp.BadOrigin, "400101 07"},
	{"5.3 announced too long", update("", sound, "21 c633640000"), bgp.BadPrefix, ""},
	{"5.3 withdrawn cut short", update("18 c633", "", ""), bgp.BadPrefix, ""},
	{"5.3 IPv6 too long", update("", "800f04 000201 81", ""), bgp.BadOptionalAttribute, "800f04 000201 81"},
	{"5.3 flags", update("", "c00f03 000201", ""), bgp.BadAttributeFlags, "c00f03 000201"},
	{"5.3 short MP_UNREACH", update("", "800f02 0002", ""), bgp.BadOptionalAttribute, "800f02 0002"},
	{"5.3 short MP_REACH", update("", "800e04 00020100", ""), bgp.BadOptionalAttribute, "800e04 00020100"},
	{"7.11 IPv6 over IPv4", update("", sound+reach("0002", "c0000201", net6), ""), bgp.BadOptionalAttribute, reach("0002", "c0000201", net6)},
	{"7.11 IPv4 over IPv6 unasked", update("", sound+reach("0001", global, net4), ""), bgp.BadOptionalAttribute, reach("0001", global, net4)},
	{"RFC 4271 unknown and well-known", update("", sound+"406301 00", net4), bgp.UnknownWellKnown, "406301 00"},
}

func TestOnlyUncertainRoutesEndTheSession(t *testing.T) {
	for _, c := range resetCases {
		var u wire.Update
		refusal := wire.NewDecoder(external).Decode(c.body, &u)
		if refusal == nil || refusal.Code != c.code || refusal.Data != string(unhex(c.data)) || len(u.Withdrawn)+len(u.Announced[0].Prefixes) > 0 {
			t.Errorf("%s: got %#v and %v, want %v with the data %s", c.name, refusal, u, c.code, c.data)
		}
	}
}

var soundCases = []attributeCase{
	{name: "a needlessly long header", attributes: "50010001 00" + path + nextHop, says: soundJSON},
	{name: "split sequences", attributes: origin + nextHop + "40020c 0201 00000001 0201 00000002", says: `"path":[1,2]`},
	{name: "an unknown non-transitive attribute", attributes: sound + "806301 00", says: soundJSON},
	{name: "unknown transitive ones", attributes: sound + "c06401 01 e06300", says: `"unknown":[{"type":99,"value":""},{"type":100,"value":"AQ=="}]`},
	{name: "repeated communities", attributes: sound + "c0080c 00020001 00010001 00020001" + item("c020", strings.Repeat("00000007", 6)), says: `["1:1","2:1","7:7:7"]`},
	{
		name: "a reflected route", session: internal, attributes: sound + "400504 00000064 800904 c0000201 800a04 c0000202",
		says: `"local_pref":100,"originator_id":"192.0.2.1","cluster_list":["192.0.2.2"]}`,
	},
	{name: "AS4_PATH", session: old, attributes: soundOld + "c0110a 0202 00010000 00010001", says: `[64500,65536,65537]`},
	{name: "AS4_PATH too long", session: old, attributes: soundOld + item("c011", "0204", strings.Repeat("00010000", 4)), says: oldJSON},
	{name: "AS4_PATH with a set", session: old, attributes: soundOld + "c0110a 0102 00010000 00010001", says: `[64500,23456,[65536,65537]]`},
	{name: "AS4_PATH with a confederation", session: old, attributes: soundOld + "c0110c 0301 00000001 0201 00010000", says: `[64500,23456,65536]`},
	{name: "AS4_AGGREGATOR", session: old, attributes: soundOld + "c00706 5ba0 c0000201 c01208 00010000 c0000209", says: `{"asn":65536,"id":"192.0.2.9"}`},
	{
		name: "an old aggregator", session: old, attributes: soundOld + "c00706 fbf4 c0000201 c01106 0201 00010000 c01208 00010000 c0000209",
		says: `[64500,23456,23456],"next_hop":"192.0.2.1","aggregator":{"asn":64500`,
	},
}

func TestOddButSoundAttributesAreRead(t *testing.T) {
	for _, c := range soundCases {
		if u, refusal := c.decode(net4); refusal != nil || u.Fault != nil || !strings.Contains(u.Announced[0].Attributes.String(), c.says) {
			t.Errorf("%s: got %v and %v, want %s", c.name, refusal, u, c.says)
		}
	}
}

func TestEveryFormOfIPv6NextHopIsUnderstood(t *testing.T) {
	for sent, want := range map[string]string{
		global:                "2001:db8::1 invalid IP",
		global + linkLocal:    "2001:db8::1 fe80::1",
		global + nowhere:      "2001:db8::1 invalid IP",
		nowhere + linkLocal:   "invalid IP fe80::1",
		linkLocal:             "invalid IP fe80::1",
		linkLocal + linkLocal: "invalid IP fe80::1",
		nowhere + nowhere:     "invalid IP invalid IP",
	} {
		// The malformed NEXT_HOP concerns no route.
		u, refusal := attributeCase{attributes: origin + path + "400300" + reach("0002", sent, net6)}.decode("")
		if got := fmt.Sprint(u.Announced[1].Attributes.NextHop()); refusal != nil || got != want || (len(u.Withdrawn) == 1) != (sent == nowhere+nowhere) {
			t.Errorf("%s gives %s (%v, %v), want %s", sent, got, refusal, u, want)
		}
	}
}

func TestOneMessageMayUseAllFourPlacesAndHostBitsAreCleared(t *testing.T) {
	routes := receive(t, external, update("09 c6ff", sound+item("800f", "000201 21 20010db8ff")+reach("0002", global, net6), "17 c63365 00"))
	var got []string
	for _, r := range routes {
		via, _ := r.Attributes.NextHop()
		got = append(got, fmt.Sprint(r.Prefix, via))
	}
	want := []string{"198.128.0.0/9 invalid IP", "2001:db8:8000::/33 invalid IP", "198.51.100.0/23 192.0.2.1", "0.0.0.0/0 192.0.2.1", "2001:db8::/32 2001:db8::1"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestRoutesOfAFamilyNotAgreedOnAreIgnored(t *testing.T) {
	for family, kept := range map[wire.Families]int{wire.IPv4: 0, wire.IPv6: 1} {
		u, refusal := attributeCase{session: wire.Session{Families: family, FourOctet: true}, attributes: sound + reach("0002", global, net6)}.decode(net4)
		if refusal != nil || !errors.Is(u.Fault, wire.ErrDiscarded) || len(u.Announced[kept].Prefixes) != 1 || len(u.Announced[1-kept].Prefixes) != 0 {
			t.Errorf("a session for %v gives %v and %v", family, refusal, u)
		}
	}
}

func TestOnlyAnEmptyMessageMarksEndOfRIB(t *testing.T) {
	var u wire.Update
	for body, want := range map[string]wire.Families{
		string(update("", "", "")):                     wire.IPv4,
		string(update("", "800f03 000201", "")):        wire.IPv6,
		string(update("", "900f0003 000201", "")):      wire.IPv6,
		string(update("", "800f03 000202", "")):        0,
		string(update("", "800f03 000201"+origin, "")): 0,
		string(update("", "800f04 000201 00", "")):     0,
		string(update(net4, "", "")):                   0,
		string(update("", origin+path+nextHop, "")):    0,
	} {
		if refusal := wire.NewDecoder(external).Decode([]byte(body), &u); refusal != nil || u.EndOfRIB != want {
			t.Errorf("%x marks %v (%v), want %v", body, u.EndOfRIB, refusal, want)
		}
	}
}
