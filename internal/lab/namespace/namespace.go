// Package namespace makes private network namespaces, and links between them.
// They have no names and no link to the machine's network, and end with the last process in them.
package namespace

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Isolations lists the ways to start a process that may make namespaces, in a network of its own:
// as root, or as root of a user namespace.
func Isolations() []*syscall.SysProcAttr {
	return []*syscall.SysProcAttr{
		{Cloneflags: syscall.CLONE_NEWNET},
		{
			Cloneflags:  syscall.CLONE_NEWNET | syscall.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		},
	}
}

// A Namespace is a network namespace. One of our threads stays inside, and does what needs doing there.
type Namespace struct {
	handle netns.NsHandle
	work   chan func()
}

// sysctls make a namespace a router whose addresses are usable at once, and outlast a link's failure.
var sysctls = [][2]string{
	{"ipv4/ip_forward", "1"}, {"ipv6/conf/all/disable_ipv6", "0"}, {"ipv6/conf/all/forwarding", "1"},
	{"ipv4/conf/all/rp_filter", "0"}, {"ipv4/conf/default/rp_filter", "0"}, // routes need not be symmetric
	{"ipv6/conf/all/accept_dad", "0"}, {"ipv6/conf/default/accept_dad", "0"},
	{"ipv6/conf/all/keep_addr_on_down", "1"},
}

// New returns a namespace that forwards packets, with the given addresses on its loopback interface.
func New(loopback ...netip.Prefix) (*Namespace, error) {
	n := &Namespace{work: make(chan func())}
	entered := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that no other goroutine ever runs in here
		var err error
		n.handle, err = netns.New()
		entered <- err
		if err != nil {
			return
		}
		for f := range n.work {
			f()
		}
		_ = n.handle.Close() // it is open, so this cannot fail
	}()
	if err := <-entered; err != nil {
		return nil, err
	}
	return n, n.Do(func() error {
		for _, s := range sysctls {
			if err := os.WriteFile("/proc/sys/net/"+s[0], []byte(s[1]), 0); err != nil {
				return err
			}
		}
		return configure("lo", loopback)
	})
}

// Do runs f inside the namespace. The sockets and processes that it makes stay there.
func (n *Namespace) Do(f func() error) error {
	result := make(chan error)
	n.work <- func() { result <- f() }
	return <-result
}

// Close lets go of the namespace.
func (n *Namespace) Close() { close(n.work) }

// An End is one end of a link.
type End struct {
	In        *Namespace
	Name      string
	Addresses []netip.Prefix
}

// The kernel reports a change of carrier at once only if the two ends of a veth have different
// indices. So one end gets an index far above those that the kernel hands out.
const indexBase = 100_000

var links atomic.Int32

// Join lays a link, and brings it up.
func Join(a, b End) error {
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.Index = a.Name, indexBase+int(links.Add(1))
	veth.PeerName, veth.PeerNamespace = b.Name, netlink.NsFd(b.In.handle)
	if err := a.In.Do(func() error { return netlink.LinkAdd(veth) }); err != nil {
		return err
	}
	for _, end := range []End{a, b} {
		if err := end.In.Do(func() error { return configure(end.Name, end.Addresses) }); err != nil {
			return err
		}
	}
	return nil
}

func configure(name string, addresses []netip.Prefix) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	for _, a := range addresses {
		subnet := &net.IPNet{IP: a.Addr().AsSlice(), Mask: net.CIDRMask(a.Bits(), a.Addr().BitLen())}
		if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: subnet, Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("adding %v to %s: %w", a, name, err)
		}
	}
	return netlink.LinkSetUp(link)
}

// SetLink switches an interface on or off. The other end of its link gains or loses its carrier.
func (n *Namespace) SetLink(name string, up bool) error {
	return n.Do(func() error {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return err
		} else if up {
			return netlink.LinkSetUp(link)
		}
		return netlink.LinkSetDown(link)
	})
}

// HasCarrier reports whether both ends of an interface's link are on.
func (n *Namespace) HasCarrier(name string) (has bool) {
	return n.Do(func() error {
		link, err := netlink.LinkByName(name)
		has = err == nil && link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
		return err
	}) == nil && has
}
