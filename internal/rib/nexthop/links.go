package nexthop

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// An Address is an address of ours on a working interface.
type Address struct {
	Interface int          `json:"interface"` // the kernel's index
	Name      string       `json:"name"`      // of the interface
	Addr      netip.Addr   `json:"address"`
	Subnet    netip.Prefix `json:"subnet"` // on a point-to-point link, the far end
}

// linkLocal covers the addresses that are resolved by the name of their interface.
var linkLocal = netip.MustParsePrefix("fe80::/10")

// links indexes our addresses. Where several interfaces have one subnet, that with the lowest index wins.
type links struct {
	subnets bart.Table[[]Address]
	own     map[netip.Addr][]Address
	named   map[string][]Address // the link-local ones, by their interface
}

func (l *links) set(a Address, present bool) {
	if IsLinkLocal(a.Addr) {
		put(l.named, a.Name, a, present)
		return
	}
	put(l.own, a.Addr, a, present)
	sharing, _ := l.subnets.Get(a.Subnet)
	sharing = with(sharing, a, present)
	if len(sharing) > 0 {
		l.subnets.Insert(a.Subnet, sharing)
	} else {
		l.subnets.Delete(a.Subnet)
	}
}

func put[K comparable](index map[K][]Address, key K, a Address, present bool) {
	index[key] = with(index[key], a, present)
	if len(index[key]) == 0 {
		delete(index, key)
	}
}

func with(list []Address, a Address, present bool) []Address {
	list = slices.DeleteFunc(list, func(other Address) bool { return other == a })
	if present {
		list = append(list, a)
		slices.SortFunc(list, func(a, b Address) int { return cmp.Compare(a.Interface, b.Interface) })
	}
	return list
}

// toward resolves an address that is on a link of ours. A link-local one names its interface as its zone.
func (l *links) toward(addr netip.Addr) Resolved {
	ours := l.named[addr.Zone()]
	if !IsLinkLocal(addr) {
		ours, _ = l.subnets.Lookup(addr)
	}
	if len(ours) == 0 {
		return Resolved{}
	}
	return Resolved{Gateways: SetOf(Gateway{addr.WithZone(""), ours[0].Interface}), Source: Connected, Prefix: ours[0].Subnet}
}
