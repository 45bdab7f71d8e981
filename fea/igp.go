package fea

import (
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hlpr/fea/internal/rtnl"
	"hlpr/hlp"
	"hlpr/rib"
)

// igpInterval is how often we look without a cue: a route of our own may have stopped hiding another's.
const igpInterval = time.Second

// publishIGPWays asks the kernel about each of the other routers of our AS. A look-up for each costs the
// same however many routes the IGP has, or we have.
func (f *fea) publishIGPWays(now time.Time) {
	f.due.igp, f.igpAt = false, now.Add(igpInterval)
	for addr := range f.igpWays.All() {
		if !f.mates[addr] {
			f.igpWays.Delete(addr)
		}
	}
	for addr := range f.mates {
		f.igpWays.Put(addr, f.igpWay(addr))
	}
}

func (f *fea) igpWay(addr netip.Addr) rib.Way {
	matched, err := netlink.RouteGetWithOptions(addr.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true})
	if err != nil || matched[0].Protocol == rtnl.Protocol || matched[0].Type != unix.RTN_UNICAST || matched[0].Dst == nil {
		return rib.Way{}
	}
	taken, err := netlink.RouteGet(addr.AsSlice()) // of several next hops, this has one
	if err != nil || f.working[taken[0].LinkIndex] == "" {
		return rib.Way{}
	}
	gateway := gatewayOf(&taken[0])
	if !gateway.IsValid() {
		gateway = addr.WithZone("")
	}
	return rib.Way{
		Gateway: rib.Gateway{Addr: gateway, Interface: taken[0].LinkIndex}, Prefix: prefixOf(matched[0].Dst),
		Metric: hlp.Cost(min(uint32(matched[0].Priority), uint32(hlp.MaxLinkCost))), Source: rib.FromIGP,
	}
}

func gatewayOf(route *netlink.Route) netip.Addr {
	gateway, _ := netip.AddrFromSlice(route.Gw)
	if via, ok := route.Via.(*netlink.Via); ok {
		gateway, _ = netip.AddrFromSlice(via.Addr)
	}
	return gateway.Unmap()
}
