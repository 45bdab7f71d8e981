package session

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"hlpr/internal/procs/session/neighbor"
	"hlpr/rib"
)

// addresses has ours, on the interfaces that work. A change costs only what shares its interface or its subnet.
// The zero addresses has none.
type addresses struct {
	byInterface map[int][]rib.Address
	linkLocal   map[string][]rib.Address  // IPv6's, by the name of the interface
	bySubnet    bart.Table[[]rib.Address] // the others
}

func isLinkLocal6(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }

// edited returns a sorted list with or without an address.
func edited(list []rib.Address, a rib.Address, present bool) []rib.Address {
	at, found := slices.BinarySearchFunc(list, a, func(a, b rib.Address) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Addr.Compare(b.Addr), a.Subnet.Compare(b.Subnet), cmp.Compare(a.Name, b.Name))
	})
	switch {
	case present && !found:
		return slices.Insert(list, at, a)
	case found && !present:
		return slices.Delete(list, at, at+1)
	}
	return list
}

func edit[K comparable](lists map[K][]rib.Address, k K, a rib.Address, present bool) {
	lists[k] = edited(lists[k], a, present)
	if len(lists[k]) == 0 {
		delete(lists, k)
	}
}

func (x *addresses) set(a rib.Address, present bool) {
	if x.byInterface == nil {
		x.byInterface, x.linkLocal = map[int][]rib.Address{}, map[string][]rib.Address{}
	}
	edit(x.byInterface, a.Interface, a, present)
	if isLinkLocal6(a.Addr) {
		edit(x.linkLocal, a.Name, a, present)
		return
	}
	old, _ := x.bySubnet.Get(a.Subnet)
	if list := edited(old, a, present); len(list) > 0 {
		x.bySubnet.Insert(a.Subnet, list)
	} else {
		x.bySubnet.Delete(a.Subnet)
	}
}

// toward returns our address on the link of another. Where two share a subnet, the first wins.
func (x *addresses) toward(addr netip.Addr) (_ rib.Address, found bool) {
	var list []rib.Address
	if isLinkLocal6(addr) {
		list = x.linkLocal[addr.Zone()]
	} else {
		list, _ = x.bySubnet.Lookup(addr)
	}
	if len(list) == 0 {
		return rib.Address{}, false
	}
	return list[0], true
}

// link describes an interface, by the lowest address of each kind.
func (x *addresses) link(iface int) neighbor.Link {
	l := neighbor.Link{Interface: iface}
	for _, a := range slices.Backward(x.byInterface[iface]) { // link-local sorts last
		if a.Addr.Is4() {
			l.NextHop4 = a.Addr
		} else {
			l.NextHop6 = a.Addr
		}
		if isLinkLocal6(a.Addr) {
			l.LinkLocal = a.Addr
		}
	}
	return l
}

// InterfaceTo implements the BGP speaker's Addresses.
func (x *addresses) InterfaceTo(addr netip.Addr) int {
	ours, _ := x.toward(addr)
	return ours.Interface
}

// Has implements the BGP speaker's Addresses.
func (x *addresses) Has(addr netip.Addr, iface int) bool {
	return slices.ContainsFunc(x.byInterface[iface], func(a rib.Address) bool { return a.Addr == addr })
}
