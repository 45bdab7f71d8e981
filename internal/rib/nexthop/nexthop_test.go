package nexthop_test

import (
	"net/netip"
	"testing"

	"hlpr/internal/rib/nexthop"
)

var addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

func gateway(a string, iface int) nexthop.Gateway {
	return nexthop.Gateway{Addr: addr(a), Interface: iface}
}

func TestAnAddressResolvesByLongestMatch(t *testing.T) {
	equals := nexthop.SetOf(gateway("198.19.1.2", 1), gateway("198.19.2.2", 2))
	var table nexthop.Table
	table.Set(prefix("0.0.0.0/0"), nexthop.Route{Gateways: equals, Source: nexthop.Static})
	table.Set(prefix("198.18.0.0/16"), nexthop.Route{Gateways: equals, Metric: 20, Source: nexthop.IGP})
	table.Set(prefix("198.18.7.0/24"), nexthop.Route{Source: nexthop.Static})
	table.Set(prefix("198.19.1.0/24"), nexthop.OnLink(1, nexthop.Connected))
	table.Set(prefix("198.19.1.1/32"), nexthop.Route{Source: nexthop.Local})
	table.Set(prefix("fe80::/64"), nexthop.OnLink(1, nexthop.IGP))

	for address, want := range map[string]nexthop.Resolved{
		"198.18.0.1": {Gateways: equals, Metric: 20, Source: nexthop.IGP, Prefix: prefix("198.18.0.0/16")},
		"198.19.1.9": {Gateways: nexthop.SetOf(gateway("198.19.1.9", 1)), Source: nexthop.Connected, Prefix: prefix("198.19.1.0/24")},
		"198.18.7.1": {}, // a blackhole
		"198.19.1.1": {}, // our own
		"192.0.2.1":  {}, // only the default route
		"fe80::1":    {},
	} {
		if got := table.Resolve(addr(address)); got != want {
			t.Errorf("%s resolves to %+v, want %+v", address, got, want)
		}
	}
}

func TestAnIPv6PrefixNeedsAnIPv6Gateway(t *testing.T) {
	v4 := nexthop.Resolved{Gateways: nexthop.SetOf(gateway("198.19.1.2", 1))}
	v6 := nexthop.Resolved{Gateways: nexthop.SetOf(gateway("fe80::2", 1))}
	got := [...]bool{v4.Carries(true), v4.Carries(false), v6.Carries(true), v6.Carries(false), nexthop.Resolved{}.Carries(true)}
	if want := [...]bool{true, false, true, true, false}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
