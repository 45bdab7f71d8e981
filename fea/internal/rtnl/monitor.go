package rtnl

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// An Event sums up notifications from the kernel. It says where to look, not what is there now.
type Event struct {
	Interfaces []int // their state or their addresses have changed
	Addresses  bool  // of those, addresses have
	Tampered   bool  // somebody else has changed a route, a rule or a nexthop object of ours
	Routes     bool  // somebody else has changed any route
	Overrun    bool  // notifications were lost, so anything may have changed
}

// A Monitor listens to the kernel.
type Monitor struct{ socket *nl.NetlinkSocket }

// Monitor subscribes to all changes that are not made through c.
func (c *Conn) Monitor() (*Monitor, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
	if err != nil {
		return nil, fmt.Errorf("subscribing to netlink: %w", err)
	}
	// The echo of a full table would overrun any buffer, so the kernel must drop it for us.
	const senderOffset = 12
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: senderOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: binary.BigEndian.Uint32(native.AppendUint32(nil, c.port)), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		{Code: unix.BPF_RET | unix.BPF_K, K: 1<<32 - 1},
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.SetsockoptSockFprog(socket.GetFd(), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, program); err != nil {
		socket.Close()
		return nil, fmt.Errorf("filtering netlink: %w", err)
	}
	return &Monitor{socket}, nil
}

// Run reports events until ctx ends, and then releases the monitor.
func (m *Monitor) Run(ctx context.Context, report func(Event)) error {
	defer context.AfterFunc(ctx, m.socket.Close)()
	for {
		messages, _, err := m.socket.Receive()
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, unix.ENOBUFS):
			report(Event{Overrun: true})
		case errors.Is(err, unix.EAGAIN):
		case err != nil:
			m.socket.Close()
			return fmt.Errorf("reading from netlink: %w", err)
		}
		if e := summarize(messages); e.Tampered || e.Routes || e.Interfaces != nil {
			report(e)
		}
	}
}

func summarize(messages []syscall.NetlinkMessage) (e Event) {
	const interfaceOffset = 4 // in both struct ifinfomsg and struct ifaddrmsg
	for _, m := range messages {
		if len(m.Data) < sizeofNhmsg { // the shortest of the headers
			continue
		}
		switch m.Header.Type {
		case unix.RTM_NEWLINK, unix.RTM_DELLINK, unix.RTM_NEWADDR, unix.RTM_DELADDR:
			e.Interfaces = append(e.Interfaces, int(native.Uint32(m.Data[interfaceOffset:])))
			e.Addresses = e.Addresses || m.Header.Type == unix.RTM_NEWADDR || m.Header.Type == unix.RTM_DELADDR
		case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
			// What the kernel does by itself follows from an event on an interface.
			_, _, inOurPlace := parseRoute(m.Data)
			e.Routes, e.Tampered = true, e.Tampered || inOurPlace && m.Header.Pid != 0
		case unix.RTM_NEWRULE, unix.RTM_DELRULE:
			_, ours := parseRule(m.Data)
			e.Tampered = e.Tampered || ours
		case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
			e.Tampered = e.Tampered || m.Data[nhProtocol] == Protocol && m.Header.Pid != 0
		}
	}
	return e
}
