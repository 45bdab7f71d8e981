package probe

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/rib"
)

func addr(text string) netip.Addr {
	a, _ := netip.ParseAddr(text) // no text is no address
	return a
}

func TestAnEchoLeavesFromAnAddressThatATargetCanAnswer(t *testing.T) {
	addresses := map[rib.Address]bool{}
	l := links{ours: map[netip.Addr]bool{}}
	for text, iface := range map[string]int{
		"198.18.0.1/32": 1, "192.0.2.1/30": 2, "192.0.2.5/30": 2, "2001:db8::1/64": 2, "fe80::1/64": 2, "fe80::3/64": 3,
	} {
		p := netip.MustParsePrefix(text)
		addresses[rib.Address{Interface: iface, Addr: p.Addr(), Subnet: p.Masked()}], l.ours[p.Addr()] = true, true
	}
	l.Connected = rib.NewConnected(maps.All(addresses))
	const v4, v6 = "198.18.9.1", "2001:db8:9::1"
	for _, c := range []struct {
		iface                             int
		nextHop, target, configured, want string
	}{
		{2, "192.0.2.6", v4, "", "192.0.2.5"},
		{2, "192.0.2.6", v4, "198.18.0.1", "198.18.0.1"},
		{2, "192.0.2.6", v4, "198.18.0.2", "the source 198.18.0.2 is not an address of this router"},
		{2, "2001:db8::2", v6, "198.18.0.1", "2001:db8::1"},
		{2, "fe80::2", v6, "", "2001:db8::1"},
		{3, "fe80::2", v6, "", "the link has no IPv6 address that a target could answer"},
		{3, "fe80::2", v4, "", "the neighbor has no IPv4 next hop"},
	} {
		config, adj := configs.Probe{Targets: []netip.Addr{addr(c.target)}}, hlp.Adjacency{Interface: c.iface}
		if c.configured != "" {
			config.Source = []netip.Addr{addr(c.configured)}
		}
		if hop := addr(c.nextHop); hop.Is4() {
			adj.NextHop4 = hop
		} else {
			adj.NextHop6 = hop
		}
		a := l.plan(config, addr(c.nextHop), adj)[0]
		if a.fault == nil && a.source != addr(c.want) || a.fault != nil && !strings.HasPrefix(a.fault.Error(), c.want) {
			t.Errorf("%+v: got the source %v and the fault %v", c, a.source, a.fault)
		}
	}
}

func TestOnlyAWholeEchoReplyIsRead(t *testing.T) {
	want := tag{1, 2, 3}
	withOptions := slices.Concat([]byte{4<<4 | 6}, make([]byte, 23), want.message(echoReply4))
	for is4, packet := range map[bool][]byte{true: withOptions, false: want.message(echoReply6)} {
		for size := range len(packet) + 1 {
			if got, ok := parseReply(packet[:size], is4); ok != (size == len(packet)) || ok && got != want {
				t.Errorf("% x reads as %v, %v", packet[:size], got, ok)
			}
		}
	}
	if _, ok := parseReply(request(addr("192.0.2.1"), addr("192.0.2.2"), want), true); ok {
		t.Error("a request reads as its reply")
	}
}
