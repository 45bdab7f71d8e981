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

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/ipc"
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

// A neighbor runs the state machine of one configured neighbor, and is its Effects and its Protocol.
type neighbor struct {
	configs.Neighbor
	process *process
	log     zerolog.Logger

	// These belong to the loop.
	adjIn
	received, sent ipc.Counts
	saysCaptive    bool
	cutOffAt       time.Time // since when there has been no route to this mate
	metric         hlp.Cost  // of that route
	retired        bool      // a reload has removed or replaced it

	captive atomic.Bool // it is our provider, and we are captive

	mu          sync.Mutex
	machine     *bgp.Machine
	timer       *time.Timer
	link        link
	restartTime time.Duration
	cancelDial  context.CancelFunc
	established *stream
	since       time.Time
	flaps       int
	lastError   string
}

// A link is the interface that leads to a neighbor. The zero link stands for none.
type link struct {
	index              int
	name               string
	nextHop4, nextHop6 netip.Addr // ours
}

func newNeighbor(p *process, c configs.Neighbor) *neighbor {
	n := &neighbor{Neighbor: c, process: p, since: time.Now(), cancelDial: func() {}}
	n.lastError = n.unreachable().Error()
	n.log = p.log.With().Stringer("neighbor", c.Address).Uint32("asn", uint32(c.ASN)).Logger()
	n.machine = bgp.NewMachine(bgp.Config{
		Protocol: n, Local: n.ourOpen().Hello(),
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

// setLink runs the session if it is enabled and has a link. It reports whether the link is a change.
func (n *neighbor) setLink(l link, enabled bool) (changed bool) {
	n.step(func(now time.Time) {
		old := n.link
		if n.link, changed = l, l != old; l.index != old.index {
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
	return changed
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

func (n *neighbor) ourOpen() wire.Open {
	router := n.process.router
	return wire.Open{
		ASN: router.ASN, ID: router.ID, HoldTime: n.HoldTime, Relation: n.Relation.Reverse(),
		Terms: wire.Terms{
			Cost: n.Cost, MinCost: n.MinCost, MaxCost: n.MaxCost,
			NextHop4: n.link.nextHop4, NextHop6: n.link.nextHop6, Captive: n.captive.Load(), RestartTime: n.restartTime,
			Backup: n.Backup, MED: n.MED,
		},
	}
}

func (n *neighbor) ourTerms() wire.Terms {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.ourOpen().Terms
}

func (n *neighbor) status() ipc.NeighborStatus {
	n.mu.Lock()
	defer n.mu.Unlock()
	return ipc.NeighborStatus{
		Address: n.Address, ASN: n.ASN, Relation: n.RelationName(), Protocol: string(n.Protocol), Description: n.Description,
		Interface: n.link.name, State: n.machine.State().String(), Since: n.since, Flaps: n.flaps, LastError: n.lastError,
		Received: n.received, Sent: n.sent,
	}
}

// Open implements bgp.Protocol.
func (n *neighbor) Open() []byte { return n.ourOpen().Body() }

// Accept implements bgp.Protocol.
func (n *neighbor) Accept(body []byte) (bgp.Hello, *bgp.Notification) {
	theirs, refusal := wire.ParseOpen(body)
	if refusal == nil {
		refusal = n.ourOpen().Check(theirs, n.ASN)
	}
	return theirs.Hello(), refusal
}

// Dial implements bgp.Effects.
func (n *neighbor) Dial() {
	n.cancelDial()
	ctx, cancel := context.WithCancel(n.process.ctx)
	n.cancelDial = cancel
	var dialer net.Dialer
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
	c.(*conn).close()
	if bgp.IsRoutine(why) || why.Error() == n.lastError {
		n.log.Debug().Err(why).Msg("connection closed")
		return
	}
	n.lastError = why.Error()
	n.log.Warn().Err(why).Msg("connection closed")
}

// Up implements bgp.Effects.
func (n *neighbor) Up(c bgp.Conn, open []byte) {
	theirs, _ := wire.ParseOpen(open) // Accept has passed it
	s := newStream(n, c.(*conn), theirs.Terms)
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
