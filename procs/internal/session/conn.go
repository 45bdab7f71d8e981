package session

import (
	"errors"
	"io"
	"net"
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
	// unpaidKeepalives is how many of them the reader takes before it has the loop count them.
	unpaidKeepalives = 64
)

var errClosedByNeighbor = errors.New("the neighbor closed the connection")

// A conn is a TCP connection with a reading and a writing goroutine.
type conn struct {
	neighbor *neighbor
	socket   *net.TCPConn
	applying atomic.Bool // the reader is waiting for the loop
	unpaid   int64       // the work of the messages read; the loop takes it while the reader waits

	mu      sync.Mutex
	queue   []output
	closing bool
	wake    chan struct{}
}

type output struct {
	data    []byte
	written func()
}

func newConn(n *neighbor, socket *net.TCPConn) *conn {
	c := &conn{neighbor: n, socket: socket, wake: make(chan struct{}, 1)}
	// The send hold timer sees only writes that block. This covers what the socket's buffer has swallowed.
	c.control(func(fd int) {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int((n.SendHoldTime + linger).Milliseconds()))
		if !n.TTLSecurity {
			return
		} else if err := acceptOnlyTopTTL(fd); err != nil {
			n.log.Error().Err(err).Msg("cannot apply ttl_security")
			_ = unix.Shutdown(fd, unix.SHUT_RDWR) // which the reader then reports
		}
	})
	written, release := make(chan struct{}), n.countConn()
	n.process.goroutines.Go(func() {
		defer close(written)
		c.write()
	})
	n.process.goroutines.Go(func() {
		c.read()
		// Closing with unread input would reset the connection, and the NOTIFICATION might never be read.
		_, _ = io.Copy(io.Discard, socket)
		<-written
		_ = socket.Close()
		release()
	})
	return c
}

func (c *conn) control(f func(fd int)) {
	if raw, err := c.socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { f(int(fd)) }) // it fails only once the socket is closed
	}
}

// inputWaits reports whether the neighbor has sent something that we have yet to get to.
func (c *conn) inputWaits() bool {
	var unread int
	c.control(func(fd int) { unread, _ = unix.IoctlGetInt(fd, unix.SIOCINQ) })
	return unread > 0 || c.applying.Load()
}

// send queues data. If written is not nil, the writer calls it afterwards.
func (c *conn) send(data []byte, written func()) {
	c.update(func() {
		if !c.closing {
			c.queue = append(c.queue, output{data, written})
		}
	})
}

func (c *conn) close() {
	_ = c.socket.SetDeadline(time.Now().Add(linger)) // it fails only once the socket is closed
	c.update(func() { c.closing = true })
}

func (c *conn) update(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *conn) fail(why error) {
	if errors.Is(why, io.EOF) || errors.Is(why, unix.ECONNRESET) || errors.Is(why, unix.EPIPE) {
		why = errClosedByNeighbor
	} else if errors.Is(why, unix.ETIMEDOUT) {
		why = bgp.Notify(bgp.SendHoldExpired, "the neighbor has taken nothing for %v", c.neighbor.SendHoldTime)
	}
	c.neighbor.step(func(now time.Time) { c.neighbor.machine.Failed(now, c, why) })
}

func (c *conn) write() {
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
					c.fail(err)
					return
				}
				data = data[size:]
				n.step(func(now time.Time) { n.machine.Wrote(now, c) })
			}
			if out.written != nil {
				out.written()
			}
		}
		if closing {
			_ = c.socket.CloseWrite()
			return
		}
	}
}

// read decodes all the messages that have arrived, and then has the loop apply them in one go. They are at most what
// the Reader's buffer holds, and no more is read meanwhile.
func (c *conn) read() {
	n := c.neighbor
	messages := dialectOf(n.Protocol).NewReader(c.socket)
	var s *stream // set while it has messages to apply
	for {
		message, err := messages.Next()
		if err != nil {
			c.fail(err)
			return
		}
		c.unpaid += workOf(len(message.Body))
		ours := s != nil && message.Type == bgp.TypeUpdate // the state machine has just been told that we hear the neighbor
		if !ours {
			n.step(func(now time.Time) {
				ours = n.machine.Received(now, c, message)
				if up := n.established; ours || c.unpaid >= unpaidKeepalives && up != nil && up.conn == c {
					s = up
				}
			})
		}
		if ours {
			if refusal := s.talk.read(message); refusal != nil {
				c.fail(refusal)
				return
			}
		}
		if s != nil && !messages.Ready() {
			c.applying.Store(true)
			if !n.process.node.Do(n.process.ctx, s.apply) {
				return
			}
			c.applying.Store(false)
			s = nil
		}
	}
}
