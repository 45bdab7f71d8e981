// Package rtnl speaks the parts of rtnetlink that vishvananda/netlink lacks: batches of routes,
// nexthop objects, dumps of a part of a table, and notifications that leave out our own writes,
// for which those must share a socket.
package rtnl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"hlpr/internal/rib/nexthop"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// Protocol marks the routes, rules and nexthop objects that are ours. Nothing else is ever touched.
	Protocol = 179
	// Metric is that of all our routes. It is above the defaults of both families, so a route that
	// somebody else has put in for the same prefix wins, and is never replaced by ours.
	Metric = nexthop.KernelMetric

	// BatchSize keeps the errors of a batch that fails throughout within the socket's buffer.
	BatchSize = 128

	dumpAttempts = 10
)

var native = binary.NativeEndian

// A Conn writes to the kernel of the network namespace in which it was opened.
type Conn struct {
	socket *nl.NetlinkSocket
	port   uint32
	out    []byte
	start  int    // of the message being built
	count  uint32 // messages in out
	in     []byte
}

// Open returns a Conn.
func Open() (*Conn, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	c := &Conn{socket: socket, in: make([]byte, 1<<16)}
	// Old kernels lack these two options, which only make errors shorter and clearer.
	_ = unix.SetsockoptInt(socket.GetFd(), unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1)
	_ = socket.SetExtAck(true)
	c.port, err = socket.GetPid()
	if err != nil {
		socket.Close()
		return nil, err
	}
	return c, nil
}

// Close releases the socket.
func (c *Conn) Close() { c.socket.Close() }

// begin starts a message. It asks for no acknowledgement, so the kernel answers only if it fails.
func (c *Conn) begin(kind, flags uint16, header []byte) {
	c.start = len(c.out)
	c.out = native.AppendUint32(c.out, 0)
	c.out = native.AppendUint16(native.AppendUint16(c.out, kind), flags|unix.NLM_F_REQUEST)
	c.out = native.AppendUint32(native.AppendUint32(c.out, c.count), c.port)
	c.count++
	c.extend(header)
}

func (c *Conn) extend(b []byte) {
	c.out = append(c.out, b...)
	for len(c.out)%unix.NLMSG_ALIGNTO != 0 {
		c.out = append(c.out, 0)
	}
	native.PutUint32(c.out[c.start:], uint32(len(c.out)-c.start))
}

func (c *Conn) attr(kind uint16, value []byte) {
	c.out = native.AppendUint16(native.AppendUint16(c.out, uint16(unix.SizeofRtAttr+len(value))), kind)
	c.extend(value)
}

func (c *Conn) attr32(kind uint16, value uint32) {
	var b [4]byte
	native.PutUint32(b[:], value)
	c.attr(kind, b[:])
}

// commit sends the messages in one call, and returns the errors by the index of their message.
// The kernel handles them before that call returns, so the errors are waiting by then.
func (c *Conn) commit() (map[int]error, error) {
	out, fd := c.out, c.socket.GetFd()
	c.out, c.count = c.out[:0], 0
	if err := unix.Sendto(fd, out, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return nil, fmt.Errorf("writing to netlink: %w", err)
	}
	var refused map[int]error
	for {
		n, _, err := unix.Recvfrom(fd, c.in, unix.MSG_DONTWAIT)
		if errors.Is(err, unix.EAGAIN) {
			return refused, nil
		} else if err != nil {
			return nil, fmt.Errorf("reading from netlink: %w", err)
		}
		answers, err := syscall.ParseNetlinkMessage(c.in[:n])
		if err != nil {
			return nil, fmt.Errorf("reading from netlink: %w", err)
		}
		for _, m := range answers {
			if m.Header.Type == unix.NLMSG_ERROR && len(m.Data) >= unix.SizeofNlMsgerr {
				if refused == nil {
					refused = map[int]error{}
				}
				refused[int(m.Header.Seq)] = refusal(m)
			}
		}
	}
}

func (c *Conn) commitOne() error {
	refused, err := c.commit()
	return errors.Join(err, refused[0])
}

func refusal(m syscall.NetlinkMessage) error {
	errno := unix.Errno(-int32(native.Uint32(m.Data)))
	if m.Header.Flags&unix.NLM_F_ACK_TLVS != 0 {
		for kind, value := range attributes(m.Data[unix.SizeofNlMsgerr:]) {
			if kind == unix.NLMSGERR_ATTR_MSG {
				return fmt.Errorf("%s: %w", unix.ByteSliceToString(value), errno)
			}
		}
	}
	return errno
}

// attributes walks a list of attributes. Unlike nl.ParseRouteAttr it allocates nothing, which counts
// in a dump of a million routes.
func attributes(b []byte) func(yield func(kind uint16, value []byte) bool) {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofRtAttr {
			size := int(native.Uint16(b))
			if size < unix.SizeofRtAttr || size > len(b) || !yield(native.Uint16(b[2:])&nl.NLA_TYPE_MASK, b[unix.SizeofRtAttr:size]) {
				return
			}
			b = b[min(len(b), (size+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1)):]
		}
	}
}

// dump reads a table of the kernel. When a change interrupts that, it starts again after reset.
// The fields that are set in the header select rows, except on a kernel older than 4.20.
func dump(kind int, header []byte, reset func(), visit func([]byte)) error {
	return uninterrupted(func() error {
		socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		defer socket.Close()
		_ = unix.SetsockoptInt(socket.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
		reset()
		request := nl.NewNetlinkRequest(kind, unix.NLM_F_DUMP)
		request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: {Socket: socket}}
		request.AddRawData(header)
		return request.ExecuteIter(unix.NETLINK_ROUTE, 0, func(m []byte) bool {
			if len(m) >= len(header) {
				visit(m)
			}
			return true
		})
	})
}

// uninterrupted repeats a dump until no change has interrupted it, within reason.
func uninterrupted(dump func() error) (err error) {
	for range dumpAttempts {
		err = dump()
		if !errors.Is(err, nl.ErrDumpInterrupted) {
			break
		}
	}
	return err
}

func family(a netip.Addr) byte {
	if a.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// number reads a value of one, two or four bytes. Any other is zero.
func number(b []byte) uint32 {
	switch len(b) {
	case 1:
		return uint32(b[0])
	case 2:
		return uint32(native.Uint16(b))
	case 4:
		return native.Uint32(b)
	}
	return 0
}

func addr(b []byte) netip.Addr {
	a, _ := netip.AddrFromSlice(b)
	return a
}
