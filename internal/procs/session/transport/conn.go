package transport

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"hlpr/bgp"
)

const (
	// linger is how long a closing connection gets to deliver its NOTIFICATION.
	linger = time.Second
	// writeSize is the progress that restarts the send hold timer.
	writeSize = 16 << 10
	// quietKeepalives is how many of them the reader takes before it wakes the loop, which counts them.
	quietKeepalives = 64
)

// A Conn is a TCP connection with a reading and a writing goroutine.
type Conn struct {
	neighbor *Neighbor
	socket   *net.TCPConn
	applying atomic.Bool // the reader is waiting for the loop

	mu      sync.Mutex
	queue   []output
	closing bool
	wake    chan struct{}
}

type output struct {
	data   []byte
	report bool // the handler is to hear when it has been written
}

func newConn(n *Neighbor, socket *net.TCPConn) *Conn {
	c := &Conn{neighbor: n, socket: socket, wake: make(chan struct{}, 1)}
	// The send hold timer sees only writes that block. This covers what the socket's buffer has swallowed.
	c.control(func(fd int) {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int((n.config.SendHoldTime + linger).Milliseconds()))
		if !n.config.TTLSecurity {
			return
		} else if err := acceptOnlyTopTTL(fd); err != nil {
			n.log.Error().Err(err).Msg("cannot apply ttl_security")
			_ = unix.Shutdown(fd, unix.SHUT_RDWR) // which the reader then reports
		}
	})
	written, release := make(chan struct{}), n.countConn()
	n.transport.goroutines.Go(func() {
		defer close(written)
		c.write()
	})
	n.transport.goroutines.Go(func() {
		c.read()
		// Closing with unread input would reset the connection, and the NOTIFICATION might never be read.
		_, _ = io.Copy(io.Discard, socket)
		<-written
		_ = socket.Close()
		release()
	})
	return c
}

func (c *Conn) control(f func(fd int)) {
	if raw, err := c.socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { f(int(fd)) }) // it fails only once the socket is closed
	}
}

// inputWaits reports whether the neighbor has sent something that we have yet to get to.
func (c *Conn) inputWaits() bool {
	var unread int
	c.control(func(fd int) { unread, _ = unix.IoctlGetInt(fd, unix.SIOCINQ) })
	return unread > 0 || c.applying.Load()
}

// LocalAddress returns our end's address.
func (c *Conn) LocalAddress() netip.Addr {
	return c.socket.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
}

// Send queues whole messages. It never blocks and never changes the data, which connections may share.
func (c *Conn) Send(data []byte) { c.enqueue(output{data, true}) }

func (c *Conn) enqueue(out output) {
	c.update(func() {
		if !c.closing {
			c.queue = append(c.queue, out)
		}
	})
}

func (c *Conn) close() {
	_ = c.socket.SetDeadline(time.Now().Add(linger)) // it fails only once the socket is closed
	c.update(func() { c.closing = true })
}

func (c *Conn) update(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// Fail closes the connection. If why is a *bgp.Notification, the neighbor gets it.
func (c *Conn) Fail(why error) {
	if errors.Is(why, io.EOF) || errors.Is(why, unix.ECONNRESET) || errors.Is(why, unix.EPIPE) {
		why = ErrClosedByNeighbor
	} else if errors.Is(why, unix.ETIMEDOUT) {
		why = bgp.Notify(bgp.SendHoldExpired, "the neighbor has taken nothing for %v", c.neighbor.config.SendHoldTime)
	}
	c.neighbor.step(func(now time.Time) { c.neighbor.machine.Failed(now, c, why) })
}

func (c *Conn) write() {
	n := c.neighbor
	for range c.wake {
		c.mu.Lock()
		queue, closing := c.queue, c.closing
		c.queue = nil
		c.mu.Unlock()

		for _, out := range queue {
			for data := out.data; len(data) > 0; {
				size, err := c.socket.Write(data[:min(len(data), writeSize)])
				if err != nil {
					c.Fail(err)
					return
				}
				data = data[size:]
				n.step(func(now time.Time) { n.machine.Wrote(now, c) })
			}
			if out.report {
				n.transport.loop.Post(func() { n.handler.Wrote(c) })
			}
		}
		if closing {
			_ = c.socket.CloseWrite()
			return
		}
	}
}

// read gathers the messages that have arrived, and has the loop take them in one go. They are at most what the
// Reader's buffer holds.
func (c *Conn) read() {
	n := c.neighbor
	reader := n.config.Dialect.NewReader(c.socket)
	var batch []bgp.Message
	var urgent bool // the batch has more than KEEPALIVEs
	for {
		message, err := reader.Next()
		if err != nil {
			c.Fail(err)
			return
		}
		if len(message.Body) == 0 {
			message.Body = nil // or a KEEPALIVE that waits would keep a buffer alive
		}
		switch {
		case urgent && message.Type == bgp.TypeUpdate: // the state machine has just been told that we hear the neighbor
			batch = append(batch, message)
		case c.hear(message):
			urgent = urgent || message.Type != bgp.TypeKeepalive
			batch = append(batch, message)
		}
		if reader.Ready() || !urgent && len(batch) < quietKeepalives {
			continue
		}
		c.applying.Store(true)
		if !n.transport.loop.Do(n.transport.ctx, func() { n.handler.Received(c, batch) }) {
			return
		}
		c.applying.Store(false)
		clear(batch)
		batch, urgent = batch[:0], false
	}
}

// hear gives a message to the state machine, and reports whether it is part of an established session.
func (c *Conn) hear(m bgp.Message) (inSession bool) {
	n := c.neighbor
	n.step(func(now time.Time) {
		established := n.established == c
		inSession = n.machine.Received(now, c, m) || established && m.Type == bgp.TypeKeepalive
	})
	return inSession
}
