package transport

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"hlpr/bgp"
)

// A connection counts until its descriptor is closed, in whatever state. A stranger's is closed at once.
const (
	// assuredConns is what a neighbor can always have: a session, and both ends connecting anew.
	assuredConns = 3
	maxConns     = 8
	// maxSpareConns bounds those beyond the assured ones, of all neighbors together.
	maxSpareConns = 256
	// Each connection that is let in may cost a line of the log, and a KEEPALIVE on the established one.
	connsPerSecond = 20
	connBurst      = 100
)

var dialectNames = map[bgp.Dialect]string{bgp.HLP: "hlp", bgp.BGP4: "bgp"}

// Listening says how to take connections.
type Listening struct {
	Ports     map[bgp.Dialect]uint16
	Passwords map[netip.Addr]string
}

// A listener takes the connections of one protocol.
type listener struct {
	*net.TCPListener
	port uint16
	keys map[netip.Addr]string
}

// Check reports whether Listen could open the ports that are not ours yet.
func (t *Transport) Check(wanted Listening) error {
	ours := map[uint16]bool{}
	for _, l := range t.listeners {
		ours[l.port] = true
	}
	for _, port := range wanted.Ports {
		if ours[port] {
			continue
		}
		l, err := listen(port, wanted.Passwords)
		if err != nil {
			return err
		}
		l.Close()
	}
	return nil
}

// Listen opens, closes and keys the listeners.
func (t *Transport) Listen(wanted Listening) error {
	for dialect, l := range t.listeners {
		if l.port != wanted.Ports[dialect] {
			l.Close()
			delete(t.listeners, dialect)
		} else if raw, err := l.SyscallConn(); err != nil {
			return err
		} else if err := l.setKeys(raw, wanted.Passwords); err != nil {
			return err
		}
	}
	for dialect, port := range wanted.Ports {
		if t.listeners[dialect] != nil {
			continue
		}
		l, err := listen(port, wanted.Passwords)
		if err != nil {
			return err
		}
		t.listeners[dialect] = l
		t.goroutines.Go(func() { t.accept(l, dialect) })
	}
	return nil
}

func listen(port uint16, passwords map[netip.Addr]string) (*listener, error) {
	l := &listener{port: port}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return errors.Join(control(raw, sendWithTopTTL), l.setKeys(raw, passwords))
	}}
	config.SetMultipathTCP(false) // it has no MD5
	socket, err := config.Listen(context.Background(), "tcp", fmt.Sprint(":", port))
	if err != nil {
		return nil, fmt.Errorf("cannot listen for neighbors: %w", err)
	}
	l.TCPListener = socket.(*net.TCPListener)
	return l, nil
}

// setKeys makes the kernel sign and check the segments of just the given neighbors (RFC 2385).
func (l *listener) setKeys(raw syscall.RawConn, passwords map[netip.Addr]string) error {
	return control(raw, func(fd int) (err error) {
		for addr := range l.keys {
			if passwords[addr] == "" {
				err = errors.Join(err, setKey(fd, addr, ""))
			}
		}
		for addr, password := range passwords {
			if l.keys[addr] != password {
				err = errors.Join(err, setKey(fd, addr, password))
			}
		}
		l.keys = maps.Clone(passwords)
		return err
	})
}

func (t *Transport) accept(l *listener, dialect bgp.Dialect) {
	const pause = 100 * time.Millisecond
	log := t.log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})
	for {
		socket, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			log.Warn().Err(err).Msg("cannot accept a connection")
			time.Sleep(pause)
		} else if refusal := t.letIn(socket, dialect); refusal != nil {
			_, _ = socket.Write(dialect.Message(refusal).Append(nil)) // a new socket has room for it
			_ = socket.Close()
		}
	}
}

func (t *Transport) letIn(socket *net.TCPConn, dialect bgp.Dialect) (refusal *bgp.Notification) {
	from := socket.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	found, _ := t.neighbors.Load(from)
	n, known := found.(*Neighbor)
	if !known || n.config.Dialect != dialect {
		refusal = bgp.Notify(bgp.Rejected, "%v is not a configured neighbor", from)
		t.report(Refusal{Reason: "not a neighbor", Detail: refusal.Text + " for " + dialectNames[dialect]})
		return refusal
	}
	if barred := n.barred.Load(); barred != nil {
		return barred
	}
	switch open := n.conns.Load(); {
	case open >= maxConns || open >= assuredConns && t.spareConns.Load() >= maxSpareConns:
		refusal = bgp.Notify(bgp.Rejected, "too many connections are open")
	case !n.connRate.Allow():
		refusal = bgp.Notify(bgp.Rejected, "more than %d connections a second", connsPerSecond)
	default:
		n.step(func(now time.Time) { n.machine.Connected(now, newConn(n, socket), false) })
		return nil
	}
	t.report(Refusal{from, "too many connections", refusal.Text})
	return refusal
}

// countConn counts a connection until release is called.
func (n *Neighbor) countConn() (release func()) {
	if n.conns.Add(1) > assuredConns {
		n.transport.spareConns.Add(1)
	}
	return func() {
		if n.conns.Add(-1) >= assuredConns {
			n.transport.spareConns.Add(-1)
		}
	}
}
