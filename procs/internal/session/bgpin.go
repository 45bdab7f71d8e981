package session

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/ipc"
)

// limitHold is how long a neighbor that has sent too many prefixes is kept out, unless the operator steps in.
const limitHold = 5 * time.Minute

// bgpIn is what the reader has decoded, and the loop has yet to apply.
type bgpIn struct {
	update   wire.Update
	prefixes []netip.Prefix
	runs     []run
	awaited  wire.Families // whose End-of-RIB has not come
}

// A run is some prefixes of bgpIn with the same news, or else a marker.
type run struct {
	attributes        wire.Attributes // zero for withdrawals
	length            int
	endOfRIB, refresh wire.Families
	fault             error
}

func (s *bgpStream) read(m bgp.Message) *bgp.Notification {
	if m.Type == bgp.TypeRouteRefresh {
		s.runs = append(s.runs, run{refresh: wire.ParseRouteRefresh(m.Body)})
		return nil
	}
	u := &s.update
	if refusal := s.decoder.Decode(m.Body, u); refusal != nil {
		return refusal
	}
	if len(u.Withdrawn) > 0 || u.EndOfRIB != 0 || u.Fault != nil {
		s.prefixes, s.runs = append(s.prefixes, u.Withdrawn...), append(s.runs, run{length: len(u.Withdrawn), endOfRIB: u.EndOfRIB, fault: u.Fault})
	}
	for _, a := range u.Announced {
		if len(a.Prefixes) > 0 {
			s.prefixes, s.runs = append(s.prefixes, a.Prefixes...), append(s.runs, run{attributes: a.Attributes, length: len(a.Prefixes)})
		}
	}
	return nil
}

func (s *bgpStream) apply() {
	n, prefixes := s.neighbor, s.prefixes
	defer func() {
		n.received.Routes += len(s.prefixes)
		clear(s.runs)
		s.prefixes, s.runs = s.prefixes[:0], s.runs[:0]
	}()
	for _, r := range s.runs {
		if !r.attributes.IsZero() {
			r.attributes, r.fault = s.checkNextHop(r.attributes, prefixes[0].Addr().Is4())
		}
		if r.fault != nil {
			n.faults++
			n.faultLog.Warn().Err(r.fault).Msg("a faulty UPDATE")
		}
		for _, p := range prefixes[:r.length] {
			k := ipc.NeighborPrefix{Neighbor: n.Address, Prefix: p}
			if s.heardRoutes.store(k, r.attributes, !r.attributes.IsZero() && hlp.Routable(p)); !s.withinLimit(wire.FamilyOf(p)) {
				s.heardRoutes.store(k, wire.Attributes{}, false) // so that nobody acts on the excess
				return
			}
		}
		if prefixes = prefixes[r.length:]; r.refresh != 0 {
			s.resend(r.refresh)
		} else if r.endOfRIB != 0 {
			s.endOfRIB(r.endOfRIB)
		}
	}
}

var errNextHop = errors.New("its routes are treated as withdrawn")

// checkNextHop returns the attributes with a next hop that we can use first, or else none (RFC 4271, 6.3).
func (s *bgpStream) checkNextHop(a wire.Attributes, is4 bool) (wire.Attributes, error) {
	global, linkLocal := a.NextHop()
	ours, onLink := s.connected.Toward(global)
	switch hop := global; {
	case onLink && s.connected.Has(global, ours.Interface):
		return wire.Attributes{}, fmt.Errorf("the next hop %v is our own address; %w", global, errNextHop)
	case linkLocal.IsValid() && (!onLink || ours.Interface != s.iface) && s.connected.Has(linkLocal, s.iface):
		return wire.Attributes{}, fmt.Errorf("the next hop %v is our own address; %w", linkLocal, errNextHop)
	case s.neighbor.Relation == hlp.Internal:
		return a, nil
	case !onLink || ours.Interface != s.iface:
		if hop = linkLocal; !hop.IsValid() {
			return wire.Attributes{}, fmt.Errorf("the next hop %v is not on the neighbor's link; %w", global, errNextHop)
		} else if global.IsValid() {
			v := a.Unpack()
			v.NextHop = netip.Addr{}
			a = v.Pack()
		}
		fallthrough
	default:
		s.noteNextHop(hop, is4)
		return a, nil
	}
}

func (s *bgpStream) noteNextHop(hop netip.Addr, is4 bool) {
	known := &s.nextHop6
	if is4 {
		known = &s.nextHop4
	}
	if !known.IsValid() {
		*known = hop
		s.publishAdjacency()
	}
}

func (s *bgpStream) endOfRIB(family wire.Families) {
	s.sweepFamilies(family)
	if s.awaited &^= family; s.awaited == 0 {
		s.synced = true
		s.sweepAdjIn(s.neighbor)
	}
}

// sweepFamilies removes the routes of some families that an earlier session has left.
func (s *bgpStream) sweepFamilies(families wire.Families) {
	if families != 0 {
		s.heardRoutes.sweepIf(s.neighbor.Address, func(k ipc.NeighborPrefix) bool { return families.Has(wire.FamilyOf(k.Prefix)) })
	}
}

// A prefixCount is how many routes of each family a neighbor has with us.
type prefixCount [bothFamilies]int

func (p *process) countRoute(k ipc.NeighborPrefix, change int) {
	count := p.prefixCounts[k.Neighbor]
	if count == nil {
		count = new(prefixCount)
		p.prefixCounts[k.Neighbor] = count
	}
	count[wire.FamilyOf(k.Prefix)] += change
}

func (s *bgpStream) checkLimit() { _ = s.withinLimit(wire.IPv4) && s.withinLimit(wire.IPv6) }

// withinLimit ends the session if it returns false.
func (s *bgpStream) withinLimit(family wire.Families) bool {
	n := s.neighbor
	if n.MaxPrefixes == 0 {
		return true
	}
	count := s.prefixCounts[n.Address]
	if count == nil || count[family] <= int(n.MaxPrefixes) {
		return true
	}
	if s.sweepFamilies(family); count[family] <= int(n.MaxPrefixes) { // what an earlier session has left does not count
		return true
	}
	n.heldUntil = time.Now().Add(limitHold)
	time.AfterFunc(limitHold, func() { s.node.Post(func() { s.linksChanged = true }) })
	n.stop(wire.PrefixLimit(family, n.MaxPrefixes))
	return false
}
