package fea

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hlpr/configs"
	"hlpr/fea/internal/rtnl"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

// A kernel takes our routes, rules and nexthop objects.
type kernel interface {
	WriteRoutes(rtnl.Table, []rtnl.Write) (map[int]error, error)
	Routes() (map[rtnl.Table]*rtnl.Routes, error)

	AddRule(rtnl.Rule) error
	DeleteRule(rtnl.Rule) error
	Rules() (map[rtnl.Rule]bool, error)

	AddGateway(schema.NexthopID, rib.Gateway) error
	AddGroup(schema.NexthopID, rtnl.Group) error
	ReplaceGroup(schema.NexthopID, rtnl.Group) error
	DeleteNexthop(schema.NexthopID) error
	Nexthops() ([]rtnl.Nexthop, error)
}

const compatMode = "/proc/sys/net/ipv4/nexthop_compat_mode"

// checkAccess reports why we could not do to the kernel what a configuration asks.
func checkAccess(conn *rtnl.Conn, config configs.FIB) error {
	if config.DryRun {
		return nil
	}
	// No route of ours is for loopback, so this deletes nothing.
	refused, err := conn.WriteRoutes(rtnl.Main, []rtnl.Write{{Prefix: netip.MustParsePrefix("127.0.0.1/32")}})
	if errors.Is(refused[0], os.ErrPermission) {
		return errors.New("changing the kernel's routes needs CAP_NET_ADMIN: run as root, set dry_run under [fib], or try hlpr lab")
	}
	if err != nil || config.NexthopCompat == nil {
		return err
	}
	f, err := os.OpenFile(compatMode, os.O_WRONLY, 0)
	if err == nil {
		return f.Close()
	} else if errors.Is(err, os.ErrNotExist) {
		return nil // a kernel without nexthop objects
	}
	return fmt.Errorf("cannot apply nexthop_compat: %w", err)
}

// configure takes on a configuration that checkAccess has passed.
func (f *fea) configure(router *configs.Config) {
	f.mates, f.due.igp = map[netip.Addr]bool{}, true
	for _, addr := range router.InternalAddresses() {
		f.mates[addr] = true
	}
	config := router.FIB
	if closed := f.closed; f.kernel != nil && config.DryRun && !f.DryRun { // nobody would look after them
		if _, err := f.removeRoutes(bus.None{}); err != nil {
			f.log.Warn().Err(err).Msg("cannot remove our routes before the dry run")
		}
		f.closed = closed
	}
	if f.kernel == nil || config.DryRun != f.DryRun {
		if f.kernel = f.conn; config.DryRun {
			f.kernel = newDryRun()
		}
		f.due.audit, f.auditing = true, nil
	}
	f.FIB, f.groups.kernel, f.groups.limit, f.due.review = config, f.kernel, config.MaxNexthops, true
	if config.NexthopCompat != nil && !config.DryRun {
		mode := map[bool]string{false: "0", true: "1"}[*config.NexthopCompat]
		if err := os.WriteFile(compatMode, []byte(mode), 0); err != nil {
			f.log.Warn().Err(err).Msg("cannot apply nexthop_compat")
		}
	}
}

func (f *fea) status(bus.None) (schema.KernelStatus, error) {
	off := func(setting string) bool {
		value, _ := os.ReadFile("/proc/sys/net/" + setting) // a sandbox may hide it
		return strings.TrimSpace(string(value)) == "0"
	}
	return schema.KernelStatus{
		DryRun: f.DryRun, Withdrawn: f.closed, Forwards4: !off("ipv4/ip_forward"), Forwards6: !off("ipv6/conf/all/forwarding"),
	}, nil
}

// lookUp asks the real kernel where it would send a packet: one of its own, and one from each neighbor with a ranking.
func (f *fea) lookUp(addr netip.Addr) (schema.KernelAnswer, error) {
	answer := f.ask(addr, nil)
	for iface, as := range f.ingress.All() {
		from := f.neighborOn(iface, addr.Is4())
		if !from.IsValid() {
			continue
		}
		if theirs := f.ask(addr, &netlink.RouteGetOptions{IifIndex: iface, SrcAddr: from.AsSlice()}); theirs.Gateway.IsValid() {
			answer.Ranked = append(answer.Ranked, schema.RankedAnswer{For: as, KernelAnswer: theirs})
		}
	}
	slices.SortFunc(answer.Ranked, func(a, b schema.RankedAnswer) int { return cmp.Compare(a.For, b.For) })
	return answer, nil
}

// neighborOn returns an address that a packet on an interface could be from. The kernel refuses one of our own.
func (f *fea) neighborOn(iface int, is4 bool) netip.Addr {
	for a := range f.addresses.All() {
		for _, other := range []netip.Addr{a.Subnet.Addr().Next(), a.Addr.Next(), a.Subnet.Addr()} {
			if a.Interface == iface && other.Is4() == is4 && other != a.Addr && a.Subnet.Contains(other) && !other.IsLinkLocalUnicast() {
				return other
			}
		}
	}
	return netip.Addr{}
}

func (f *fea) ask(addr netip.Addr, options *netlink.RouteGetOptions) schema.KernelAnswer {
	routes, err := netlink.RouteGetWithOptions(addr.AsSlice(), options)
	switch {
	case errors.Is(err, unix.EINVAL):
		return schema.KernelAnswer{Error: "blackhole"}
	case err != nil:
		return schema.KernelAnswer{Error: err.Error()}
	}
	return schema.KernelAnswer{Gateway: gatewayOf(&routes[0]), Interface: f.working[routes[0].LinkIndex]}
}
