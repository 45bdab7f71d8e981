package locrib

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/flat"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// A nextHop is one NEXT_HOP of one peer, with the prefixes that hang on it.
type nextHop struct {
	nextHopKey
	peer     *peer
	prefixes flat.Footprint
	resolved resolved

	revisit pass
}

type nextHopKey struct {
	global, linkLocal netip.Addr
	is4               bool // its prefixes are IPv4
	reflected         bool // so it is not the peer's own
}

// resolved is where packets go for a next hop. It is zero if they cannot.
type resolved struct {
	addr   netip.Addr
	metric routing.Cost
}

func (r *RIB) nextHopOf(p *peer, prefix netip.Prefix, a wire.Attributes) *nextHop {
	k := nextHopKey{is4: prefix.Addr().Is4()}
	k.global, k.linkLocal = a.NextHop()
	originatorID, _ := a.Reflection()
	k.reflected = originatorID.IsValid()
	if p.lastHop != nil && p.lastHop.nextHopKey == k {
		return p.lastHop
	}
	if p.nextHops[k] == nil {
		p.nextHops[k] = &nextHop{nextHopKey: k, peer: p}
		r.resolve(p.nextHops[k])
	}
	p.lastHop = p.nextHops[k]
	return p.lastHop
}

// unfile notes that a path no longer has a next hop.
func (r *RIB) unfile(hop *nextHop, prefix netip.Prefix) {
	hop.prefixes.Remove(prefix)
	if hop.prefixes.Len() == 0 {
		delete(hop.peer.nextHops, hop.nextHopKey)
		hop.peer.lastHop = nil
		hop.revisit.blocks = nil
		r.forgetIfUnused(hop.peer)
	}
}

// TrackNextHops gives the table that resolves the next hops of internal and multihop peers. Call it again whenever
// the table has changed. With nil, each such next hop is taken to be as far away as its peer.
func (r *RIB) TrackNextHops(igp *nexthop.Table) {
	r.igp, r.igpChanged = igp, true
}

// followIGP revisits the paths whose next hops resolve otherwise than they did.
func (r *RIB) followIGP() {
	r.igpChanged = false
	for _, p := range r.peers {
		if !p.Recursive() {
			continue
		}
		for _, hop := range p.nextHops {
			if r.resolve(hop) {
				r.revisit(hop)
			}
		}
	}
}

// resolve brings a next hop up to date, and reports whether that is a change.
func (r *RIB) resolve(hop *nextHop) (changed bool) {
	before := hop.resolved
	switch p := hop.peer; {
	case !p.Up():
		hop.resolved = resolved{}
	case !p.Recursive(): // the speaker has checked that it is on the peer's link
		hop.resolved = resolved{addr: cmp.Or(hop.global, hop.linkLocal)}
	case r.igp == nil:
		hop.resolved = resolved{cmp.Or(hop.global, hop.linkLocal, p.addr), p.Cost}
	default:
		hop.resolved = r.resolveRecursively(hop)
	}
	return hop.resolved != before
}

// resolveRecursively follows the IGP to the NEXT_HOP. Failing that, a peer that is itself the exit can take
// the packets at the address that we know it to have in the other family, or at its link-local one.
func (r *RIB) resolveRecursively(hop *nextHop) resolved {
	p := hop.peer
	throughIGP := func(addr netip.Addr) resolved {
		to := r.igp.Resolve(addr)
		if !to.Carries(hop.is4) {
			return resolved{}
		}
		if !p.Internal() { // the link's cost has gone into the length of the path
			return resolved{addr, to.Metric}
		}
		return resolved{addr, to.Metric.Plus(p.LinkCost)}
	}
	switch direct := throughIGP(hop.global); {
	case direct.addr.IsValid() || hop.reflected:
		return direct
	case p.OtherAddress.IsValid() && p.OtherAddress.Is4() == hop.is4:
		return throughIGP(p.OtherAddress)
	case hop.linkLocal.IsValid() && p.Interface > 0 && hop.isPeersLinkLocal():
		return resolved{hop.linkLocal, p.Cost}
	}
	return resolved{}
}

// isPeersLinkLocal tells the peer's own link-local address from one that it has passed on from another link.
func (hop *nextHop) isPeersLinkLocal() bool {
	peer := hop.peer.addr.WithZone("")
	return !hop.global.IsValid() || hop.global.Is4In6() || hop.global == peer || hop.linkLocal == peer
}

// Unresolved says that a peer sends paths whose next hops do not resolve.
type Unresolved struct {
	Neighbor netip.Addr `json:"neighbor"`
	Paths    int        `json:"paths"`
	Example  netip.Addr `json:"example"` // the lowest such next hop
}

// UnresolvedNextHops lists the peers that do, by address.
func (r *RIB) UnresolvedNextHops() []Unresolved {
	all := []Unresolved{}
	for _, p := range r.peers {
		u := Unresolved{Neighbor: p.addr}
		for _, hop := range p.nextHops {
			if !p.Recursive() || hop.resolved.addr.IsValid() {
				continue
			}
			if addr := cmp.Or(hop.global, hop.linkLocal); u.Paths == 0 || addr.Less(u.Example) {
				u.Example = addr
			}
			u.Paths += hop.prefixes.Len()
		}
		if u.Paths > 0 {
			all = append(all, u)
		}
	}
	slices.SortFunc(all, func(a, b Unresolved) int { return a.Neighbor.Compare(b.Neighbor) })
	return all
}
