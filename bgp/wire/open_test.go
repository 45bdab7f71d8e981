package wire_test

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/seeded"
)

const openStart = "04 fbf4 005a c0000201"

func openWith(capabilities ...string) []byte {
	return unhex(item(openStart, item("02", capabilities...)))
}

func TestAnOpenSurvivesTheWire(t *testing.T) {
	seeded.Check(t, 200, func(t *rapid.T) {
		maybe := func(what string) bool { return rapid.Bool().Draw(t, what) }
		families := func(least int) wire.Families { return wire.Families(rapid.IntRange(least, 3).Draw(t, "families")) }
		o := wire.Open{
			ASN: someASN.Draw(t, "asn"), ID: addr("192.0.2.1"), HoldTime: time.Duration(rapid.Uint16().Draw(t, "hold")) * time.Second,
			Families: families(1), FourOctet: maybe("four"), RouteRefresh: maybe("refresh"), ExtendedNextHop: maybe("extended"),
			Role: wire.Role(rapid.IntRange(0, 5).Draw(t, "role")),
		}
		if maybe("graceful") {
			kept := families(0)
			o.Restart = wire.Restart{Offered: true, Restarting: maybe("restarting"), Time: wire.MaxRestartTime, Families: kept, Forwarding: kept & families(0)}
		}
		got, refusal := wire.ParseOpen(o.Body())
		if !o.FourOctet && o.ASN > 65535 {
			o.ASN = 23456
		}
		if refusal != nil || got != o {
			t.Fatalf("%+v came back as %+v (%v)", o, got, refusal)
		}
	})
}

func TestOtherRoutersOpensAreUnderstood(t *testing.T) {
	for name, c := range map[string]struct {
		body     []byte
		families wire.Families
		role     wire.Role
	}{
		"no parameters":         {unhex(openStart, "00"), wire.IPv4, wire.NoRole},
		"unknown capabilities":  {openWith("4903 616263", "8000", "0901 01"), wire.IPv4, wire.RoleRouteServer},
		"only another family":   {openWith("0104 00190046"), 0, wire.NoRole},
		"a parameter for each":  {unhex(item(openStart, "0206 0104 00020001", "0203 0901 03", "0203 0901 03")), wire.IPv6, wire.RoleCustomer},
		"extended parameters":   {unhex(openStart, "ff ff 000c 020009 0104 00020001 0901 00"), wire.IPv6, wire.RoleProvider},
		"next hops for the VPN": {openWith("0506 0001 0080 0002"), wire.IPv4, wire.NoRole},
	} {
		want := wire.Open{ASN: 64500, ID: addr("192.0.2.1"), HoldTime: 90 * time.Second, Families: c.families, Role: c.role}
		if got, refusal := wire.ParseOpen(c.body); refusal != nil || got != want {
			t.Errorf("%s: got %+v (%v)", name, got, refusal)
		}
	}
}

var badOpens = map[string]bgp.Code{
	string(unhex("03 fbf4 005a c0000201 00")): bgp.UnsupportedVersion,
	string(unhex("04 0000 005a c0000201 00")): bgp.BadPeerAS,
	string(unhex("04 fbf4 005a 00000000 00")): bgp.BadIdentifier,
	string(unhex(openStart)):                  bgp.MalformedOpen,
	string(unhex(openStart, "05 0200")):       bgp.MalformedOpen,
	string(unhex(openStart, "02 0205")):       bgp.MalformedOpen,
	string(unhex(openStart, "02 0100")):       bgp.UnsupportedParameter,
	string(openWith("4104 00000000")):         bgp.BadPeerAS,
	string(openWith("4102 fbf4")):             bgp.MalformedOpen,
	string(openWith("4003 000000")):           bgp.MalformedOpen,
	string(openWith("4905 00")):               bgp.MalformedOpen,
	string(openWith("0901 00", "0901 04")):    bgp.RoleMismatch,
}

func TestAFaultyOpenIsRefusedWithItsCode(t *testing.T) {
	for body, want := range badOpens {
		if _, refusal := wire.ParseOpen([]byte(body)); refusal == nil || refusal.Code != want || (refusal.Data == "\x00\x04") != (want == bgp.UnsupportedVersion) {
			t.Errorf("%x gives %#v, want %v", body, refusal, want)
		}
	}
}

func TestTwoOpensMustFit(t *testing.T) {
	open := func(asn hlp.ASN, role wire.Role, families wire.Families) wire.Open {
		return wire.Open{ASN: asn, ID: addr("192.0.2.1"), Role: role, Families: families}
	}
	ours := open(1, wire.RoleOf(hlp.Customer), wire.IPv4)
	unassigned, _ := wire.ParseOpen(openWith("0901 ff"))
	for _, c := range []struct {
		theirs   wire.Open
		expected hlp.ASN
		says     string
	}{
		{open(2, wire.RoleProvider, both), 2, ""},
		{open(2, wire.NoRole, both), 2, ""},
		{open(3, wire.RoleProvider, both), 2, "wrong AS number: AS1 expects AS2, but the neighbor is AS3"},
		{open(2, wire.RolePeer, both), 2, "AS1 has the role of customer, but AS2 that of peer"},
		{open(2, wire.RoleRouteServer, both), 2, "route server"},
		{unassigned, 64500, "unassigned role"},
		{open(1, wire.RolePeer, both), 1, "bad router ID"},
		{open(2, wire.NoRole, wire.IPv6), 2, "AS1 offers IPv4, but AS2 offers IPv6"},
	} {
		if refusal := ours.Check(c.theirs, c.expected); (refusal == nil) != (c.says == "") || refusal != nil && !strings.Contains(refusal.Error(), c.says) {
			t.Errorf("%+v gives %v, want %q", c.theirs, refusal, c.says)
		}
	}
	ours.FourOctet = true
	if got := ours.Session(open(1, wire.NoRole, both)); got != (wire.Session{Families: wire.IPv4, Internal: true}) {
		t.Errorf("the session is %+v", got)
	}
	for relation := hlp.Relation(0); relation <= hlp.Provider; relation++ {
		if role := wire.RoleOf(relation); role.Relation() != relation || relation != 0 && role.String() != relation.String() {
			t.Errorf("%v has the role %v", relation, role)
		}
	}
}
