package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hlpr/hlp"
	"hlpr/internal/namespace"
	"hlpr/internal/selfexec"
)

const (
	routerAS hlp.ASN = 64500
	routerID         = "192.0.2.100"
	// patience bounds any one wait.
	patience = 5 * time.Minute
)

// The links of a rig. Link n is eth<n> at both ends, with 198.19.n.0/24; the router has .1.
const (
	mainLink = 1 + iota
	backupLink
	customerLink
)

func address4(link, host int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 19, byte(link), byte(host)})
}

func address6(link, host int) netip.Addr {
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0xff, 0xff, 0, byte(link), 15: byte(host)})
}

func eth(link int) string { return fmt.Sprint("eth", link) }

// echoHost is the only address, beyond the links, that a rig sends packets to.
var echoHost = netip.MustParseAddr("198.18.0.1")

// A plan says what neighbors a router has besides its two upstreams, and what those speak.
type plan struct {
	protocol  string
	customers int
}

type neighbor struct {
	link     int
	address  netip.Addr
	asn      hlp.ASN
	relation hlp.Relation
	protocol string
}

// A rig is one router in a namespace, and its neighbors' ends of its links in another.
type rig struct {
	*bench
	daemon
	dir             string
	inside, outside *namespace.Namespace
	neighbors       []neighbor // the main upstream, the backup, and the customers
	kernel          *netlink.Handle
	interfaces      map[int]int // from a link to its index
	pids            []int

	ctx     context.Context
	cancel  func()
	running sync.WaitGroup
}

func newRig(b *bench, d daemon, p plan) (r *rig, err error) {
	r = &rig{bench: b, daemon: d, interfaces: map[int]int{}}
	r.ctx, r.cancel = context.WithCancel(b.ctx)
	for _, link := range []int{mainLink, backupLink} {
		r.neighbors = append(r.neighbors, neighbor{link, address4(link, 2), routerAS + hlp.ASN(link), hlp.Provider, p.protocol})
	}
	for i := range p.customers {
		r.neighbors = append(r.neighbors, neighbor{customerLink, address4(customerLink, 2+i), routerAS + 10 + hlp.ASN(i), hlp.Customer, ""})
	}
	if r.dir, err = os.MkdirTemp("", "hlpr-bench-"); err == nil {
		err = r.wire()
	}
	if err == nil {
		err = r.start()
	}
	return r, err
}

func (r *rig) wire() (err error) {
	if r.inside, err = namespace.New(); err != nil {
		return err
	}
	if r.outside, err = namespace.New(netip.PrefixFrom(echoHost, 32)); err != nil {
		return err
	}
	for link := mainLink; link <= customerLink; link++ {
		ours := []netip.Prefix{netip.PrefixFrom(address4(link, 1), 24), netip.PrefixFrom(address6(link, 1), 64)}
		theirs := []netip.Prefix{netip.PrefixFrom(address6(link, 2), 64)}
		for _, n := range r.neighbors {
			if n.link == link {
				theirs = append(theirs, netip.PrefixFrom(n.address, 24))
			}
		}
		near := namespace.End{In: r.inside, Name: eth(link), Addresses: ours}
		err = errors.Join(err, namespace.Join(near, namespace.End{In: r.outside, Name: eth(link), Addresses: theirs}))
	}
	return errors.Join(err, r.inside.Do(func() (err error) {
		if r.kernel, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		links, err := r.kernel.LinkList()
		for _, l := range links {
			for link := mainLink; link <= customerLink; link++ {
				if l.Attrs().Name == eth(link) {
					r.interfaces[link] = l.Attrs().Index
				}
			}
		}
		return err
	}))
}

func (r *rig) start() error {
	commands, err := r.prepare(r.program, r.dir, r.neighbors)
	if err != nil {
		return err
	}
	log, err := os.Create(filepath.Join(r.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	for _, args := range commands {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
		if err := r.inside.Do(cmd.Start); err != nil {
			return err
		}
		r.pids = append(r.pids, cmd.Process.Pid)
		r.running.Go(func() { _ = selfexec.Wait(r.ctx, cmd, time.Minute) }) // a measurement that it spoils says so
	}
	return r.awaitIdle()
}

// close lets the router take its routes out, which leaves the kernel less to do while the next one runs.
func (r *rig) close(failed bool) error {
	r.cancel()
	r.running.Wait()
	if log, _ := os.ReadFile(filepath.Join(r.dir, "log")); failed {
		fmt.Fprintf(os.Stderr, "%s", log[max(len(log)-4000, 0):])
	}
	if r.kernel != nil {
		r.kernel.Close()
	}
	for _, n := range []*namespace.Namespace{r.inside, r.outside} {
		if n != nil {
			n.Close()
		}
	}
	return os.RemoveAll(r.dir)
}

func (r *rig) note(name, unit string, figure float64) { r.bench.note(r.name, name, unit, figure) }
