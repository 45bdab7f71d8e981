package session

import (
	"errors"
	"fmt"
	"net/netip"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/ipc/schema"
)

// bgpIn is what the reader has decoded, and the loop has yet to apply.
type bgpIn struct {
	update   wire.Update
	prefixes []netip.Prefix
	runs     []run
	awaited  wire.Families         // whose End-of-RIB has not come
	faulty   map[netip.Prefix]bool // whose routes are listed as rejected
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
	fault := u.Fault
	for _, a := range u.Announced { // with a fault, only if that has cost just an attribute
		if len(a.Prefixes) > 0 {
			fault = nil
		}
	}
	if len(u.Withdrawn) > 0 || u.EndOfRIB != 0 || fault != nil {
		s.prefixes, s.runs = append(s.prefixes, u.Withdrawn...), append(s.runs, run{length: len(u.Withdrawn), endOfRIB: u.EndOfRIB, fault: fault})
	}
	for _, a := range u.Announced {
		if len(a.Prefixes) > 0 {
			s.prefixes, s.runs = append(s.prefixes, a.Prefixes...), append(s.runs, run{attributes: a.Attributes, length: len(a.Prefixes), fault: u.Fault})
		}
	}
	return nil
}

func (s *bgpStream) apply() {
	prefixes := s.prefixes
	var refresh wire.Families // one answer serves all the requests that came together
	for i := 0; i < len(s.runs) && !s.refused; i++ {
		r := &s.runs[i]
		s.applyRoutes(r, prefixes[:r.length])
		if prefixes = prefixes[r.length:]; r.refresh != 0 && s.spendHeavily() {
			refresh |= r.refresh
		} else if r.endOfRIB != 0 && (s.awaited.Has(r.endOfRIB) || s.spendHeavily()) {
			s.endOfRIB(r.endOfRIB)
		}
	}
	if refresh != 0 && !s.refused {
		s.resend(refresh)
	}
	s.neighbor.received.Routes += len(s.prefixes)
	clear(s.runs)
	s.prefixes, s.runs = s.prefixes[:0], s.runs[:0]
}

func (s *bgpStream) applyRoutes(r *run, prefixes []netip.Prefix) {
	if !r.attributes.IsZero() {
		var fault error
		if r.attributes, fault = s.checkNextHop(r.attributes, prefixes[0].Addr().Is4()); fault != nil {
			r.fault = fault
		}
	}
	for _, p := range prefixes {
		if len(s.faulty) > 0 {
			s.acquitRoute(p)
		}
		k := schema.NeighborPrefix{Neighbor: s.neighbor.Address, Prefix: p}
		admit(s.stream, s.heardRoutes, k, r.attributes, !r.attributes.IsZero() && hlp.Routable(p))
	}
	if r.fault != nil {
		s.rejectRoutes(prefixes, r.fault)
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
		s.heardRoutes.sweepIf(s.neighbor.Address, func(k schema.NeighborPrefix) bool { return families.Has(wire.FamilyOf(k.Prefix)) })
	}
}
