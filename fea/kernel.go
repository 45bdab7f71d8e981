package fea

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hlpr/configs"
	"hlpr/internal/fea/rtnl"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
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
func (p *process) configure(router *configs.Config) {
	p.igp.setInternal(router.InternalAddresses())
	config, k := router.FIB, p.fib.kernel
	if k != nil && config.DryRun && !p.fib.DryRun { // nobody would look after them
		if err := p.removeAtOnce(); err != nil {
			p.log.Warn().Err(err).Msg("cannot remove our routes before the dry run")
		}
	}
	if k == nil || config.DryRun != p.fib.DryRun {
		k, p.auditDue, p.auditing = p.conn, true, nil
		if config.DryRun {
			k = newDryRun()
		}
	}
	p.fib.configure(config, k)
	if config.NexthopCompat != nil && !config.DryRun {
		mode := map[bool]string{false: "0", true: "1"}[*config.NexthopCompat]
		if err := os.WriteFile(compatMode, []byte(mode), 0); err != nil {
			p.log.Warn().Err(err).Msg("cannot apply nexthop_compat")
		}
	}
}

// removeAtOnce empties the kernel within a reload, which has to be in force when it returns.
func (p *process) removeAtOnce() (err error) {
	defer p.fib.setClosed(p.fib.closed)
	p.fib.setClosed(true)
	for more := true; more && err == nil; p.node.KeepAlive() {
		more, err = p.fib.write(time.Now())
	}
	return cmp.Or(err, p.fib.leftBehind())
}

func (p *process) status(bus.None) (schema.KernelStatus, error) {
	off := func(setting string) bool {
		value, _ := os.ReadFile("/proc/sys/net/" + setting) // a sandbox may hide it
		return strings.TrimSpace(string(value)) == "0"
	}
	return schema.KernelStatus{
		DryRun: p.fib.DryRun, Withdrawn: p.fib.closed, Forwards4: !off("ipv4/ip_forward"), Forwards6: !off("ipv6/conf/all/forwarding"),
	}, nil
}

// lookUp asks the real kernel where it would send a packet: one of its own, and one from each neighbor with a ranking.
func (p *process) lookUp(addr netip.Addr) (schema.KernelAnswer, error) {
	answer := p.ask(addr, nil)
	for iface, as := range p.ingress.All() {
		from := p.neighborOn(iface, addr.Is4())
		if !from.IsValid() {
			continue
		}
		if theirs := p.ask(addr, &netlink.RouteGetOptions{IifIndex: iface, SrcAddr: from.AsSlice()}); theirs.Gateway.IsValid() {
			answer.Ranked = append(answer.Ranked, schema.RankedAnswer{For: as, KernelAnswer: theirs})
		}
	}
	slices.SortFunc(answer.Ranked, func(a, b schema.RankedAnswer) int { return cmp.Compare(a.For, b.For) })
	return answer, nil
}

// neighborOn returns an address that a packet on an interface could be from. The kernel refuses one of our own.
func (p *process) neighborOn(iface int, is4 bool) netip.Addr {
	for a := range p.interfaces.addresses.All() {
		for _, other := range []netip.Addr{a.Subnet.Addr().Next(), a.Addr.Next(), a.Subnet.Addr()} {
			if a.Interface == iface && other.Is4() == is4 && other != a.Addr && a.Subnet.Contains(other) && !other.IsLinkLocalUnicast() {
				return other
			}
		}
	}
	return netip.Addr{}
}

func (p *process) ask(addr netip.Addr, options *netlink.RouteGetOptions) schema.KernelAnswer {
	routes, err := netlink.RouteGetWithOptions(addr.AsSlice(), options)
	switch {
	case errors.Is(err, unix.EINVAL):
		return schema.KernelAnswer{Error: "blackhole"}
	case err != nil:
		return schema.KernelAnswer{Error: err.Error()}
	}
	return schema.KernelAnswer{Gateway: gatewayOf(&routes[0]), Interface: p.fib.working[routes[0].LinkIndex]}
}

func gatewayOf(route *netlink.Route) netip.Addr {
	gateway, _ := netip.AddrFromSlice(route.Gw)
	if via, ok := route.Via.(*netlink.Via); ok {
		gateway, _ = netip.AddrFromSlice(via.Addr)
	}
	return gateway.Unmap()
}
