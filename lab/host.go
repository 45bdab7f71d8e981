package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"hlpr/internal/lab/namespace"
	"hlpr/lab/topology"
)

// A host is the network namespace of one AS.
type host struct {
	*namespace.Namespace
	node       topology.Node
	ports      []topology.Port
	interfaces map[topology.Edge]string
	changed    atomic.Int64 // when its kernel last changed a route or a nexthop, in Unix nanoseconds
}

func newHost(g *topology.Graph, node topology.Node, ports []topology.Port) (*host, error) {
	inside, err := namespace.New(netip.PrefixFrom(Host(node, IPv4), 32), netip.PrefixFrom(Host(node, IPv6), 128))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoNamespaces, err)
	}
	h := &host{Namespace: inside, node: node, ports: ports, interfaces: interfaceNames(g, ports)}
	return h, h.Do(h.watchKernel)
}

func (h *host) watchKernel() error {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_NEXTHOP)
	if err != nil {
		return err
	}
	go func() {
		for err := error(nil); err == nil || errors.Is(err, unix.ENOBUFS); _, _, err = socket.Receive() {
			h.changed.Store(time.Now().UnixNano())
		}
	}()
	return nil
}

// end describes this host's end of a link.
func (h *host) end(e topology.Edge, end uint8) namespace.End {
	addresses := []netip.Prefix{linkAddress(e, end, IPv4), linkAddress(e, end, IPv6)}
	return namespace.End{In: h.Namespace, Name: h.interfaces[e], Addresses: addresses}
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
	err = h.Do(func() error {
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
