package session

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/internal/procs/session/transport"
)

// A peer joins one neighbor's state machine to the speaker of its protocol. It is a transport.Handler.
type peer struct {
	configs.Neighbor
	password string
	process  *process
	log      zerolog.Logger
	faultLog zerolog.Logger // for routes that we cannot send; at a bounded rate

	machine *transport.Neighbor
	speaker speaker         // nil while a predecessor with its address is leaving, and once it has been removed
	conn    *transport.Conn // of the session that the speaker has
	attachment
}

func (p *process) newPeer(c configs.Neighbor, password string) *peer {
	n := &peer{Neighbor: c, password: password, process: p}
	n.log = p.log.With().Stringer("neighbor", c.Address).Uint32("asn", uint32(c.ASN)).Logger()
	n.faultLog = n.log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})
	n.machine = p.transport.Add(transport.Config{
		Address: c.Address, Port: c.Port, LocalAddress: c.LocalAddress, Dialect: dialects[c.Protocol],
		Local:   bgp.Hello{ASN: uint32(p.config.Router.ASN), ID: p.config.Router.ID, HoldTime: c.HoldTime},
		Passive: c.Passive, Password: password, TTLSecurity: c.TTLSecurity, SendHoldTime: c.SendHoldTime, ConnectRetry: c.ConnectRetry,
	}, n, n.log)
	n.machine.SetLastError(n.unreachable().Error())
	return n
}

// mayRun reports whether the neighbor is to have a session.
func (n *peer) mayRun() bool {
	p := n.process
	_, disabled := p.disabled.Get(n.Address)
	return n.speaker != nil && n.link.Interface != 0 && !disabled && !p.closed && !p.isHeld(n.Address)
}

// Up implements transport.Handler.
func (n *peer) Up(c *transport.Conn, open []byte) {
	if !n.mayRun() {
		return // the state machine has been stopped since
	}
	n.conn = c
	n.log.Info().Stringer("relation", n.Relation).Msg("session established")
	n.record("is up", "")
	n.process.acquitConnection(n.Address)
	n.speaker.Up(time.Now(), n.Address, open, c.LocalAddress())
}

// Received implements transport.Handler.
func (n *peer) Received(c *transport.Conn, messages []bgp.Message) {
	if c == n.conn {
		n.speaker.Receive(time.Now(), n.Address, messages...)
	}
}

// Wrote implements transport.Handler.
func (n *peer) Wrote(c *transport.Conn) {
	if c == n.conn {
		n.speaker.Wrote(n.Address)
	}
}

// Down implements transport.Handler.
func (n *peer) Down(c *transport.Conn, why error) {
	if c != n.conn {
		return
	}
	n.conn = nil
	if keep := n.speaker.Down(time.Now(), n.Address, lossOf(why)); keep > 0 {
		n.record(fmt.Sprintf("is down; its routes are kept for up to %v", keep), why.Error())
	} else {
		n.record("is down", why.Error())
	}
}

func lossOf(why error) neighbor.Loss {
	switch {
	case errors.Is(why, transport.ErrClosedByNeighbor):
		return neighbor.Silent
	case bgp.IsDeliberate(why):
		return neighbor.Deliberate
	}
	return neighbor.Outage
}

func (n *peer) record(what, cause string) {
	text := fmt.Sprintf("the session with %v (%v) %s", n.ASN, n.Address, what)
	n.process.node.Record(schema.Event{Kind: schema.SessionEvent, Text: text, Cause: cause})
}

// output is the part of a speaker's output that is the same for both. It is a neighbor.Output.
type output struct{ *process }

func (p output) Refuse(addr netip.Addr, why *bgp.Notification) { p.peers[addr].conn.Fail(why) }

func (p output) Exceeded(addr netip.Addr, key string, why *bgp.Notification) {
	n := p.peers[addr]
	p.hold(n, schema.Hold{Key: key, Detail: why.Text, Until: time.Now().Add(limitHold).Unix()})
	n.machine.Stop(why)
}

func (p output) Released(addr netip.Addr) {
	p.dropped = append(p.dropped, droppedRows{addr, p.bgp.routes.Delivery()})
	p.node.Wake()
}
