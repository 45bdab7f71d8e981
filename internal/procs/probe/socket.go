package probe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

var errNoPrivilege = errors.New("probing needs a raw socket, and so CAP_NET_RAW; grant it, or remove the [probe] table")

func rawSocket(family, protocol int) (int, error) {
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES) {
		err = errNoPrivilege
	}
	return fd, err
}

// sendVia hands a whole IP packet to a next hop, whatever the routing table says of the packet's destination.
// IPPROTO_RAW implies IP_HDRINCL or IPV6_HDRINCL, under which the kernel routes by the address given to sendto.
//
// Each packet has its own socket, so that those waiting for a dead neighbor's link address hold up no others.
func sendVia(iface int, nextHop netip.Addr, packet []byte) (sent time.Time, err error) {
	family, to := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: nextHop.As16(), ZoneId: uint32(iface)})
	if nextHop.Is4() {
		family, to = unix.AF_INET, &unix.SockaddrInet4{Addr: nextHop.As4()}
	}
	fd, err := rawSocket(family, unix.IPPROTO_RAW)
	if err != nil {
		return sent, err
	}
	defer closeSocket(fd)
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, iface); err != nil {
		return sent, err
	}
	sent = time.Now()
	return sent, unix.Sendto(fd, packet, unix.MSG_DONTROUTE, to)
}

func closeSocket(fd int) { _ = unix.Close(fd) } // a raw socket has nothing to flush

// listen returns a socket for the echo replies of one family and identifier, from any interface.
func listen(family int, id uint16) (int, error) {
	// The filter keeps other ICMP from crowding our replies out of the buffer. It first finds where the message starts.
	protocol, kind, start := unix.IPPROTO_ICMP, uint32(echoReply4), uint16(unix.BPF_LDX|unix.BPF_B|unix.BPF_MSH)
	if family == unix.AF_INET6 {
		protocol, kind, start = unix.IPPROTO_ICMPV6, echoReply6, unix.BPF_LDX|unix.BPF_IMM
	}
	filter := []unix.SockFilter{
		{Code: start},
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_IND},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: kind, Jf: 3},
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 4},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: uint32(id), Jf: 1},
		{Code: unix.BPF_RET, K: longestReply},
		{Code: unix.BPF_RET},
	}
	fd, err := rawSocket(family, protocol)
	if err != nil {
		return fd, err
	}
	if err := errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1<<20),
	); err != nil {
		closeSocket(fd)
		return -1, fmt.Errorf("setting up a raw socket: %w", err)
	}
	return fd, nil
}

const longestReply = 128

// A reply has the kernel's time of arrival, so that a busy process does not lengthen a round trip.
type reply struct {
	tag
	arrived time.Time
}

// drain returns the replies that a socket holds.
func drain(fd int) (replies []reply) {
	const mostAtOnce, stampSize = 4096, 16 // a flood must not keep a round from ending
	packet, control := make([]byte, longestReply), make([]byte, unix.CmsgSpace(stampSize))
	for range mostAtOnce {
		size, controlSize, _, from, err := unix.Recvmsg(fd, packet, control, 0)
		if err != nil {
			break
		}
		_, is4 := from.(*unix.SockaddrInet4)
		t, ok := parseReply(packet[:size], is4)
		if !ok || controlSize < len(control) {
			continue
		}
		stamp, native := control[unix.CmsgLen(0):], binary.NativeEndian
		replies = append(replies, reply{t, time.Unix(int64(native.Uint64(stamp)), int64(native.Uint64(stamp[8:])))})
	}
	return replies
}
