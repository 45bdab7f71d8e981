package churn

import (
	"hlpr/hlp"
	"hlpr/lab/topology"
)

// A protocol is BGP, or HLP with some settings. BGP is like HLP under Cone without hiding, except that
// any change of path is news, and that providers hear of routes rather than of links.
type protocol struct {
	bgp       bool
	scope     hlp.Scope
	threshold hlp.Threshold
}

// An advert is what a class of neighbor believes of an AS's route.
type advert struct {
	cost     hlp.Cost
	crossing topology.Edge // the peering link on the route, which is all that an FPV's path tells
	moved    bool          // under BGP: the AS path is not what it was
}

var noAdvert = advert{hlp.Infinite, noLink, false}

func (p protocol) hides(told, next advert) bool {
	reachable := told.cost != hlp.Infinite && next.cost != hlp.Infinite
	return p.threshold > 0 && reachable && hlp.Threshold(max(told.cost, next.cost)-min(told.cost, next.cost)) <= p.threshold
}

// A route is an advert, as its receiver would use it.
type route struct {
	advert
	via  node
	link topology.Edge
}

var noRoute = route{noAdvert, nobody, noLink}

// A state is what one AS knows and says of the destination.
type state struct {
	customer, peer, best route

	suggested     hlp.Cost // what link state suggests for this AS
	suggestedLink topology.Edge

	toPeers, toCustomers advert
	corrected            bool // its customers have an FPV
	peerInDoubt          bool
}

// A tree holds the routes of all transit ASes to one destination. Stubs pass no route on, so they only
// count as listeners; that leaves a sixth of the Internet to compute.
type tree struct {
	*model
	protocol
	dest             node
	customers, peers [][]arc // those that are transit ASes, or the destination
	states           []state

	// While a link is down:
	failed       topology.Edge
	upward, down bitset // who has to reconsider its customer route, and its best route
	saved        []savedState
	isSaved      bitset
	tally        *tally
}

type savedState struct {
	node
	state
}

func newTree(m *model) *tree {
	t := &tree{model: m, dest: nobody, failed: noLink, states: make([]state, len(m.asn))}
	t.upward, t.down, t.isSaved = newBitset(m.transit), newBitset(m.transit), newBitset(m.transit)
	for v := range m.asn {
		t.customers, t.peers = append(t.customers, m.transitOnly(m.customers[v])), append(t.peers, m.transitOnly(m.peers[v]))
	}
	return t
}

// extend returns the route through an arc, whose far end advertises a.
func extend(a advert, through arc) route {
	a.cost = a.cost.Plus(through.cost)
	return route{a, through.to, through.link}
}

// beats is the selection order within a class: cost, peering hops, the neighbor's AS number.
func (m *model) beats(r, other *route) bool {
	switch {
	case r.cost != other.cost || r.cost == hlp.Infinite:
		return r.cost < other.cost
	case (r.crossing == noLink) != (other.crossing == noLink):
		return r.crossing == noLink
	}
	return m.asn[r.via] < m.asn[other.via]
}

// aim works out the customer and peer routes to a destination, which no protocol or threshold changes.
func (t *tree) aim(dest node) {
	t.attach(t.dest, false)
	t.attach(dest, true)
	t.dest = dest
	for v := range t.transit {
		s := &t.states[v]
		s.customer, s.peer, s.toPeers = noRoute, noRoute, noAdvert
	}
	t.states[dest].customer = route{advert{crossing: noLink}, nobody, noLink}

	offer := func(v node) {
		s := &t.states[v]
		s.toPeers = s.customer.advert
		for _, p := range t.providers[v] {
			if r := extend(s.toPeers, arc{v, p.link, p.cost}); t.beats(&r, &t.states[p.to].customer) {
				t.states[p.to].customer = r
				t.upward.add(p.to)
			}
		}
		for _, p := range t.peers[v] {
			if r := across(s.toPeers, arc{v, p.link, p.cost}); t.beats(&r, &t.states[p.to].peer) {
				t.states[p.to].peer = r
			}
		}
	}
	offer(dest)
	t.upward.drainDown(offer)
}

func across(a advert, through arc) route {
	a.crossing = through.link
	return extend(a, through)
}

// attach makes a stub known to its neighbors while it is the destination, or takes it away again.
func (t *tree) attach(stub node, attached bool) {
	if stub < t.transit {
		return
	}
	edit := func(lists [][]arc, arcs []arc) {
		for _, a := range t.transitOnly(arcs) {
			if list := lists[a.to]; attached {
				lists[a.to] = append(list, arc{stub, a.link, a.cost})
			} else {
				lists[a.to] = list[:len(list)-1]
			}
		}
	}
	edit(t.customers, t.providers[stub])
	edit(t.peers, t.model.peers[stub])
}

// start gives every AS its best route as a fresh start under p would.
func (t *tree) start(p protocol) {
	t.protocol = p
	for v := range t.transit {
		t.states[v].corrected = false
		t.decide(v)
	}
}

// decide selects an AS's route from what its neighbors tell it, and settles what its customers believe.
// It reports whether they are sent an update.
func (t *tree) decide(v node) (sent bool) {
	s := &t.states[v]
	best, suggested, suggestedLink := s.customer, s.customer.cost, s.customer.link
	if best.cost == hlp.Infinite {
		best = s.peer
		for _, p := range t.providers[v] {
			if p.link == t.failed {
				continue
			}
			above := &t.states[p.to]
			if r := extend(above.toCustomers, p); t.beats(&r, &best) {
				best = r
			}
			if cost := above.suggested.Plus(p.cost); cost < suggested {
				suggested, suggestedLink = cost, p.link
			}
		}
	}
	if t.scope == hlp.Cone {
		suggested, suggestedLink = hlp.Infinite, noLink
	}
	t.noteMove(&best, s.best.link)
	s.best, s.suggested, s.suggestedLink = best, suggested, suggestedLink

	assumed := advert{suggested, noLink, false}
	if !s.corrected {
		s.toCustomers = assumed
	}
	if t.hides(s.toCustomers, best.advert) {
		return false
	}
	corrected := best.advert != assumed
	sent = corrected != s.corrected || best.advert != s.toCustomers
	s.toCustomers, s.corrected = best.advert, corrected
	return sent
}

func (t *tree) noteMove(r *route, oldLink topology.Edge) {
	r.moved = t.bgp && t.failed != noLink && r.cost != hlp.Infinite && (r.moved || r.link != oldLink)
}

// trueCost follows next hops from an AS, and adds up the links.
func (t *tree) trueCost(v node) (cost hlp.Cost) {
	for ; v != t.dest; v = t.states[v].best.via {
		cost = cost.Plus(t.Links[t.states[v].best.link].Cost)
	}
	return cost
}
