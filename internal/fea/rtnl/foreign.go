package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
)

// A ForeignRoute is a route that another program has put in the main table.
type ForeignRoute struct {
	Prefix netip.Prefix
	Paths  []Path // several for ECMP; all have one metric
}

// A Path is one next hop of a route: a gateway, a nexthop object, or neither if the route drops its packets.
type Path struct {
	Metric   uint32
	Gateway  rib.Gateway // without an address if the prefix is on that link
	Object   schema.NexthopID
	Protocol uint8
	Source   netip.Addr // the route goes when this address of ours does
}

// A Change is what another program has done to a route or a nexthop object of its own.
type Change struct {
	Route   ForeignRoute
	Nexthop Nexthop // if it has an ID, and then there is no Route

	Deleted  bool
	Replaces bool // the paths take the place of those with their metric, and otherwise join them
}

// IPv4Routes returns the IPv4 routes of one protocol. The kernel passes over the others without sending them.
func IPv4Routes(protocol uint8) (routes []ForeignRoute, err error) {
	header := [unix.SizeofRtMsg]byte{rtmFamily: unix.AF_INET, rtmProtocol: protocol}
	err = dump(unix.RTM_GETROUTE, header[:], func() { routes = nil }, func(m []byte) {
		if m[rtmProtocol] == protocol {
			routes = appendForeign(routes, m)
		}
	})
	return routes, err
}

func appendForeign(routes []ForeignRoute, m []byte) []ForeignRoute {
	if r, foreign := parseForeign(m); foreign {
		return append(routes, r)
	}
	return routes
}

// fromProgram reports whether a route is another program's, in the main table, and chosen by destination alone.
// The kernel's own routes say no more than our addresses do.
func fromProgram(m []byte) bool {
	return len(m) >= unix.SizeofRtMsg && (m[rtmFamily] == unix.AF_INET || m[rtmFamily] == unix.AF_INET6) &&
		m[rtmTable] == unix.RT_TABLE_MAIN && m[rtmProtocol] != Protocol && m[rtmProtocol] != unix.RTPROT_KERNEL &&
		m[rtmSrcLen] == 0 && m[rtmTOS] == 0 && native.Uint32(m[rtmFlags:])&unix.RTM_F_CLONED == 0
}

func parseForeign(m []byte) (r ForeignRoute, foreign bool) {
	if !fromProgram(m) {
		return r, false
	}
	dst, path := netip.IPv6Unspecified(), Path{Protocol: m[rtmProtocol]}
	if m[rtmFamily] == unix.AF_INET {
		dst = netip.IPv4Unspecified()
	}
	var multipath []byte
	for kind, value := range attributes(m[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			dst = addr(value)
		case unix.RTA_PRIORITY:
			path.Metric = number(value)
		case unix.RTA_PREFSRC:
			path.Source = addr(value)
		case rtaNexthopID:
			path.Object = schema.NexthopID(number(value))
		case unix.RTA_MULTIPATH:
			multipath = value
		}
	}
	r.Prefix = netip.PrefixFrom(dst, int(m[rtmDstLen])).Masked()
	switch kind := m[rtmType]; {
	case path.Object != 0, kind == unix.RTN_BLACKHOLE, kind == unix.RTN_UNREACHABLE, kind == unix.RTN_PROHIBIT:
		r.Paths = []Path{path}
	case kind == unix.RTN_UNICAST && multipath != nil:
		r.Paths = pathsOf(multipath, path)
	case kind == unix.RTN_UNICAST:
		path.Gateway = gatewayIn(m[unix.SizeofRtMsg:], 0)
		r.Paths = []Path{path}
	}
	return r, r.Prefix.IsValid() && r.Paths != nil && path.Metric != Metric
}

// pathsOf reads a list of struct rtnexthop.
func pathsOf(b []byte, path Path) (paths []Path) {
	const interfaceOffset = 4
	for len(b) >= unix.SizeofRtNexthop {
		size := int(native.Uint16(b))
		if size < unix.SizeofRtNexthop || size > len(b) {
			break
		}
		path.Gateway = gatewayIn(b[unix.SizeofRtNexthop:size], int(native.Uint32(b[interfaceOffset:])))
		paths, b = append(paths, path), b[size:]
	}
	return paths
}

func gatewayIn(attrs []byte, iface int) rib.Gateway {
	g := rib.Gateway{Interface: iface}
	for kind, value := range attributes(attrs) {
		switch kind {
		case unix.RTA_OIF:
			g.Interface = int(number(value))
		case unix.RTA_GATEWAY:
			g.Addr = addr(value)
		case unix.RTA_VIA:
			g.Addr = addr(value[min(2, len(value)):])
		}
	}
	return g
}
