package transport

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
)

// starved is how late a timer may fire before we conclude that it was we who were not running.
const starved = 500 * time.Millisecond

// Config is how to reach a neighbor. To change it takes another Neighbor.
type Config struct {
	Address      netip.Addr
	Port         uint16
	LocalAddress netip.Addr // unset for any
	Dialect      bgp.Dialect
	Local        bgp.Hello

	Passive      bool
	Password     string
	TTLSecurity  bool
	SendHoldTime time.Duration
	ConnectRetry time.Duration
}

// A Handshake gives meaning to OPENs. It is used off the loop, so it must never change.
type Handshake interface {
	// Open returns the body of ours, given how many sessions with the neighbor have ended.
	Open(flaps int) []byte
	Accept(body []byte) (bgp.Hello, *bgp.Notification)
}

// A Handler hears of one neighbor's sessions, on the loop. Received and Wrote may come after Down.
type Handler interface {
	// Up says that a session is established, in which the neighbor has sent the given OPEN.
	Up(c *Conn, open []byte)
	// Received has the messages that have arrived together, among them the KEEPALIVEs since the last call.
	// Their bodies are good until it returns, and nothing more is read meanwhile.
	Received(*Conn, []bgp.Message)
	// Wrote says that the socket has taken the data of one Send.
	Wrote(*Conn)
	Down(c *Conn, why error)
}

// Status describes a neighbor's state machine.
type Status struct {
	State     bgp.State
	ID        netip.Addr // as of its last session
	Since     time.Time  // when a session last began or ended
	Flaps     int
	LastError string
}

// A Neighbor runs the state machine of one neighbor.
type Neighbor struct {
	config    Config
	transport *Transport
	handler   Handler
	log       zerolog.Logger

	barred   atomic.Pointer[bgp.Notification]
	conns    atomic.Int32
	connRate *rate.Limiter

	mu          sync.Mutex
	handshake   Handshake
	machine     *bgp.Machine
	timer       *time.Timer
	cancelDial  context.CancelFunc
	established *Conn
	status      Status
}

// Add returns an idle neighbor. It must have a handshake before it is started.
func (t *Transport) Add(c Config, h Handler, log zerolog.Logger) *Neighbor {
	n := &Neighbor{
		config: c, transport: t, handler: h, log: log, connRate: rate.NewLimiter(connsPerSecond, connBurst),
		cancelDial: func() {}, status: Status{Since: time.Now()},
	}
	n.machine = bgp.NewMachine(bgp.Config{
		Protocol: effects{n}, Dialect: c.Dialect, Local: c.Local, SendHoldTime: c.SendHoldTime, ConnectRetry: c.ConnectRetry, Passive: c.Passive,
	}, effects{n})
	n.timer = time.AfterFunc(time.Hour, n.tick)
	t.neighbors.Store(c.Address, n)
	return n
}

// Remove stops the neighbor, and makes its address a stranger's unless another has been added for it.
func (n *Neighbor) Remove(why error) {
	n.transport.neighbors.CompareAndDelete(n.config.Address, n)
	n.Stop(why)
}

// SetHandshake is for the connections from now on.
func (n *Neighbor) SetHandshake(h Handshake) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.handshake = h
}

// Start has the neighbor connect and be let in, unless that is so already.
func (n *Neighbor) Start() { n.step(n.machine.Start) }

// Stop ends the session until the next Start. If why is a *bgp.Notification, the neighbor gets it.
func (n *Neighbor) Stop(why error) {
	n.step(func(now time.Time) {
		n.cancelDial()
		n.machine.Stop(now, why)
	})
}

// Bar has the neighbor's connections refused with a notification, or with nil no longer.
func (n *Neighbor) Bar(why *bgp.Notification) { n.barred.Store(why) }

// Status returns the state of the moment.
func (n *Neighbor) Status() Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	status := n.status
	status.State = n.machine.State()
	if why := n.barred.Load(); why != nil {
		status.LastError = why.Text
	}
	return status
}

// SetLastError replaces what Status gives as the reason why there is no session.
func (n *Neighbor) SetLastError(text string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.status.LastError = text
}

// step gives the machine an event.
func (n *Neighbor) step(event func(now time.Time)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	event(time.Now())
	if due := n.machine.Deadline(); due.IsZero() {
		n.timer.Stop()
	} else {
		n.timer.Reset(time.Until(due))
	}
}

func (n *Neighbor) tick() {
	n.step(func(now time.Time) {
		if c := n.established; c != nil && (now.Sub(n.machine.Deadline()) > starved || c.inputWaits()) {
			n.machine.Heard(now, c)
		}
		n.machine.Tick(now)
	})
}

// effects is a neighbor as its state machine sees it: a bgp.Protocol and bgp.Effects. It runs under the lock.
type effects struct{ *Neighbor }

func (n effects) Open() []byte { return n.handshake.Open(n.status.Flaps) }

func (n effects) Accept(body []byte) (bgp.Hello, *bgp.Notification) { return n.handshake.Accept(body) }

func (n effects) Dial() {
	n.cancelDial()
	ctx, cancel := context.WithCancel(n.transport.ctx)
	n.cancelDial = cancel
	dialer := net.Dialer{Control: n.protect}
	var from netip.AddrPort
	if n.config.LocalAddress.IsValid() {
		from = netip.AddrPortFrom(n.config.LocalAddress, 0)
	}
	n.transport.goroutines.Go(func() {
		socket, err := dialer.DialTCP(ctx, "tcp", from, netip.AddrPortFrom(n.config.Address, n.config.Port))
		n.step(func(now time.Time) {
			switch {
			case err == nil:
				n.machine.Connected(now, newConn(n.Neighbor, socket), true)
			case ctx.Err() == nil:
				n.machine.DialFailed(now)
				if n.established == nil {
					n.status.LastError = err.Error()
				}
			}
		})
	})
}

func (effects) Send(c bgp.Conn, m bgp.Message) { c.(*Conn).enqueue(output{data: m.Append(nil)}) }

// Close logs a failure once, however often a retry meets it again.
func (n effects) Close(c bgp.Conn, why error) {
	c.(*Conn).close()
	if bgp.IsFault(why) {
		n.transport.report(Refusal{n.config.Address, "a bad message", why.Error()})
	}
	if bgp.IsRoutine(why) || why.Error() == n.status.LastError {
		n.log.Debug().Err(why).Msg("connection closed")
		return
	}
	n.status.LastError = why.Error()
	n.log.Warn().Err(why).Msg("connection closed")
}

func (n effects) Up(conn bgp.Conn, open []byte) {
	c := conn.(*Conn)
	theirs, _ := n.Accept(open) // it has passed before
	n.established = c
	n.status.ID, n.status.Since, n.status.LastError = theirs.ID, time.Now(), ""
	n.transport.loop.Post(func() { n.handler.Up(c, open) })
}

func (n effects) Down(why error) {
	c := n.established
	n.established = nil
	n.status.Since, n.status.LastError = time.Now(), why.Error()
	n.status.Flaps++
	n.transport.loop.Post(func() { n.handler.Down(c, why) })
	if !errors.Is(why, errStopping) {
		n.log.Warn().Err(why).Msg("session down")
	}
}
