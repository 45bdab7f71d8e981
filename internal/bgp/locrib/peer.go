package locrib

import (
	"maps"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
)

// A peer is a neighbor that has a session or paths. It is forgotten once it has neither.
type peer struct {
	addr    netip.Addr
	session route.Peer // as it was given

	route.Peer // as it is in force: zero while its paths do not count
	importer   route.Importer
	last       imported // neighboring prefixes often share their attributes

	nextHops map[nextHopKey]*nextHop
	lastHop  *nextHop
	strays   StrayLocalPref
}

// imported is what policy makes of some attributes.
type imported struct {
	received wire.Attributes // zero if the outcome holds only for one prefix
	path     route.Path
	flaw     route.Flaw
}

func (r *RIB) peer(addr netip.Addr) *peer {
	if r.lastPeer != nil && r.lastPeer.addr == addr {
		return r.lastPeer
	}
	if r.peers[addr] == nil {
		r.peers[addr] = &peer{addr: addr, nextHops: map[nextHopKey]*nextHop{}}
	}
	r.lastPeer = r.peers[addr]
	return r.lastPeer
}

func (r *RIB) forgetIfUnused(p *peer) {
	if len(p.nextHops) == 0 && !p.session.Up() {
		delete(r.peers, p.addr)
		r.lastPeer = nil
	}
}

// SetPeer notes that a session is up, or has changed. The zero Peer says that it is down.
func (r *RIB) SetPeer(addr netip.Addr, session route.Peer) {
	p := r.peer(addr)
	p.session = session
	r.reviewPeer(p)
	r.forgetIfUnused(p)
}

// reviewPeer works out the terms on which a peer's paths are imported, and revisits them if that is a change.
func (r *RIB) reviewPeer(p *peer) {
	before := p.importer.Terms
	p.Peer = r.inForce(p)
	p.importer, p.last = route.Importer{}, imported{}
	if p.Up() {
		p.importer = r.config.Policy.Importer(p.addr, p.Peer, r.config.Reflects)
	}
	for _, hop := range p.nextHops {
		if r.resolve(hop) || p.importer.Terms != before {
			r.revisit(hop)
		}
	}
}

// inForce returns a peer's session as far as it counts. One that the configuration names waits for that
// configuration, so that no path is ever imported without its rules.
func (r *RIB) inForce(p *peer) route.Peer {
	s := p.session
	bare := !s.RouterID.IsValid()
	listed := r.config.Listed[p.addr]
	if !s.Up() || (s.Listed || bare) && listed.ASN != s.ASN {
		return route.Peer{}
	}
	if bare {
		listed.Relation, listed.Indirect, listed.Sibling, listed.Stub, listed.Backup = s.Relation, s.Indirect, s.Sibling, s.Stub, s.Backup
		s.Settings = listed
		if !s.Internal() {
			s.LinkCost = s.Cost
		}
	}
	return s
}

// importPath applies the peer's policy. The result is good until the next call.
func (p *peer) importPath(prefix netip.Prefix, a wire.Attributes) *imported {
	in := &p.last
	if in.received != a {
		in.path, in.flaw = p.importer.Import(prefix, a)
		in.received = a
		if p.importer.DependsOnPrefix(a) {
			in.received = wire.Attributes{}
		}
	}
	return in
}

// Degrade notes the peers whose paths give way to others of their class.
func (r *RIB) Degrade(peers map[netip.Addr]bool) {
	for addr, p := range r.peers {
		if peers[addr] == r.degraded[addr] {
			continue
		}
		for _, hop := range p.nextHops {
			r.revisit(hop)
		}
	}
	r.degraded = maps.Clone(peers)
}

// A StrayLocalPref says that an internal peer sends values of LOCAL_PREF outside our scheme.
type StrayLocalPref struct {
	Neighbor netip.Addr `json:"neighbor"`
	Paths    int        `json:"paths"`
	Example  uint32     `json:"example"`
}

func (p *peer) noteStray(e *entry, localPref uint32, stray bool) {
	if e.stray {
		p.strays.Paths--
	}
	e.stray = stray
	if stray {
		p.strays = StrayLocalPref{p.addr, p.strays.Paths + 1, localPref}
	}
}

// StrayLocalPrefs lists the peers that send such values, by address.
func (r *RIB) StrayLocalPrefs() []StrayLocalPref {
	strays := []StrayLocalPref{}
	for _, p := range r.peers {
		if p.strays.Paths > 0 {
			strays = append(strays, p.strays)
		}
	}
	slices.SortFunc(strays, func(a, b StrayLocalPref) int { return a.Neighbor.Compare(b.Neighbor) })
	return strays
}
