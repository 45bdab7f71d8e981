package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"hlpr/lab/topology"
)

// A host is the network namespace of one AS. It has no name, and no link to the machine's network; it
// ends with the last process in it. A thread of the keeper stays inside, and does whatever needs doing there.
type host struct {
	node       topology.Node
	ports      []topology.Port
	interfaces map[topology.Edge]string
	namespace  netns.NsHandle
	work       chan func()
}

// sysctls make a namespace a router whose addresses are usable at once, and outlast a link's failure.
var sysctls = [][2]string{
	{"ipv4/ip_forward", "1"}, {"ipv6/conf/all/disable_ipv6", "0"}, {"ipv6/conf/all/forwarding", "1"},
	{"ipv4/conf/all/rp_filter", "0"}, {"ipv4/conf/default/rp_filter", "0"}, // routes need not be symmetric
	{"ipv6/conf/all/accept_dad", "0"}, {"ipv6/conf/default/accept_dad", "0"},
	{"ipv6/conf/all/keep_addr_on_down", "1"},
}

func newHost(g *topology.Graph, node topology.Node, ports []topology.Port) (*host, error) {
	h := &host{node: node, ports: ports, interfaces: interfaceNames(g, ports), work: make(chan func())}
	entered := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that no other goroutine ever runs in here
		var err error
		h.namespace, err = netns.New()
		if entered <- err; err != nil {
			return
		}
		for f := range h.work {
			f()
		}
	}()
	if err := <-entered; err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoNamespaces, err)
	}
	return h, h.do(func() error {
		for _, s := range sysctls {
			if err := os.WriteFile("/proc/sys/net/"+s[0], []byte(s[1]), 0); err != nil {
				return fmt.Errorf("%w: %w", ErrNoNamespaces, err)
			}
		}
		return configure("lo", netip.PrefixFrom(Host(node, IPv4), 32), netip.PrefixFrom(Host(node, IPv6), 128))
	})
}

// do runs f inside the namespace. The sockets and processes that it makes stay there.
func (h *host) do(f func() error) error {
	result := make(chan error)
	h.work <- func() { result <- f() }
	return <-result
}

func configure(name string, addresses ...netip.Prefix) error {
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

// join lays a link between two hosts.
func join(e topology.Edge, ends [2]*host) error {
	// The kernel reports a change of carrier at once only if a veth's two ends have different indices.
	const indexBase = 100_000
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.Index = ends[0].interfaces[e], indexBase+int(e)
	veth.PeerName, veth.PeerNamespace = ends[1].interfaces[e], netlink.NsFd(ends[1].namespace)
	err := ends[0].do(func() error { return netlink.LinkAdd(veth) })
	for end, h := range ends {
		if err == nil {
			err = h.do(func() error {
				return configure(h.interfaces[e], linkAddress(e, uint8(end), IPv4), linkAddress(e, uint8(end), IPv6))
			})
		}
	}
	return err
}

// setLink switches this end of a link on or off. The other end gains or loses its carrier.
func (h *host) setLink(e topology.Edge, up bool) error {
	return h.do(func() error {
		link, err := netlink.LinkByName(h.interfaces[e])
		if err != nil {
			return err
		} else if up {
			return netlink.LinkSetUp(link)
		}
		return netlink.LinkSetDown(link)
	})
}

// linkWorks reports whether both ends of a link are on.
func (h *host) linkWorks(e topology.Edge) (works bool) {
	return h.do(func() error {
		link, err := netlink.LinkByName(h.interfaces[e])
		works = err == nil && link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
		return err
	}) == nil && works
}

// A Lookup is the kernel's answer to where it would send a packet for an AS.
type Lookup struct {
	To        topology.Node `json:"to"`
	Family    Family        `json:"family"`
	Gateway   netip.Addr    `json:"gateway"`
	Interface string        `json:"interface"`
	Link      topology.Edge `json:"link"`
}

// lookUp asks the kernel about each AS. It leaves out those for which there is no route.
func (h *host) lookUp(ases int) (lookups []Lookup, err error) {
	err = h.do(func() error {
		kernel, err := netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		defer kernel.Close()
		edges := map[int]topology.Edge{}
		for e, name := range h.interfaces {
			if link, err := kernel.LinkByName(name); err == nil {
				edges[link.Attrs().Index] = e
			}
		}
		for to := range topology.Node(ases) {
			for _, f := range Families {
				routes, err := kernel.RouteGet(Host(to, f).AsSlice())
				if errors.Is(err, unix.ENETUNREACH) || errors.Is(err, unix.EHOSTUNREACH) || errors.Is(err, unix.EINVAL) || to == h.node {
					continue
				} else if err != nil {
					return err
				}
				gateway, _ := netip.AddrFromSlice(routes[0].Gw)
				e := edges[routes[0].LinkIndex]
				lookups = append(lookups, Lookup{to, f, gateway.Unmap(), h.interfaces[e], e})
			}
		}
		return nil
	})
	return lookups, err
}
