package rig

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"

	"hlpr/internal/testenv"
)

// WatchRoutes starts to note the kernel's changes of routes. The function that it returns waits for so
// many prefixes to have changed, and lists all that have.
func (r *Router) WatchRoutes() (changed func(atLeast int) string) {
	updates := make(chan netlink.RouteUpdate, 1000)
	check(r, r.Inside.Do(func() error { return netlink.RouteSubscribe(updates, r.Context().Done()) }))
	var prefixes []string
	return func(atLeast int) string {
		eventually(r, func() error {
			for len(updates) > 0 {
				if u := <-updates; u.Protocol == 179 && u.Dst.String() != "::/128" { // which fea uses as a probe
					prefixes = append(prefixes, u.Dst.String())
				}
			}
			if len(prefixes) < atLeast {
				return fmt.Errorf("only %v have changed", prefixes)
			}
			return nil
		})
		slices.Sort(prefixes)
		return strings.Join(prefixes, " ")
	}
}

// Via asks the router's kernel where it would send a packet: an interface, or else the error.
func (r *Router) Via(destination string) (answer string) {
	err := r.Inside.Do(func() error {
		routes, err := netlink.RouteGet(netip.MustParseAddr(destination).AsSlice())
		if err != nil {
			return err
		}
		link, err := netlink.LinkByIndex(routes[0].LinkIndex)
		if err == nil {
			answer = link.Attrs().Name
		}
		return err
	})
	if err != nil {
		return err.Error()
	}
	return answer
}

// NoRoute is what Via answers for a destination that the kernel cannot reach.
const NoRoute = "network is unreachable"

// AwaitVia waits until Via gives the same answer for each destination.
func (r *Router) AwaitVia(want string, destinations ...string) {
	r.Helper()
	start := time.Now()
	eventually(r, func() error {
		for _, d := range destinations {
			if got := r.Via(d); got != want {
				if got == NoRoute && strings.Contains(d, ":") && time.Since(start) > time.Second {
					r.expireLookUps()
				}
				return fmt.Errorf("the kernel's way to %s is %q, want %q", d, got, want)
			}
		}
		return nil
	})
}

// expireLookUps adds and removes a route in a table that nobody uses. A look-up that races with the replacement of
// an IPv6 route can leave the kernel with a cached one that says "unreachable" until any route is added.
func (r *Router) expireLookUps() {
	route := &netlink.Route{Table: 250, Type: syscall.RTN_BLACKHOLE, Dst: &net.IPNet{IP: net.IPv6zero, Mask: net.CIDRMask(128, 128)}}
	check(r, r.Inside.Do(func() error { return errors.Join(netlink.RouteAdd(route), netlink.RouteDel(route)) }))
}

// IP runs iproute2 in the router's namespace, as a second opinion and as the other program that meddles.
func (r *Router) IP(args ...string) string {
	r.Helper()
	if _, err := exec.LookPath("ip"); err != nil {
		testenv.Skip(r, "this test needs the ip command of iproute2")
	}
	var out Result
	check(r, r.Inside.Do(func() error {
		out = RunCommand(exec.Command("ip", args...))
		return nil
	}))
	return out.Succeeds(r)
}
