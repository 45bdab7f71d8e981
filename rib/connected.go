package rib

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"hlpr/internal/rib/nexthop"
)

// An Address is an address of ours on a working interface.
type Address = nexthop.Address

// Connected finds the link that leads to a next hop. The zero Connected has no links.
type Connected struct {
	addresses []Address
	subnets   *bart.Table[Address]
}

// NewConnected indexes a set of addresses.
func NewConnected[V any](addresses iter.Seq2[Address, V]) Connected {
	c := Connected{subnets: &bart.Table[Address]{}}
	for a := range addresses {
		c.addresses = append(c.addresses, a)
	}
	slices.SortFunc(c.addresses, func(a, b Address) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Addr.Compare(b.Addr), a.Subnet.Compare(b.Subnet))
	})
	for _, a := range slices.Backward(c.addresses) { // where two share a subnet, the first wins
		if !nexthop.IsLinkLocal(a.Addr) {
			c.subnets.Insert(a.Subnet, a)
		}
	}
	return c
}

// Toward returns our address on the link of a next hop. A link-local one names its interface as its zone.
func (c Connected) Toward(nextHop netip.Addr) (Address, bool) {
	if nexthop.IsLinkLocal(nextHop) {
		return c.first(func(a Address) bool { return a.Name == nextHop.Zone() && nexthop.IsLinkLocal(a.Addr) })
	}
	if c.subnets == nil {
		return Address{}, false
	}
	return c.subnets.Lookup(nextHop)
}

// Has reports whether an address is ours on an interface.
func (c Connected) Has(addr netip.Addr, iface int) bool {
	_, has := c.first(func(a Address) bool { return a.Interface == iface && a.Addr == addr })
	return has
}

// NextHops returns the addresses at which neighbors reach us on an interface. Either may be unset.
func (c Connected) NextHops(iface int) (v4, v6 netip.Addr) {
	a4, _ := c.first(func(a Address) bool { return a.Interface == iface && a.Addr.Is4() })
	a6, _ := c.first(func(a Address) bool { return a.Interface == iface && a.Addr.Is6() }) // link-local sorts last
	return a4.Addr, a6.Addr
}

// LinkLocal returns our IPv6 link-local address on an interface, if there is one.
func (c Connected) LinkLocal(iface int) netip.Addr {
	a, _ := c.first(func(a Address) bool { return a.Interface == iface && nexthop.IsLinkLocal(a.Addr) })
	return a.Addr
}

func (c Connected) first(match func(Address) bool) (Address, bool) {
	if at := slices.IndexFunc(c.addresses, match); at >= 0 {
		return c.addresses[at], true
	}
	return Address{}, false
}
