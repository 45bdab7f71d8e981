package rtnl

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// eventMessages bounds the notifications in one Event.
	eventMessages = 1024
	// receiveBuffer holds some thousands of notifications, which an IGP that starts sends at once.
	receiveBuffer = 4 << 20
	// replacementWait is how many milliseconds a daemon gets to add a route again. Some replace one by deleting it first.
	replacementWait = 10
)

// An Event sums up notifications from the kernel.
type Event struct {
	Interfaces []InterfaceEvent
	Foreign    []Change
	Tampered   bool // somebody else has changed a route, a rule or a nexthop object of ours
	Overrun    bool // notifications were lost, so anything may have changed
}

// An InterfaceEvent says that the state or the addresses of an interface have changed. It says where to look,
// not what is there now.
type InterfaceEvent struct {
	Index   int
	Address netip.Addr // the one that has come or gone, if any

	// Damaged says that it has stopped working or lost an address, if only for a moment. The kernel may then have
	// dropped nexthop objects and routes without a word. Unless Flushed is set, those are only the objects and their routes.
	Damaged, Flushed bool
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
	if unix.SetsockoptInt(socket.GetFd(), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer) != nil {
		_ = unix.SetsockoptInt(socket.GetFd(), unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer) // as much as rmem_max allows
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
		e, err := m.next()
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil:
			m.socket.Close()
			return fmt.Errorf("reading from netlink: %w", err)
		case e.Overrun || e.Tampered || e.Interfaces != nil || e.Foreign != nil:
			report(e)
		}
	}
}

// next waits for a burst of notifications. After an overrun it empties the queue, since what waits there is older than what was lost.
func (m *Monitor) next() (e Event, err error) {
	for count := 1; ; count++ {
		messages, _, err := m.socket.Receive()
		switch {
		case errors.Is(err, unix.ENOBUFS):
			e.Overrun = true
		case err != nil && !errors.Is(err, unix.EAGAIN):
			return e, err
		}
		e.add(messages)
		wait := 0
		if e.Overrun {
			e = Event{Overrun: true}
		} else if n := len(e.Foreign); n > 0 && e.Foreign[n-1].Deleted && e.Interfaces == nil {
			wait = replacementWait
		}
		if count >= eventMessages && !e.Overrun || !m.readable(wait) {
			return e, nil
		}
	}
}

func (m *Monitor) readable(milliseconds int) bool {
	for {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(m.socket.GetFd()), Events: unix.POLLIN}}, milliseconds)
		if !errors.Is(err, unix.EINTR) {
			return ready > 0
		}
	}
}

func (e *Event) add(messages []syscall.NetlinkMessage) {
	for _, m := range messages {
		if len(m.Data) < sizeofNhmsg { // the shortest of the headers
			continue
		}
		switch kind := m.Header.Type; kind {
		case unix.RTM_NEWLINK, unix.RTM_DELLINK:
			e.addLink(m)
		case unix.RTM_NEWADDR, unix.RTM_DELADDR:
			a, gone := parseAddress(m.Data), kind == unix.RTM_DELADDR
			e.Interfaces = append(e.Interfaces, InterfaceEvent{Index: a.Interface, Address: a.Addr, Damaged: gone, Flushed: gone && a.Addr.Is4()})
		case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
			e.addRoute(m)
		case unix.RTM_NEWRULE, unix.RTM_DELRULE:
			_, ours := parseRule(m.Data)
			e.Tampered = e.Tampered || ours
		case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
			if n := parseNexthop(m.Data); n.Ours {
				e.Tampered = e.Tampered || m.Header.Pid != 0
			} else if n.ID != 0 {
				e.Foreign = append(e.Foreign, Change{Nexthop: n, Deleted: kind == unix.RTM_DELNEXTHOP})
			}
		}
	}
}

func (e *Event) addLink(m syscall.NetlinkMessage) {
	if len(m.Data) < unix.SizeofIfInfomsg {
		return
	}
	flags := native.Uint32(m.Data[ifiFlags:])
	if m.Header.Type == unix.RTM_DELLINK {
		flags = 0
	}
	index := int(native.Uint32(m.Data[ifIndex:]))
	e.Interfaces = append(e.Interfaces, InterfaceEvent{Index: index, Damaged: flags&works != works, Flushed: flags&unix.IFF_UP == 0})
}

func (e *Event) addRoute(m syscall.NetlinkMessage) {
	// What the kernel does to our routes by itself follows from an event on an interface.
	_, _, inOurPlace := parseRoute(m.Data)
	e.Tampered = e.Tampered || inOurPlace && m.Header.Pid != 0
	if r, foreign := parseForeign(m.Data); foreign {
		deleted := m.Header.Type == unix.RTM_DELROUTE
		e.Foreign = append(e.Foreign, Change{Route: r, Deleted: deleted, Replaces: m.Header.Flags&unix.NLM_F_REPLACE != 0})
	}
}
