package rtnl

import (
	"errors"
	"maps"
	"net/netip"

	"golang.org/x/sys/unix"

	"hlpr/internal/flat"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
)

// rtaNexthopID is RTA_NH_ID of linux/rtnetlink.h.
const rtaNexthopID = 30

// The offsets of the fields of struct rtmsg that we read.
const (
	rtmFamily   = 0
	rtmDstLen   = 1
	rtmSrcLen   = 2
	rtmTOS      = 3
	rtmTable    = 4
	rtmProtocol = 5
	rtmType     = 7
	rtmFlags    = 8
)

// Throw is the action that leaves a packet to the main table.
const Throw rib.Action = "throw"

// A Table is one of our routing tables in the kernel. It is named by the index of the interface whose packets it routes.
type Table int

// Main is the table for all other packets.
const Main Table = 0

// firstTable is where the kernel's numbers for the others start.
const firstTable = Protocol * 1_000_000

func (t Table) id() uint32 {
	if t == Main {
		return unix.RT_TABLE_MAIN
	}
	return firstTable + uint32(t)
}

func tableOf(id uint32) (t Table, ours bool) {
	if id == unix.RT_TABLE_MAIN {
		return Main, true
	}
	return Table(id - firstTable), id > firstTable
}

// Routes is the routes of one table.
type Routes = flat.Map[netip.Prefix, schema.KernelRoute]

var (
	routeTypes = map[rib.Action]byte{
		rib.Forward: unix.RTN_UNICAST, rib.Blackhole: unix.RTN_BLACKHOLE, rib.Unreachable: unix.RTN_UNREACHABLE,
		Throw: unix.RTN_THROW,
	}
	actions = map[byte]rib.Action{
		unix.RTN_UNICAST: rib.Forward, unix.RTN_BLACKHOLE: rib.Blackhole, unix.RTN_UNREACHABLE: rib.Unreachable,
		unix.RTN_THROW: Throw,
	}
)

// A Write makes the route of a prefix what it says. The zero KernelRoute removes it.
type Write struct {
	Prefix netip.Prefix
	Route  schema.KernelRoute
}

// WriteRoutes applies up to BatchSize writes, and returns the kernel's refusals by index.
// A refused write leaves the old route in place.
func (c *Conn) WriteRoutes(table Table, writes []Write) (map[int]error, error) {
	removes6 := false
	for i := range writes {
		c.route(table, &writes[i])
		removes6 = removes6 || writes[i].removes() && writes[i].Prefix.Addr().Is6()
	}
	if removes6 {
		c.expireIPv6Cache()
	}
	refused, err := c.commit()
	maps.DeleteFunc(refused, func(i int, err error) bool {
		return i >= len(writes) || writes[i].removes() && errors.Is(err, unix.ESRCH) // it was gone already
	})
	return refused, err
}

func (w *Write) removes() bool { return w.Route.Action == "" }

// expireIPv6Cache adds and removes a route to an address that no packet has.
//
// The kernel caches one look-up for each IPv6 nexthop, tied to the route that first used it. Once that
// route is removed, "ip route get" calls all the other routes of the nexthop unreachable, until any
// route is added.
func (c *Conn) expireIPv6Cache() {
	nowhere := netip.PrefixFrom(netip.IPv6Unspecified(), 128)
	c.route(Main, &Write{nowhere, schema.KernelRoute{Action: rib.Unreachable}})
	c.route(Main, &Write{Prefix: nowhere})
}

func (c *Conn) route(table Table, w *Write) {
	dst, r := w.Prefix.Addr(), &w.Route
	kind, flags, scope := uint16(unix.RTM_NEWROUTE), uint16(unix.NLM_F_CREATE|unix.NLM_F_REPLACE), byte(unix.RT_SCOPE_UNIVERSE)
	if w.removes() {
		kind, flags, scope = unix.RTM_DELROUTE, 0, unix.RT_SCOPE_NOWHERE
	}
	header := [unix.SizeofRtMsg]byte{family(dst), byte(w.Prefix.Bits()), 0, 0, unix.RT_TABLE_MAIN, Protocol, scope, routeTypes[r.Action]}
	if r.Gateway.IsValid() {
		native.PutUint32(header[rtmFlags:], unix.RTNH_F_ONLINK)
	}
	c.begin(kind, flags, header[:])
	c.attr(unix.RTA_DST, dst.AsSlice())
	c.attr32(unix.RTA_PRIORITY, Metric)
	if table != Main {
		c.attr32(unix.RTA_TABLE, table.id())
	}
	if r.Source.IsValid() {
		c.attr(unix.RTA_PREFSRC, r.Source.AsSlice())
	}
	if r.Group != 0 {
		c.attr32(rtaNexthopID, uint32(r.Group))
	}
	if via := r.Gateway.Addr; via.IsValid() {
		c.attr32(unix.RTA_OIF, uint32(r.Gateway.Interface))
		if via.Is4() == dst.Is4() {
			c.attr(unix.RTA_GATEWAY, via.AsSlice())
		} else {
			c.attr(unix.RTA_VIA, append(native.AppendUint16(nil, uint16(family(via))), via.AsSlice()...))
		}
	}
}

// Routes returns our routes, in the tables that have any.
func (c *Conn) Routes() (map[Table]*Routes, error) {
	tables, _, err := AllRoutes()
	return tables, err
}

// AllRoutes returns our routes, and those that other programs have in the main table.
func AllRoutes() (tables map[Table]*Routes, foreign []ForeignRoute, err error) {
	err = dump(unix.RTM_GETROUTE, make([]byte, unix.SizeofRtMsg),
		func() { tables, foreign = map[Table]*Routes{}, nil },
		func(m []byte) {
			if m[rtmProtocol] != Protocol {
				foreign = appendForeign(foreign, m)
			} else if table, w, inOurPlace := parseRoute(m); inOurPlace {
				if tables[table] == nil {
					tables[table] = flat.NewMap[netip.Prefix, schema.KernelRoute]()
				}
				tables[table].Set(w.Prefix, w.Route)
			}
		})
	return tables, foreign, err
}

// parseRoute also reports whether the route has our metric and one of our tables.
func parseRoute(m []byte) (table Table, w Write, inOurPlace bool) {
	if len(m) < unix.SizeofRtMsg {
		return table, w, false
	}
	var ourTable, ourMetric bool
	dst := netip.IPv6Unspecified()
	if m[rtmFamily] == unix.AF_INET {
		dst = netip.IPv4Unspecified()
	} else if m[rtmFamily] != unix.AF_INET6 {
		return table, w, false
	}
	r := schema.KernelRoute{Action: actions[m[rtmType]]}
	for kind, value := range attributes(m[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			dst = addr(value)
		case unix.RTA_PRIORITY:
			ourMetric = number(value) == Metric
		case unix.RTA_TABLE:
			table, ourTable = tableOf(number(value))
		case unix.RTA_PREFSRC:
			r.Source = addr(value)
		case rtaNexthopID:
			r.Group = schema.NexthopID(number(value))
		}
	}
	if r.Group == 0 && r.Action == rib.Forward { // in any other route, the kernel has filled it in
		r.Gateway = gatewayIn(m[unix.SizeofRtMsg:], 0)
	}
	w = Write{netip.PrefixFrom(dst, int(m[rtmDstLen])), r}
	return table, w, ourTable && ourMetric && w.Prefix.IsValid()
}
