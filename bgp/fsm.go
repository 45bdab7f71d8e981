package bgp

import (
	"errors"
	"net/netip"
	"slices"
	"time"
)

// A State is a state of RFC 4271, section 8.
type State uint8

// The states, in the order in which a session goes through them.
const (
	Idle State = iota
	Active
	Connect
	OpenSent
	OpenConfirm
	Established
)

func (s State) String() string {
	return [...]string{"idle", "active", "connect", "opensent", "openconfirm", "established"}[s]
}

// A Hello is what the state machine needs to know of an OPEN.
type Hello struct {
	ASN      uint32
	ID       netip.Addr
	HoldTime time.Duration
}

// A Protocol gives meaning to the body of an OPEN.
type Protocol interface {
	// Open returns the body of our OPEN.
	Open() []byte
	// Accept checks the body of the neighbor's.
	Accept(body []byte) (Hello, *Notification)
}

// Config describes one session.
type Config struct {
	Protocol     Protocol
	Dialect      Dialect
	Local        Hello
	SendHoldTime time.Duration // how long the neighbor may take nothing that we send
	ConnectRetry time.Duration // the longest wait between attempts to connect
	Passive      bool          // never connect; only accept
}

// A Conn is the caller's handle of a TCP connection. It must be comparable.
type Conn any

// Effects is how the machine acts. None of its methods may block or call the machine.
type Effects interface {
	// Dial starts to connect, giving up any earlier attempt. Connected or DialFailed is to follow.
	Dial()
	Send(Conn, Message)
	// Close ends a connection for the given reason, after what was sent on it has gone out.
	Close(c Conn, why error)
	// Up says that the session is established on c, where the neighbor sent the given OPEN.
	Up(c Conn, open []byte)
	// Down says that the established session is over. Close follows.
	Down(why error)
}

// A Machine is the state machine of one neighbor. While both ends connect at once it has two connections.
type Machine struct {
	Config
	do Effects

	running bool
	dialing bool
	conns   []*connection
	retryAt time.Time
	backoff time.Duration
}

type connection struct {
	Conn
	outbound bool
	state    State
	open     []byte
	remote   Hello

	hold                        time.Duration
	heard, sent, wrote, upSince time.Time
}

// NewMachine returns an Idle machine.
func NewMachine(c Config, do Effects) *Machine { return &Machine{Config: c, do: do} }

// State returns the state of the connection that has come furthest.
func (m *Machine) State() State {
	state := Idle
	if m.dialing {
		state = Connect
	} else if m.running {
		state = Active
	}
	for _, c := range m.conns {
		state = max(state, c.state)
	}
	return state
}

// Start connects at once. Call it when the link to the neighbor comes up.
func (m *Machine) Start(now time.Time) {
	if !m.running {
		m.running, m.backoff, m.retryAt = true, 0, now
		m.Tick(now)
	}
}

// Stop ends the session and goes Idle. If why is a *Notification, the neighbor gets it.
func (m *Machine) Stop(now time.Time, why error) {
	m.running, m.dialing = false, false
	for len(m.conns) > 0 {
		m.drop(now, m.conns[0], why)
	}
}

// DialFailed reports that the attempt to connect has failed.
func (m *Machine) DialFailed(now time.Time) {
	if m.dialing {
		m.dialing = false
		m.scheduleRetry(now)
	}
}

// Connected reports a new connection: ours if outbound, else the neighbor's.
func (m *Machine) Connected(now time.Time, conn Conn, outbound bool) {
	if outbound {
		m.dialing = false
	}
	c := &connection{Conn: conn, outbound: outbound, state: OpenSent, hold: openHoldTime, heard: now, wrote: now}
	switch {
	case !m.running:
		m.close(c, &errIdle)
		return
	case outbound && m.State() >= OpenConfirm:
		// We have agreed to another connection. An OPEN here might make the neighbor abandon that one.
		m.close(c, &Notification{Code: Collision})
		return
	}
	for _, old := range slices.Clone(m.conns) {
		if old.outbound == outbound && old.state != Established {
			m.drop(now, old, Notify(Collision, "replaced by a newer connection"))
		}
	}
	m.conns = append(m.conns, c)
	m.send(now, c, Message{TypeOpen, m.Protocol.Open()})
}

// Failed reports that a connection is of no more use. If why is a *Notification, the neighbor gets it.
func (m *Machine) Failed(now time.Time, conn Conn, why error) {
	if c := m.find(conn); c != nil {
		m.drop(now, c, why)
	}
}

// Received handles a message. It returns true if that is for the protocol to handle: one of its own,
// in an established session.
func (m *Machine) Received(now time.Time, conn Conn, msg Message) bool {
	c := m.find(conn)
	if c == nil {
		return false
	}
	c.heard = now
	switch {
	case msg.Type == TypeNotification:
		m.drop(now, c, &NeighborError{*m.Dialect.ParseNotification(msg.Body)})
	case c.state == OpenSent && msg.Type == TypeOpen:
		m.receiveOpen(now, c, msg.Body)
	case c.state == OpenConfirm && msg.Type == TypeKeepalive:
		m.establish(now, c)
	case c.state == Established && msg.Type != TypeOpen:
		return msg.Type != TypeKeepalive
	default:
		m.drop(now, c, Notify(UnexpectedInOpenSent+Code(c.state-OpenSent), "message of type %d", msg.Type).With(byte(msg.Type)))
	}
	return false
}

func (m *Machine) receiveOpen(now time.Time, c *connection, body []byte) {
	remote, refusal := m.Protocol.Accept(body)
	if refusal == nil && remote.HoldTime != 0 && remote.HoldTime < MinHoldTime {
		refusal = Notify(BadHoldTime, "%v is under the minimum of %v", remote.HoldTime, MinHoldTime)
	}
	if refusal != nil {
		m.drop(now, c, refusal)
		return
	}
	c.remote, c.open = remote, slices.Clone(body)
	if loser := m.resolveCollision(now, c); loser != nil {
		m.drop(now, loser, &Notification{Code: Collision})
		if loser == c {
			return
		}
	}
	c.state, c.hold = OpenConfirm, min(m.Local.HoldTime, remote.HoldTime)
	m.send(now, c, Message{Type: TypeKeepalive})
}

// resolveCollision returns the connection to close now that c has an OPEN, if any (RFC 4271, 6.8).
// The one opened by the higher router ID survives, and between equal IDs by the higher AS (RFC 6286).
func (m *Machine) resolveCollision(now time.Time, c *connection) *connection {
	order := m.Local.ID.Compare(c.remote.ID)
	oursWins := order > 0 || order == 0 && m.Local.ASN > c.remote.ASN
	for _, other := range m.conns {
		switch {
		case other == c:
		case other.state == Established:
			// The neighbor may have restarted. If so this draws a reset, and its next attempt succeeds.
			m.send(now, other, Message{Type: TypeKeepalive})
			return c
		case other.state == OpenConfirm && c.outbound == oursWins:
			return other
		case other.state == OpenConfirm, other.outbound && oursWins:
			// Our OPEN is out on the winner, so we must never confirm the loser: the neighbor would
			// call that established, and refuse the winner.
			return c
		}
	}
	return nil
}

func (m *Machine) establish(now time.Time, c *connection) {
	c.state, c.upSince = Established, now
	m.do.Up(c.Conn, c.open)
	for _, other := range slices.Clone(m.conns) {
		if other != c {
			m.drop(now, other, &Notification{Code: Collision})
		}
	}
}

func (m *Machine) find(conn Conn) *connection {
	if i := slices.IndexFunc(m.conns, func(c *connection) bool { return c.Conn == conn }); i >= 0 {
		return m.conns[i]
	}
	return nil
}

func (m *Machine) send(now time.Time, c *connection, msg Message) {
	c.sent = now
	m.do.Send(c.Conn, msg)
}

func (m *Machine) drop(now time.Time, c *connection, why error) {
	m.conns = slices.DeleteFunc(m.conns, func(other *connection) bool { return other == c })
	if c.state == Established {
		if now.Sub(c.upSince) >= stableAfter {
			m.backoff = 0
		}
		m.do.Down(why)
	}
	m.close(c, why)
	if len(m.conns) == 0 {
		m.scheduleRetry(now)
	}
}

func (m *Machine) close(c *connection, why error) {
	if n, ours := errors.AsType[*Notification](why); ours {
		m.do.Send(c.Conn, m.Dialect.Message(n))
	}
	m.do.Close(c.Conn, why)
}
