package speaker

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/internal/routing"
)

// maxFaulty is how many routes of a session's faulty UPDATEs are listed. After that, each UPDATE is only counted.
const maxFaulty = 1000

// ErrNextHop is wrapped by the fault of an UPDATE whose next hop we cannot use.
var ErrNextHop = errors.New("its routes are treated as withdrawn")

// inbound is the receiving half of a session.
type inbound struct {
	decoder *wire.Decoder
	update  wire.Update   // used again for each message
	awaited wire.Families // whose End-of-RIB has not come
	synced  bool
	faulty  map[netip.Prefix]bool // whose routes are listed as rejected

	// The peer's first next hop of each family. When its session is lost, the routes that have that
	// one turn to their backups at once.
	nextHop4, nextHop6 netip.Addr
}

// Receive takes messages of an established session.
func (s *Speaker) Receive(now time.Time, addr netip.Addr, messages ...bgp.Message) {
	x := s.peers[addr].session
	x.Check(now, messages...)
	for _, m := range messages {
		switch {
		case x.Refused():
			return
		case m.Type == bgp.TypeUpdate:
			x.receiveUpdate(m.Body)
		case m.Type == bgp.TypeRouteRefresh:
			if family := wire.ParseRouteRefresh(m.Body); family != 0 && x.spendHeavily() {
				x.repeat |= family
				x.wake()
			}
		}
	}
}

func (x *session) receiveUpdate(body []byte) {
	u := &x.update
	if refusal := x.decoder.Decode(body, u); refusal != nil {
		x.Refuse(refusal)
		return
	}
	x.store(u.Withdrawn, wire.Attributes{})
	announces := false // with a fault, only if that has cost just an attribute
	for _, a := range u.Announced {
		if len(a.Prefixes) > 0 {
			announces = true
			x.receiveAnnouncement(a, u.Fault)
		}
	}
	if u.Fault != nil && !announces {
		x.reject(u.Withdrawn, u.Fault)
	}
	if u.EndOfRIB != 0 && !x.Refused() && (x.awaited.Has(u.EndOfRIB) || x.spendHeavily()) {
		x.receiveEndOfRIB(u.EndOfRIB)
	}
}

func (x *session) receiveAnnouncement(a wire.Announcement, fault error) {
	attributes, err := x.checkNextHop(a.Attributes, wire.FamilyOf(a.Prefixes[0]))
	if err != nil {
		fault = err
	}
	if x.Internal() {
		if originator, _ := attributes.Reflection(); originator == x.speaker.config.Policy.RouterID {
			attributes = wire.Attributes{} // a reflector has sent our own route back (RFC 4456, 8)
		}
	}
	x.store(a.Prefixes, attributes)
	if fault != nil {
		x.reject(a.Prefixes, fault)
	}
}

// store withdraws the routes if the attributes are zero.
func (x *session) store(prefixes []netip.Prefix, a wire.Attributes) {
	for _, p := range prefixes {
		if len(x.faulty) > 0 {
			x.acquit(p)
		}
		x.speaker.routes.Admit(&x.State, NeighborPrefix{x.Address, p}, a, !a.IsZero() && routing.Routable(p))
	}
	x.received += len(prefixes)
}

// checkNextHop returns the attributes with a next hop that we can use first, or else none (RFC 4271, 6.3).
func (x *session) checkNextHop(a wire.Attributes, family wire.Families) (wire.Attributes, error) {
	global, linkLocal := a.NextHop()
	addresses := x.speaker.addresses
	iface := addresses.InterfaceTo(global)
	onLink := iface != 0 && iface == x.iface
	switch {
	case iface != 0 && addresses.Has(global, iface):
		return wire.Attributes{}, fmt.Errorf("the next hop %v is our own address; %w", global, ErrNextHop)
	case !onLink && linkLocal.IsValid() && addresses.Has(linkLocal, x.iface):
		return wire.Attributes{}, fmt.Errorf("the next hop %v is our own address; %w", linkLocal, ErrNextHop)
	case x.Recursive():
		return a, nil
	case onLink:
		x.noteNextHop(global, family)
		return a, nil
	case !linkLocal.IsValid():
		return wire.Attributes{}, fmt.Errorf("the next hop %v is not on the neighbor's link; %w", global, ErrNextHop)
	}
	x.noteNextHop(linkLocal, family)
	if !global.IsValid() {
		return a, nil
	}
	v := a.Unpack()
	v.NextHop = netip.Addr{}
	return v.Pack(), nil
}

func (x *session) noteNextHop(hop netip.Addr, family wire.Families) {
	known := &x.nextHop6
	if family == wire.IPv4 {
		known = &x.nextHop4
	}
	if !known.IsValid() {
		*known = hop
		x.publish()
	}
}

func (x *session) receiveEndOfRIB(family wire.Families) {
	x.awaited &^= family
	if x.awaited != 0 {
		x.sweepFamilies(family)
		return
	}
	x.synced = true
	x.Sweep()
}

// reject reports the routes of a faulty UPDATE, until they are next heard of or the session ends.
func (x *session) reject(prefixes []netip.Prefix, fault error) {
	x.faults++
	if x.faulty == nil {
		x.faulty = map[netip.Prefix]bool{}
	}
	listed := prefixes[:min(len(prefixes), maxFaulty-len(x.faulty))]
	for _, p := range listed {
		x.faulty[p] = true
		x.speaker.out.Reject(x.Address, p, fault)
	}
	if len(listed) == 0 {
		x.speaker.out.Reject(x.Address, netip.Prefix{}, fault)
	}
}

func (x *session) acquit(p netip.Prefix) {
	if x.faulty[p] {
		delete(x.faulty, p)
		x.speaker.out.Reject(x.Address, p, nil)
	}
}
