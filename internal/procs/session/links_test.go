package session

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/configs"
	"hlpr/internal/seeded"
	"hlpr/rib"
)

func onInterface(index int, address string) rib.Address {
	p := netip.MustParsePrefix(address)
	return rib.Address{Interface: index, Name: fmt.Sprint("eth", index), Addr: p.Addr(), Subnet: p.Masked()}
}

func TestAnAddressConcernsOnlyTheNeighborsOfItsSubnetOrInterface(t *testing.T) {
	var l links
	for _, addr := range []string{"198.18.1.2", "198.18.2.2", "fe80::2%eth3"} {
		n := &peer{Neighbor: configs.Neighbor{Address: netip.MustParseAddr(addr)}}
		l.add(n)
		if addr == "198.18.2.2" {
			n.linkName = "eth2"
			l.list(n)
		}
	}
	for a, want := range map[rib.Address]string{
		onInterface(1, "198.18.1.1/24"):   "[198.18.1.2]",
		onInterface(2, "2001:db8::1/64"):  "[198.18.2.2]",
		onInterface(3, "fe80::1/64"):      "[fe80::2%eth3]",
		onInterface(4, "fe80::1/64"):      "[]",
		onInterface(4, "198.18.4.1/24"):   "[]",
		onInterface(4, "198.18.255.1/15"): "[198.18.1.2 198.18.2.2]",
	} {
		var got []netip.Addr
		for n := range l.dependents(a) {
			got = append(got, n.Address)
		}
		slices.SortFunc(got, netip.Addr.Compare)
		if fmt.Sprint(got) != want {
			t.Errorf("%+v concerns %v, want %v", a, got, want)
		}
	}
}

func TestAddressesThatComeAndGoLeadWhereTheRIBsDo(t *testing.T) {
	some := rapid.Custom(func(t *rapid.T) rib.Address {
		address := rapid.SampledFrom([]string{"198.18.1.1/24", "198.18.1.3/24", "198.18.0.1/16", "2001:db8::1/64", "fe80::1/64", "fe80::3/64"})
		return onInterface(rapid.IntRange(1, 2).Draw(t, "interface"), address.Draw(t, "address"))
	})
	seeded.Check(t, 200, func(t *rapid.T) {
		var x addresses
		present := map[rib.Address]bool{}
		for _, a := range rapid.SliceOf(some).Draw(t, "changes") {
			present[a] = !present[a]
			x.set(a, present[a])
		}
		maps.DeleteFunc(present, func(_ rib.Address, is bool) bool { return !is })
		whole := rib.NewConnected(maps.All(present))
		for _, text := range []string{"198.18.1.2", "198.18.2.2", "2001:db8::2", "fe80::2%eth2"} {
			got, _ := x.toward(netip.MustParseAddr(text))
			want, _ := whole.Toward(netip.MustParseAddr(text))
			link := x.link(got.Interface)
			v4, v6 := whole.NextHops(want.Interface)
			if got != want || link.NextHop4 != v4 || link.NextHop6 != v6 || link.LinkLocal != whole.LinkLocal(want.Interface) {
				t.Fatalf("%s is reached by %+v with %+v, want %+v", text, got, link, want)
			}
		}
	})
}
