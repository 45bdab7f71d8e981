package lab

import (
	"errors"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// runIGP stands in for an IGP daemon on each router of an AS that has several. It gives their kernels a
// route to each other's host addresses, over the shortest working way and with its length as the metric.
func (k *keeper) runIGP() (err error) {
	k.igp.Lock()
	defer k.igp.Unlock()
	ports := k.Graph.Ports()
	for _, h := range k.hosts {
		mates := k.Graph.Mates(h.node)
		if mates == nil {
			continue
		}
		ways := topology.InnerRoutes(ports, h.node, func(e topology.Edge) (hlp.Cost, bool) { return k.Graph.Links[e].Cost, !k.cut[e] })
		for _, mate := range mates {
			for _, f := range Families {
				err = errors.Join(err, h.Do(func() error { return h.setInnerRoute(mate, f, ways[mate]) }))
			}
		}
	}
	return err
}

// setInnerRoute adds the new route before it removes any other. The zero way only removes.
func (h *host) setInnerRoute(to topology.Node, f Family, way topology.InnerRoute) error {
	addr := Host(to, f)
	route := netlink.Route{Dst: &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(addr.BitLen(), addr.BitLen())}, Protocol: unix.RTPROT_OSPF}
	old, err := netlink.RouteListFiltered(netlink.FAMILY_ALL, &route, netlink.RT_FILTER_DST|netlink.RT_FILTER_PROTOCOL)
	if way.Distance != 0 {
		route.Gw, route.Src = linkAddress(way.Link, 1-way.End, f).Addr().AsSlice(), Host(h.node, f).AsSlice()
		route.Priority = int(way.Distance)
		err = errors.Join(err, netlink.RouteReplace(&route))
	}
	for _, r := range old {
		if r.Priority != route.Priority {
			err = errors.Join(err, netlink.RouteDel(&netlink.Route{Dst: r.Dst, Priority: r.Priority, Protocol: r.Protocol}))
		}
	}
	return err
}
