package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hlpr/hlp"
	"hlpr/internal/lab/namespace"
	"hlpr/internal/system/selfexec"
)

const (
	routerAS    hlp.ASN = 64500
	firstPeerAS hlp.ASN = 4_210_000_000
	routerID            = "192.0.2.100"
	// patience bounds any one wait.
	patience = 5 * time.Minute
)

// The links of a rig. Link n is eth<n> at both ends, with 198.19.n.0/24; the router has .1. The exchange has a /20.
const (
	mainLink     = 1
	backupLink   = 2
	customerLink = 3
	exchangeLink = 16
)

var links = []int{mainLink, backupLink, customerLink, exchangeLink}

func address4(link, host int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 19, byte(link + host>>8), byte(host)})
}

func onLink(link int, addr netip.Addr) netip.Prefix {
	if link == exchangeLink {
		return netip.PrefixFrom(addr, 20)
	}
	return netip.PrefixFrom(addr, 24)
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
	filter    []netip.Prefix // for each customer
	peers     int            // on the exchange
}

type neighbor struct {
	link     int
	address  netip.Addr
	asn      hlp.ASN
	relation hlp.Relation
	protocol string

	description string
	filter      []netip.Prefix // if there are any, the router accepts just these from it
}

func (p plan) neighbors() (all []neighbor) {
	for _, link := range []int{mainLink, backupLink} {
		all = append(all, neighbor{link: link, address: address4(link, 2), asn: routerAS + hlp.ASN(link), relation: hlp.Provider, protocol: p.protocol})
	}
	for i := range p.customers {
		all = append(all, neighbor{
			link: customerLink, address: address4(customerLink, 2+i), asn: routerAS + 10 + hlp.ASN(i), relation: hlp.Customer, filter: p.filter,
		})
	}
	for i := range p.peers {
		all = append(all, neighbor{link: exchangeLink, address: address4(exchangeLink, 2+i), asn: firstPeerAS + hlp.ASN(i), relation: hlp.Peer})
	}
	return all
}

// A rig is one router in a namespace, and its neighbors' ends of its links in another.
type rig struct {
	*bench
	daemon
	dir             string
	inside, outside *namespace.Namespace
	neighbors       []neighbor // the main upstream, the backup, the customers, and the peers
	kernel          *netlink.Handle
	interfaces      map[int]int // from a link to its index
	pids            []int

	ctx     context.Context
	cancel  func()
	running sync.WaitGroup
}

func newRig(b *bench, d daemon, p plan) (r *rig, err error) {
	r = &rig{bench: b, daemon: d, neighbors: p.neighbors(), interfaces: map[int]int{}}
	r.ctx, r.cancel = context.WithCancel(b.ctx)
	r.dir, err = os.MkdirTemp("", "hlpr-bench-")
	if err == nil {
		err = r.wire()
	}
	if err == nil {
		err = r.pinPeers()
	}
	if err == nil {
		err = r.start()
	}
	return r, err
}

func (r *rig) wire() (err error) {
	r.inside, err = namespace.New()
	if err != nil {
		return err
	}
	r.outside, err = namespace.New(netip.PrefixFrom(echoHost, 32))
	if err != nil {
		return err
	}
	for _, link := range links {
		ours := []netip.Prefix{onLink(link, address4(link, 1)), netip.PrefixFrom(address6(link, 1), 64)}
		theirs := []netip.Prefix{netip.PrefixFrom(address6(link, 2), 64)}
		for _, n := range r.neighbors {
			if n.link == link {
				theirs = append(theirs, onLink(link, n.address))
			}
		}
		near := namespace.End{In: r.inside, Name: eth(link), Addresses: ours}
		err = errors.Join(err, namespace.Join(near, namespace.End{In: r.outside, Name: eth(link), Addresses: theirs}))
	}
	return errors.Join(err, r.inside.Do(func() (err error) {
		r.kernel, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		all, err := r.kernel.LinkList()
		for _, l := range all {
			for _, link := range links {
				if l.Attrs().Name == eth(link) {
					r.interfaces[link] = l.Attrs().Index
				}
			}
		}
		return err
	}))
}

// pinPeers spares the router ARP on the exchange. All namespaces share one table, whose limit a thousand peers would reach.
func (r *rig) pinPeers() error {
	var port netlink.Link
	err := r.outside.Do(func() (err error) {
		port, err = netlink.LinkByName(eth(exchangeLink))
		return err
	})
	for _, n := range r.on(exchangeLink) {
		if err == nil {
			err = r.kernel.NeighSet(&netlink.Neigh{
				LinkIndex: r.interfaces[exchangeLink], IP: n.address.AsSlice(), HardwareAddr: port.Attrs().HardwareAddr, State: netlink.NUD_PERMANENT,
			})
		}
	}
	return err
}

// on returns the neighbors on a link.
func (r *rig) on(link int) []neighbor {
	return slices.DeleteFunc(slices.Clone(r.neighbors), func(n neighbor) bool { return n.link != link })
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
