package session

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/ipc/schema"
)

// starved is how late a timer may fire before we conclude that it was we who were not running.
const starved = 500 * time.Millisecond

var errNoLink = errors.New("no working interface has this neighbor's subnet")

var errNoRoute = errors.New("no connected, static or IGP route leads to this neighbor")

func (n *neighbor) unreachable() error {
	if n.Relation == hlp.Internal {
		return errNoRoute
	}
	return errNoLink
}

// A neighbor runs the state machine of one configured neighbor, and is its Effects.
type neighbor struct {
	configs.Neighbor
	process  *process
	speaker  speaker
	password string
	log      zerolog.Logger
	faultLog zerolog.Logger // for routes that we cannot send; at a bounded rate

	// These belong to the loop.
	adjIn
	account
	received, sent schema.Counts
	faults         int
	saysCaptive    bool
	cutOffAt       time.Time // since when there has been no route to this mate
	metric         hlp.Cost  // of that route
	retired        bool      // a reload has removed or replaced it

	captive  atomic.Bool                      // it is our provider, and we are captive
	heldFor  atomic.Pointer[bgp.Notification] // what it is told while it is kept out
	conns    atomic.Int32
	connRate *rate.Limiter

	mu          sync.Mutex
	machine     *bgp.Machine
	timer       *time.Timer
	link        link
	restartTime time.Duration
	id          netip.Addr
	restored    bool // its routes have come through our restart
	cancelDial  context.CancelFunc
	established *stream
	since       time.Time
	flaps       int
	lastError   string
}

// A speaker is a protocol.
type speaker interface {
	bgp.Protocol
	// converse starts the dialogue of a session in which the neighbor has sent the given OPEN.
	converse(s *stream, open []byte) dialogue
}

// A link is the interface that leads to a neighbor. The zero link stands for none.
type link struct {
	index              int
	name               string
	nextHop4, nextHop6 netip.Addr // ours
}

func newNeighbor(p *process, c configs.Neighbor, password string) *neighbor {
	n := &neighbor{Neighbor: c, process: p, password: password, since: time.Now(), cancelDial: func() {}}
	n.lastError = n.unreachable().Error()
	n.used, n.brought, n.connRate = p.usages.of(c.Address), ledger{}, rate.NewLimiter(connsPerSecond, connBurst)
	n.log = p.log.With().Stringer("neighbor", c.Address).Uint32("asn", uint32(c.ASN)).Logger()
	n.faultLog = n.log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})
	if n.speaker = (hlpSpeaker{n}); c.Protocol == configs.ProtocolBGP {
		n.speaker = bgpSpeaker{n}
	}
	n.machine = bgp.NewMachine(bgp.Config{
		Protocol: n.speaker, Dialect: dialectOf(c.Protocol), Local: bgp.Hello{ASN: uint32(p.router.ASN), ID: p.router.ID, HoldTime: c.HoldTime},
		SendHoldTime: c.SendHoldTime, ConnectRetry: c.ConnectRetry, Passive: c.Passive,
	}, n)
	n.timer = time.AfterFunc(time.Hour, n.tick)
	return n
}

// step gives the machine an event.
func (n *neighbor) step(event func(now time.Time)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	event(time.Now())
	if due := n.machine.Deadline(); due.IsZero() {
		n.timer.Stop()
	} else {
		n.timer.Reset(time.Until(due))
	}
}

func (n *neighbor) tick() {
	n.step(func(now time.Time) {
		if s := n.established; s != nil && (now.Sub(n.machine.Deadline()) > starved || s.conn.inputWaits()) {
			n.machine.Heard(now, s.conn)
		}
		n.machine.Tick(now)
	})
}

// setLink runs the session if it is enabled and has a link.
func (n *neighbor) setLink(l link, enabled bool) {
	n.step(func(now time.Time) {
		old := n.link
		if n.link = l; l.index != old.index {
			n.cancelDial()
			n.machine.Stop(now, n.unreachable())
			if n.lastError = ""; l.index == 0 {
				n.lastError = n.unreachable().Error()
			}
		}
		if l.index != 0 && enabled {
			n.machine.Start(now)
		}
	})
}

// stop ends the session until the next setLink.
func (n *neighbor) stop(why error) {
	n.step(func(now time.Time) {
		n.cancelDial()
		n.machine.Stop(now, why)
	})
}

func (n *neighbor) connected(now time.Time, socket *net.TCPConn, outbound bool) {
	n.machine.Connected(now, newConn(n, socket), outbound)
}

func (n *neighbor) status() schema.NeighborStatus {
	n.mu.Lock()
	defer n.mu.Unlock()
	return schema.NeighborStatus{
		Address: n.Address, ASN: n.ASN, ID: n.id, Relation: n.RelationName(), Protocol: string(n.Protocol),
		Description: n.Description, Interface: n.link.name, State: n.machine.State().String(), Since: n.since, Flaps: n.flaps, LastError: n.lastError,
		Faults: n.faults, Received: n.received, Sent: n.sent,
	}
}

// Dial implements bgp.Effects.
func (n *neighbor) Dial() {
	n.cancelDial()
	ctx, cancel := context.WithCancel(n.process.ctx)
	n.cancelDial = cancel
	dialer := net.Dialer{Control: n.protect}
	var from netip.AddrPort
	if n.LocalAddress.IsValid() {
		from = netip.AddrPortFrom(n.LocalAddress, 0)
	}
	n.process.goroutines.Go(func() {
		socket, err := dialer.DialTCP(ctx, "tcp", from, netip.AddrPortFrom(n.Address, n.Port))
		n.step(func(now time.Time) {
			switch {
			case err == nil:
				n.connected(now, socket, true)
			case ctx.Err() == nil:
				if n.machine.DialFailed(now); n.established == nil {
					n.lastError = err.Error()
				}
			}
		})
	})
}

// Send implements bgp.Effects.
func (n *neighbor) Send(c bgp.Conn, m bgp.Message) { c.(*conn).send(m.Append(nil), nil) }

// Close implements bgp.Effects. It logs a failure once, however often a retry meets it again.
func (n *neighbor) Close(c bgp.Conn, why error) {
	if c.(*conn).close(); bgp.IsFault(why) {
		n.process.rejectConnection(n.Address, "a bad message", why.Error())
	}
	if bgp.IsRoutine(why) || why.Error() == n.lastError {
		n.log.Debug().Err(why).Msg("connection closed")
		return
	}
	n.lastError = why.Error()
	n.log.Warn().Err(why).Msg("connection closed")
}

// Up implements bgp.Effects.
func (n *neighbor) Up(c bgp.Conn, open []byte) {
	s := &stream{process: n.process, neighbor: n, conn: c.(*conn), iface: n.link.index}
	s.talk = n.speaker.converse(s, open)
	n.established, n.since, n.lastError = s, time.Now(), ""
	n.log.Info().Stringer("relation", n.Relation).Msg("session established")
	n.process.node.Post(s.begin)
}

// Down implements bgp.Effects.
func (n *neighbor) Down(why error) {
	s := n.established
	n.process.node.Post(func() { s.end(why) })
	n.established, n.since, n.lastError = nil, time.Now(), why.Error()
	n.flaps++
	if !errors.Is(why, errRestarting) {
		n.log.Warn().Err(why).Msg("session down")
	}
}
