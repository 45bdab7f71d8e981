package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"hlpr/hlp"
	"hlpr/internal/namespace"
	"hlpr/internal/selfexec"
	"hlpr/internal/testenv"
	"hlpr/ipc"
	"hlpr/procs/internal/show"
)

// A rig is one real router, AS64500, with links to neighbors that the test plays. Link n, from 1, is
// eth<n> at both ends, with 198.19.n.0/24 and 2001:db8:ffff:n::/64. The router has .1 and the neighbor .2.
type rig struct {
	testing.TB
	inside, outside *namespace.Namespace
	dir             ipc.Dir
	config          string
	supervisor      *exec.Cmd
}

const (
	ourAS     hlp.ASN = 64500
	ourRouter         = "[router]\nasn = 64500\nid = \"192.0.2.100\"\nprefixes = [\"198.18.0.0/24\"]\n"
)

func address4(link, host int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("198.19.%d.%d", link, host))
}

func address6(link, host int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:ffff:%d::%d", link, host))
}

func eth(link int) string { return fmt.Sprint("eth", link) }

// neighborOn returns the configuration of AS 64500+link. The router waits for it to connect.
func neighborOn(link int, relation hlp.Relation, more ...string) string {
	text := fmt.Sprintf("[[neighbor]]\naddress = %q\nasn = %d\nrelation = %q\npassive = true\n", address4(link, 2), ourAS+hlp.ASN(link), relation)
	for _, line := range more {
		text += line + "\n"
	}
	return text
}

func newRig(t testing.TB, links int) *rig {
	needNamespaces(t)
	dir := t.TempDir()
	r := &rig{TB: t, dir: ipc.Dir(filepath.Join(dir, "run")), config: filepath.Join(dir, "hlpr.toml")}
	for _, n := range []**namespace.Namespace{&r.inside, &r.outside} {
		var err error
		*n, err = namespace.New()
		check(t, err)
		t.Cleanup((*n).Close)
	}
	for link := 1; link <= links; link++ {
		end := func(in *namespace.Namespace, host int) namespace.End {
			addresses := []netip.Prefix{netip.PrefixFrom(address4(link, host), 24), netip.PrefixFrom(address6(link, host), 64)}
			return namespace.End{In: in, Name: eth(link), Addresses: addresses}
		}
		check(t, namespace.Join(end(r.inside, 1), end(r.outside, 2)))
	}
	t.Cleanup(func() {
		r.stop(syscall.SIGTERM)
		checkLog(t, "under test", r.log())
	})
	return r
}

func startRig(t testing.TB, links int, config string) *rig {
	r := newRig(t, links)
	r.start(config)
	return r
}

func (r *rig) write(config string) { check(r, os.WriteFile(r.config, []byte(config), 0o600)) }

// spawn starts hlpr in the router's namespace, with its output in the router's log.
func (r *rig) spawn(args ...string) *exec.Cmd {
	log, err := os.OpenFile(r.config+".log", os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	check(r, err)
	defer log.Close()
	cmd := selfexec.Command(append(args, "--config", r.config, "--dir", string(r.dir))...)
	cmd.Stdout, cmd.Stderr = log, log
	check(r, r.inside.Do(cmd.Start))
	return cmd
}

func (r *rig) start(config string) {
	r.Helper()
	r.write(config)
	seen := len(r.log())
	r.supervisor = r.spawn("run")
	eventually(r, func() error { return contains(r.log()[seen:], "the router is up") })
}

// stop signals the supervisor, and returns its exit status.
func (r *rig) stop(signal syscall.Signal) int {
	cmd := r.supervisor
	if r.supervisor = nil; cmd == nil {
		return 0
	}
	check(r, cmd.Process.Signal(signal))
	_ = cmd.Wait()
	return cmd.ProcessState.ExitCode()
}

func (r *rig) log() string {
	log, _ := os.ReadFile(r.config + ".log")
	return string(log)
}

func (r *rig) awaitLog(parts ...string) {
	r.Helper()
	eventually(r, func() error { return contains(r.log(), parts...) })
}

func (r *rig) hlpr(args ...string) result { return hlpr(append(args, "--dir", string(r.dir))...) }

// awaitShown waits until a table has each of the parts.
func (r *rig) awaitShown(table string, parts ...string) {
	r.Helper()
	eventually(r, func() error { return contains(r.hlpr("show", table).stdout, parts...) })
}

func (r *rig) neighbor(link int) ipc.NeighborStatus {
	r.Helper()
	var all []show.Neighbor
	eventually(r, func() (err error) {
		all, err = show.From(r.Context(), r.dir, show.Neighbors)
		return err
	})
	return all[slices.IndexFunc(all, func(n show.Neighbor) bool { return n.ASN == ourAS+hlp.ASN(link) })].NeighborStatus
}

func (r *rig) checkUndisturbed(link int) {
	r.Helper()
	if n := r.neighbor(link); n.State != "established" || n.Flaps != 0 {
		r.Fatalf("the session on link %d is %s after %d flaps: %s", link, n.State, n.Flaps, n.LastError)
	}
}

// pidOf waits until a router's process is ready.
func pidOf(t testing.TB, dir ipc.Dir, name string) (pid int) {
	t.Helper()
	eventually(t, func() error {
		procs, err := show.From(context.Background(), dir, show.Procs)
		for _, p := range procs {
			if p.Name == name && p.State == "ready" {
				pid = p.PID
				return nil
			}
		}
		return errors.Join(fmt.Errorf("%s is not ready: %+v", name, procs), err)
	})
	return pid
}

// pause freezes a process until resume is called or the test ends.
func (r *rig) pause(name string) (resume func()) {
	pid := pidOf(r, r.dir, name)
	process, err := os.FindProcess(pid)
	check(r, err)
	check(r, process.Signal(syscall.SIGSTOP))
	resume = func() { _ = process.Signal(syscall.SIGCONT) }
	r.Cleanup(resume)
	return resume
}

// kill ends a process, and waits for its successor.
func (r *rig) kill(name string) { killProcess(r, r.dir, name) }

// watchRoutes starts to note the kernel's changes of routes. The function that it returns waits for so
// many prefixes to have changed, and lists all that have.
func (r *rig) watchRoutes() (changed func(atLeast int) string) {
	updates := make(chan netlink.RouteUpdate, 1000)
	check(r, r.inside.Do(func() error { return netlink.RouteSubscribe(updates, r.Context().Done()) }))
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

// via asks the router's kernel where it would send a packet: an interface, or else the error.
func (r *rig) via(destination string) (answer string) {
	err := r.inside.Do(func() error {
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

const noRoute = "network is unreachable"

func (r *rig) awaitVia(want string, destinations ...string) {
	r.Helper()
	start := time.Now()
	eventually(r, func() error {
		for _, d := range destinations {
			if got := r.via(d); got != want {
				if got == noRoute && strings.Contains(d, ":") && time.Since(start) > time.Second {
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
func (r *rig) expireLookUps() {
	route := &netlink.Route{Table: 250, Type: syscall.RTN_BLACKHOLE, Dst: &net.IPNet{IP: net.IPv6zero, Mask: net.CIDRMask(128, 128)}}
	check(r, r.inside.Do(func() error { return errors.Join(netlink.RouteAdd(route), netlink.RouteDel(route)) }))
}

// ip runs iproute2 in the router's namespace, as a second opinion and as the other program that meddles.
func (r *rig) ip(args ...string) string {
	r.Helper()
	if _, err := exec.LookPath("ip"); err != nil {
		testenv.Skip(r, "this test needs the ip command of iproute2")
	}
	var out result
	check(r, r.inside.Do(func() error {
		out = runCommand(exec.Command("ip", args...))
		return nil
	}))
	return out.succeeds(r)
}
