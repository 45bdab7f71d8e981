// Package speaker is BGP between the socket and the tables: OPENs, UPDATEs, graceful restart and route refresh.
//
//	UPDATE -> checks and limits -> Adj-RIB-In ......... (the decision process) ......... adverts
//	adverts -> an update group's export policy -> its Adj-RIB-Out -> UPDATEs, shared by its members
//
// A Speaker does no I/O, reads no clock and starts no goroutine. Its input methods take notes. Settle then does a
// bounded amount of what follows, and Tick runs the timers. The session process and the simulator both drive it.
//
// The package imports bgp, wire, route, neighbor, routing and flat, and nothing of HLP.
package speaker

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/procs/session/neighbor"
)

// A call of Settle does about this much, in prefixes, of each kind of work.
const (
	drainRows  = 8192
	exportRows = 16384
)

// Config is what holds for all peers.
type Config struct {
	Policy         route.Policy // its import rules are not used
	RestartTime    time.Duration
	UpdateInterval time.Duration // zero for triggered updates
	// Sources are next hops for a peer on no link of ours, in the family that its session is not in.
	Sources []netip.Addr
}

// Tables are what a speaker publishes.
type Tables struct {
	Peers  neighbor.Table[netip.Addr, route.Peer]
	Routes neighbor.Table[NeighborPrefix, wire.Attributes] // the Adj-RIBs-In, before import policy
}

// Addresses knows our interfaces.
type Addresses interface {
	// InterfaceTo returns the one that has an address in its subnet, or else zero.
	InterfaceTo(netip.Addr) int
	// Has reports whether an address is ours on an interface.
	Has(addr netip.Addr, iface int) bool
}

// Output is how a speaker acts. Its methods must not call the speaker.
type Output interface {
	neighbor.Output
	// Offer gives the handshake for a peer's connections from now on.
	Offer(netip.Addr, Handshake)
	// Send has whole messages for a peer, which others may share. Wrote is to follow.
	Send(netip.Addr, []byte)
	// Reject says that a peer's route was in a faulty UPDATE, or with nil that this is no longer so.
	// The prefix is unset for an UPDATE of which no route is listed.
	Reject(from netip.Addr, p netip.Prefix, fault error)
	// Unsendable says that routes, such as this one, are being withdrawn because no UPDATE can carry them.
	Unsendable(to netip.Addr, example netip.Prefix, why error)
}

// A Speaker speaks with all the BGP peers of one router.
type Speaker struct {
	config    Config
	addresses Addresses
	out       Output

	neighbors *neighbor.Set
	peers     map[netip.Addr]*peer
	published neighbor.Table[netip.Addr, route.Peer]
	routes    *neighbor.RIB[NeighborPrefix, wire.Attributes]
	resuming  int // the peers whose routes are still those from before our restart

	adverts adverts
	groups  groups
	// These have something to send.
	dueGroups   neighbor.Line[*group]
	dueSessions neighbor.Line[*session]
}

// New returns a speaker without peers.
func New(c Config, t Tables, a Addresses, out Output) *Speaker {
	s := &Speaker{
		config: c, addresses: a, out: out, neighbors: neighbor.NewSet(out), peers: map[netip.Addr]*peer{}, published: t.Peers,
		adverts: newAdverts(), groups: groups{byKey: map[groupKey]*group{}},
	}
	s.routes = neighbor.Keep(s.neighbors, neighbor.RIB[NeighborPrefix, wire.Attributes]{
		Table:  t.Routes,
		From:   func(k NeighborPrefix) netip.Addr { return k.Neighbor },
		PartOf: func(addr netip.Addr) NeighborPrefix { return NeighborPrefix{Neighbor: addr} },
		Weigh: func(k NeighborPrefix, a wire.Attributes) (neighbor.Measure, int) {
			if k.Prefix.Addr().Is4() {
				return neighbor.Prefixes4, a.Size()
			}
			return neighbor.Prefixes6, a.Size()
		},
	})
	return s
}

// Configure applies a configuration. Only the peers whose export it changes are sent anything.
func (s *Speaker) Configure(c Config) {
	s.config = c
	for _, p := range s.sortedPeers() {
		p.offer()
		if p.session != nil {
			p.session.regroup()
		}
	}
}

func (s *Speaker) sortedPeers() []*peer {
	peers := make([]*peer, 0, len(s.peers))
	for _, p := range s.peers {
		peers = append(peers, p)
	}
	slices.SortFunc(peers, func(a, b *peer) int { return a.Address.Compare(b.Address) })
	return peers
}

// Settle does some of the work that the input has left, and reports whether there is more to do at once.
func (s *Speaker) Settle(now time.Time) (more bool) {
	more = s.neighbors.Drain(drainRows)
	s.dueSessions.Serve(exportRows, func(x *session) int { return x.serve(now) })
	s.dueGroups.Serve(exportRows, func(g *group) int { return s.advance(now, g) })
	return more || s.dueSessions.Len() > 0 || s.dueGroups.Len() > 0
}

// Tick runs the timers that are due.
func (s *Speaker) Tick(now time.Time) { s.neighbors.Tick(now) }

// Deadline returns when Tick is next due; the zero time if never.
func (s *Speaker) Deadline() time.Time { return s.neighbors.Deadline() }

// AdjRIBIn yields a peer's routes before import policy. What that makes of them is the decision process's to say.
func (s *Speaker) AdjRIBIn(addr netip.Addr) iter.Seq2[netip.Prefix, wire.Attributes] {
	return func(yield func(netip.Prefix, wire.Attributes) bool) {
		for k, a := range s.routes.Of(addr) {
			if !yield(k.Prefix, a) {
				return
			}
		}
	}
}

// AdjRIBOut yields a peer's routes after export policy, as they have been sent or are about to be.
func (s *Speaker) AdjRIBOut(addr netip.Addr) iter.Seq2[netip.Prefix, wire.Attributes] {
	return func(yield func(netip.Prefix, wire.Attributes) bool) {
		x := s.sessionWith(addr)
		if x == nil || x.group == nil {
			return
		}
		for p, r := range x.group.rib.All() {
			if a := x.gets(r); !a.IsZero() && !yield(p, x.encoding.nextHops(wire.FamilyOf(p)).Fill(a)) {
				return
			}
		}
	}
}

// Exports yields, by address, what export policy makes of a prefix for each peer that has a session.
func (s *Speaker) Exports(prefix netip.Prefix) iter.Seq2[netip.Addr, route.Export] {
	return func(yield func(netip.Addr, route.Export) bool) {
		advert := s.adverts.value(s.adverts.find(prefix))
		for _, p := range s.sortedPeers() {
			if p.session == nil {
				continue
			}
			x, ours := s.config.Policy.Exporter(p.Address, p.Settings), p.session.encoding.nextHops(wire.FamilyOf(prefix))
			if !yield(p.Address, x.ExportTo(prefix, &advert, p.Address, p.ASN, ours)) {
				return
			}
		}
	}
}
