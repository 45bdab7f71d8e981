package speaker

import (
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/internal/routing"
)

const bothFamilies = wire.IPv4 | wire.IPv6

// A Handshake makes our OPENs for one peer, and checks the peer's.
type Handshake struct {
	ours         wire.Open
	peerAS       routing.ASN
	requiresRole bool
	restored     bool // the peer's routes have come through our restart
}

func (p *peer) newHandshake() Handshake {
	c := &p.speaker.config
	o := wire.Open{
		ASN: c.Policy.Self, ID: c.Policy.RouterID, HoldTime: p.HoldTime, Families: bothFamilies,
		FourOctet: true, RouteRefresh: true, ExtendedNextHop: p.Address.Is6(),
		Restart: wire.Restart{Offered: true, Time: min(c.RestartTime, wire.MaxRestartTime)},
	}
	if p.Roles {
		o.Role = wire.RoleOf(p.Relation.Reverse())
	}
	if c.RestartTime >= time.Second {
		o.Restart.Families = bothFamilies
	}
	return Handshake{o, p.ASN, p.RequiresRole, p.restored}
}

func (h Handshake) open(flaps int) wire.Open {
	o := h.ours
	o.Restart.Restarting = h.restored && flaps == 0
	if h.restored || flaps > 0 {
		o.Restart.Forwarding = o.Restart.Families
	}
	return o
}

// Open returns the body of our OPEN, given how many sessions with the peer have ended.
func (h Handshake) Open(flaps int) []byte { return h.open(flaps).Body() }

// Accept checks the body of the peer's.
func (h Handshake) Accept(body []byte) (bgp.Hello, *bgp.Notification) {
	theirs, refusal := wire.ParseOpen(body)
	if refusal == nil {
		refusal = h.ours.Check(theirs, h.peerAS)
	}
	if refusal == nil && h.requiresRole && theirs.Role == wire.NoRole {
		refusal = bgp.Notify(bgp.RoleMismatch, "%v states no role, and we require one", h.peerAS)
	}
	return theirs.Hello(), refusal
}
