package rig

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/lab/namespace"
	"hlpr/internal/procs/show"
	"hlpr/ipc"
)

// A Router is one real router, AS64500, with links to neighbors that the test plays. Link n, from 1, is
// eth<n> at both ends, with 198.19.n.0/24 and 2001:db8:ffff:n::/64. The router has .1 and the neighbor .2.
type Router struct {
	testing.TB
	Inside, Outside *namespace.Namespace
	Dir             ipc.Dir
	ConfigFile      string
	Program         Program // what Start and Spawn run
	Supervisor      *exec.Cmd
}

// The router under test: its AS, and the start of its configuration.
const (
	OurAS     hlp.ASN = 64500
	OurRouter         = "[router]\nasn = 64500\nid = \"192.0.2.100\"\nprefixes = [\"198.18.0.0/24\"]\n"
)

// Address4 returns an IPv4 address on a link: the router is host 1, and the neighbor host 2.
func Address4(link, host int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("198.19.%d.%d", link, host))
}

// Address6 is Address4 for IPv6.
func Address6(link, host int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:ffff:%d::%d", link, host))
}

// Eth returns the name of a link's interface, at either end.
func Eth(link int) string { return fmt.Sprint("eth", link) }

// NeighborOn returns the configuration of AS 64500+link. The router waits for it to connect.
func NeighborOn(link int, relation hlp.Relation, more ...string) string {
	text := fmt.Sprintf("[[neighbor]]\naddress = %q\nasn = %d\nrelation = %q\npassive = true\n", Address4(link, 2), OurAS+hlp.ASN(link), relation)
	for _, line := range more {
		text += line + "\n"
	}
	return text
}

// NewRouter makes the namespaces and links of a router, and does not start it.
func NewRouter(t testing.TB, links int) *Router {
	NeedNamespaces(t)
	dir := t.TempDir()
	r := &Router{TB: t, Dir: ipc.Dir(filepath.Join(dir, "run")), ConfigFile: filepath.Join(dir, "hlpr.toml")}
	for _, n := range []**namespace.Namespace{&r.Inside, &r.Outside} {
		var err error
		*n, err = namespace.New()
		check(t, err)
		t.Cleanup((*n).Close)
	}
	for link := 1; link <= links; link++ {
		end := func(in *namespace.Namespace, host int) namespace.End {
			addresses := []netip.Prefix{netip.PrefixFrom(Address4(link, host), 24), netip.PrefixFrom(Address6(link, host), 64)}
			return namespace.End{In: in, Name: Eth(link), Addresses: addresses}
		}
		check(t, namespace.Join(end(r.Inside, 1), end(r.Outside, 2)))
	}
	t.Cleanup(func() {
		r.Stop(syscall.SIGTERM)
		checkLog(t, "under test", r.Logged())
	})
	return r
}

// StartRouter is NewRouter and Start.
func StartRouter(t testing.TB, links int, config string) *Router {
	r := NewRouter(t, links)
	r.Start(config)
	return r
}

// WriteConfig replaces the configuration file.
func (r *Router) WriteConfig(config string) {
	check(r, os.WriteFile(r.ConfigFile, []byte(config), 0o600))
}

// Spawn starts hlpr in the router's namespace, with its output in the router's log.
func (r *Router) Spawn(args ...string) *exec.Cmd {
	log, err := os.OpenFile(r.ConfigFile+".log", os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	check(r, err)
	defer log.Close()
	cmd := r.Program.Command(append(args, "--config", r.ConfigFile, "--dir", string(r.Dir))...)
	cmd.Stdout, cmd.Stderr = log, log
	check(r, r.Inside.Do(cmd.Start))
	return cmd
}

// Start runs the router, and waits until it is up.
func (r *Router) Start(config string) {
	r.Helper()
	r.WriteConfig(config)
	seen := len(r.Logged())
	r.Supervisor = r.Spawn("run")
	eventually(r, func() error { return Contains(r.Logged()[seen:], "the router is up") })
}

// Stop signals the supervisor, and returns its exit status.
func (r *Router) Stop(signal syscall.Signal) int {
	cmd := r.Supervisor
	r.Supervisor = nil
	if cmd == nil {
		return 0
	}
	check(r, cmd.Process.Signal(signal))
	_ = cmd.Wait()
	return cmd.ProcessState.ExitCode()
}

// Logged returns the router's log so far.
func (r *Router) Logged() string {
	log, _ := os.ReadFile(r.ConfigFile + ".log")
	return string(log)
}

// AwaitLog waits until the log has each of the parts.
func (r *Router) AwaitLog(parts ...string) {
	r.Helper()
	eventually(r, func() error { return Contains(r.Logged(), parts...) })
}

// Hlpr runs a command of today's hlpr against the router.
func (r *Router) Hlpr(args ...string) Result { return Hlpr(append(args, "--dir", string(r.Dir))...) }

// AwaitShown waits until a table has each of the parts.
func (r *Router) AwaitShown(table string, parts ...string) {
	r.Helper()
	eventually(r, func() error { return Contains(r.Hlpr("show", table).Stdout, parts...) })
}

// Neighbor returns the state of the session on a link.
func (r *Router) Neighbor(link int) ipc.NeighborStatus {
	r.Helper()
	var all []show.Neighbor
	eventually(r, func() (err error) {
		all, err = show.From(r.Context(), r.Dir, show.Neighbors)
		return err
	})
	return all[slices.IndexFunc(all, func(n show.Neighbor) bool { return n.ASN == OurAS+hlp.ASN(link) })].NeighborStatus
}

// CheckUndisturbed fails the test unless the session on a link is up, and has never been lost.
func (r *Router) CheckUndisturbed(link int) {
	r.Helper()
	if n := r.Neighbor(link); n.State != "established" || n.Flaps != 0 {
		r.Fatalf("the session on link %d is %s after %d flaps: %s", link, n.State, n.Flaps, n.LastError)
	}
}

// Reload applies another configuration, and returns what the command printed.
func (r *Router) Reload(config string, flags ...string) string {
	r.Helper()
	r.WriteConfig(config)
	return r.Hlpr(append([]string{"reload"}, flags...)...).Succeeds(r)
}
