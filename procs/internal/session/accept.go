package session

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/bgp"
	"hlpr/configs"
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

func (p *process) accept(l *listener, protocol configs.Protocol) {
	const pause = 100 * time.Millisecond
	log := p.log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})
	for {
		socket, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			log.Warn().Err(err).Msg("cannot accept a connection")
			time.Sleep(pause)
		} else if refusal := p.letIn(socket, protocol); refusal != nil {
			_, _ = socket.Write(dialectOf(protocol).Message(refusal).Append(nil)) // a new socket has room for it
			_ = socket.Close()
		}
	}
}

func (p *process) letIn(socket *net.TCPConn, protocol configs.Protocol) (refusal *bgp.Notification) {
	from := socket.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	n := p.neighbor(from)
	if n == nil || n.Protocol != protocol {
		refusal = bgp.Notify(bgp.Rejected, "%v is not a configured neighbor", from)
		p.rejectConnection(netip.Addr{}, "not a neighbor", refusal.Text+" for "+string(protocol))
		return refusal
	}
	if refusal = n.heldFor.Load(); refusal != nil {
		return refusal
	}
	switch open := n.conns.Load(); {
	case open >= maxConns || open >= assuredConns && p.spareConns.Load() >= maxSpareConns:
		refusal = bgp.Notify(bgp.Rejected, "too many connections are open")
	case !n.connRate.Allow():
		refusal = bgp.Notify(bgp.Rejected, "more than %d connections a second", connsPerSecond)
	default:
		n.step(func(now time.Time) { n.connected(now, socket, false) })
		return nil
	}
	p.rejectConnection(from, "too many connections", refusal.Text)
	return refusal
}

// countConn counts a connection until release is called.
func (n *neighbor) countConn() (release func()) {
	if n.conns.Add(1) > assuredConns {
		n.process.spareConns.Add(1)
	}
	return func() {
		if n.conns.Add(-1) >= assuredConns {
			n.process.spareConns.Add(-1)
		}
	}
}
