package mixed_test

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"hlpr/internal/lab/namespace"
)

// A host has a socket of each family, somewhere behind one of H's links.
type host struct {
	link, depth int  // depth counts the links from H
	served      bool // it is ours or a customer's, so that all others may reach it
	sockets     [2]*net.UDPConn
}

func (n *network) addHost(name string, in *namespace.Namespace, addresses [2]netip.Addr, h host) {
	addAddresses(n, in, "lo", addresses[:]...)
	for family, address := range addresses {
		eventually(n, func() error { // the kernel takes a moment to let an IPv6 address be used
			return in.Do(func() (err error) {
				h.sockets[family], err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
				return err
			})
		})
		n.Cleanup(func() { h.sockets[family].Close() })
	}
	n.hosts[name] = &h
}

func (h *host) linksTo(other *host) int {
	if h.link == other.link {
		return max(h.depth-other.depth, other.depth-h.depth)
	}
	return h.depth + other.depth
}

// checkPackets sends one packet of each family, each way, between each served host and each other one.
// Its TTL lasts for just the shortest way, so one that arrives has taken no detour.
func (n *network) checkPackets(event string) error {
	for fromName, from := range n.hosts {
		for toName, to := range n.hosts {
			if from == to || !from.served && !to.served {
				continue
			}
			for family := range from.sockets {
				if err := deliver(from.sockets[family], to.sockets[family], from.linksTo(to)); err != nil {
					return fmt.Errorf("after %s, a packet from %s to %s does not arrive over %d links: %w", event, fromName, toName, from.linksTo(to), err)
				}
			}
		}
	}
	return nil
}

func deliver(from, to *net.UDPConn, ttl int) error {
	destination := to.LocalAddr().(*net.UDPAddr)
	level, option := unix.IPPROTO_IP, unix.IP_TTL
	if destination.IP.To4() == nil {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS
	}
	raw, err := from.SyscallConn()
	if err != nil {
		return err
	}
	if failure := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, ttl) }); failure != nil || err != nil {
		return errors.Join(failure, err)
	}
	token := rand.Text()
	_, err = from.WriteToUDP([]byte(token), destination)
	err = cmp.Or(err, to.SetReadDeadline(time.Now().Add(2*time.Second)))
	for got := make([]byte, len(token)); err == nil && string(got) != token; {
		_, err = to.Read(got)
	}
	return err
}
