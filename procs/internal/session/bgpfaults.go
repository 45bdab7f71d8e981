package session

import (
	"errors"
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/ipc/schema"
)

// maxFaulty is how many routes of a session's faulty UPDATEs are listed. After that, each UPDATE is only counted.
const maxFaulty = 1000

func (s *bgpStream) routeClaim(p netip.Prefix) hlp.Claim {
	return hlp.Claim{Kind: hlp.RouteClaim, Neighbor: s.neighbor.Address, Prefix: p}
}

// rejectRoutes reports the routes of a faulty UPDATE, until they are next heard of or the session ends.
func (s *bgpStream) rejectRoutes(prefixes []netip.Prefix, fault error) {
	s.neighbor.faults++
	why := schema.Rejection{Reason: "a faulty UPDATE", Detail: fault.Error(), Tolerated: errors.Is(fault, wire.ErrDiscarded)}
	if errors.Is(fault, errNextHop) {
		why.Reason = "a bad next hop"
	}
	listed := prefixes[:min(len(prefixes), maxFaulty-len(s.faulty))]
	for _, p := range listed {
		s.faulty[p] = true
		s.node.Reject(s.routeClaim(p), why)
	}
	if len(listed) == 0 {
		s.rejectConnection(s.neighbor.Address, why.Reason, why.Detail)
	}
}

func (s *bgpStream) acquitRoute(p netip.Prefix) {
	if s.faulty[p] {
		delete(s.faulty, p)
		s.node.Acquit(s.routeClaim(p))
	}
}
