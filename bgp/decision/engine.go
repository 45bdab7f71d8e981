// Package decision selects a BGP route for each prefix, and decides what BGP neighbors are told.
//
// It works under the policy and the ranking algorithm of HLP's decision engine, and takes that engine's
// routes as an input. That makes a router the border of an HLP island: for each prefix, BGP neighbors
// hear of the route that packets take, whichever protocol brought it.
//
// The engine publishes one [Advert] for a prefix, however many neighbors there are. An [Exporter] turns
// that into what one neighbor gets.
//
// The input methods only take notes; [Engine.Settle] reworks the prefixes that they touched.
// The package imports wire, and hlp with its engines. It does no I/O.
package decision

import (
	"iter"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/join"
	"hlpr/hlp/policy"
	"hlpr/internal/flat"
	"hlpr/internal/pick"
)

// An Engine is the BGP half of a router's decision process.
type Engine struct {
	// Island takes HLP's routes and records. It also keeps the list of prefixes to rework.
	Island *join.Join
	// Invalid says which origins the RPKI refutes. It may be nil. When its answers change, call Revisit.
	Invalid func(p netip.Prefix, origin hlp.ASN) bool
	// OnReject hears of a route that an honest neighbor does not send, and with no verdict when that is over. It may be nil.
	OnReject func(from netip.Addr, p netip.Prefix, a wire.Attributes, why hlpdecision.Verdict)

	config                    hlpdecision.Config
	wantsAll, importsPrefixes bool
	ranked                    []rankedNeighbor
	own                       map[netip.Prefix]bool

	neighbors  flat.Slab[netip.Addr, neighbor]
	byPrefix   flat.Index[netip.Prefix, flat.List]
	heard      flat.Lists[heardRoute]
	attributes flat.Pool[wire.Attributes]

	work   lineup
	picker pick.Picker
	built  struct { // the last advert of an HLP route, which the origin's other prefixes share
		origin hlp.ASN
		choice hlp.Choice
		Advert
	}
}

type neighbor struct {
	hlp.Adjacency // zero while the session is down
	config        hlpdecision.Neighbor
	routes        int
	last          imported // neighboring prefixes often share their attributes
}

// A rankedNeighbor is a neighbor AS with a ranking of its own. Its exporter only tells which routes it may have.
type rankedNeighbor struct {
	policy.Ranking
	exporter Exporter
}

// A use is the part that a route has had so far.
type use uint8

const (
	current  use = 1 << iota // it stays among equals, and traffic returns to it once it is not degraded
	carrying                 // packets take it
)

type heardRoute struct {
	attributes flat.Ref
	from       uint16
	use        use
	offense    uint8 // as last reported; an index into offenses
}

// New returns an engine that knows no route.
func New(c hlpdecision.Config) *Engine {
	e := &Engine{Island: join.New(), byPrefix: flat.NewIndex[netip.Prefix, flat.List]()}
	e.picker.InUse = e.work.carries
	e.Configure(c)
	return e
}

// Configure changes the policy, but for its AS number.
func (e *Engine) Configure(c hlpdecision.Config) {
	e.picker.Algorithm = c.Ranker()
	e.Island.Configure(c.Policy.Decision)
	e.config, e.importsPrefixes, e.wantsAll = c, c.Policy.Import.NamePrefixes(), passesAny(c.Policy)
	for _, n := range c.Neighbors {
		if n.BGP {
			state := e.neighbors.At(e.neighbors.Ensure(n.Address))
			state.config, state.last = n, imported{}
		}
		e.wantsAll = e.wantsAll || n.Sibling || n.BGP && (n.Relation == hlp.Customer || n.Relation == hlp.Internal || n.Indirect)
	}
	e.ranked = nil
	for _, ranking := range c.Policy.Rankings {
		if at := slices.IndexFunc(c.Neighbors, func(n hlpdecision.Neighbor) bool { return n.ASN == ranking.For }); at >= 0 {
			hops := NextHops{Global: netip.IPv6Unspecified()}
			x := Exporter{Self: c.Self, Policy: c.Policy, To: c.Neighbors[at], NextHop4: hops, NextHop6: hops}
			e.ranked = append(e.ranked, rankedNeighbor{ranking, x})
		}
	}
	e.Revisit(anyPrefix)
	e.Island.TouchIf(anyRoute)
	e.built.origin = 0
}

// Revisit has the routes for some prefixes judged again.
func (e *Engine) Revisit(concerned func(netip.Prefix) bool) {
	for p := range e.byPrefix.All() {
		if concerned(p) {
			e.Island.Touch(p)
		}
	}
}

func anyPrefix(netip.Prefix) bool { return true }

// Degrade notes the neighbors whose routes give way to others of their class.
func (e *Engine) Degrade(neighbors map[netip.Addr]bool) {
	if e.picker.Degrade(neighbors) {
		e.Revisit(anyPrefix)
	}
}

// Keep takes over the choice that a prefix had before a restart, once its routes are heard.
// An algorithm that keeps the route in use then moves no traffic. The next Settle reports on the prefix.
func (e *Engine) Keep(p netip.Prefix, choice Choice) {
	list, _ := e.byPrefix.Get(p)
	for h := range e.heard.All(list) {
		if from := e.neighbors.Key(flat.Slot(h.from)); from == choice.Primary.Neighbor {
			h.use = current | carrying
		} else if choice.sharesWith(from) {
			h.use = carrying
		}
	}
	e.Island.Touch(p)
}

// SetNeighbor notes that a session is up, or has changed. The zero Adjacency says that it is down.
func (e *Engine) SetNeighbor(addr netip.Addr, adj hlp.Adjacency) {
	at := e.neighbors.Ensure(addr)
	n := e.neighbors.At(at)
	adj.NextHop4, adj.NextHop6, adj.Interface = netip.Addr{}, netip.Addr{}, 0 // they are the RIB's business
	if n.Adjacency == adj {
		return
	}
	if n.Adjacency, n.last = adj, (imported{}); n.routes == 0 {
		return
	}
	for p, list := range e.byPrefix.All() {
		if e.heardFrom(list, at) != nil {
			e.Island.Touch(p)
		}
	}
}

func (e *Engine) heardFrom(list flat.List, n flat.Slot) *heardRoute {
	return e.heard.Find(list, func(h *heardRoute) bool { return flat.Slot(h.from) == n })
}

// Hear notes a neighbor's route; the zero Attributes withdraw it. It counts only while the session is
// up, and may arrive before it is.
func (e *Engine) Hear(from netip.Addr, p netip.Prefix, a wire.Attributes) {
	n := e.neighbors.Ensure(from)
	before, _ := e.byPrefix.Get(p)
	list := before
	switch h := e.heardFrom(list, n); {
	case h == nil && a.IsZero():
		return
	case h == nil:
		e.heard.Push(&list, heardRoute{attributes: e.attributes.Acquire(a), from: uint16(n)})
		e.neighbors.At(n).routes++
	case a.IsZero():
		e.report(h, p, "")
		gone, _ := e.heard.Delete(&list, func(other *heardRoute) bool { return other == h })
		e.attributes.Release(gone.attributes)
		e.neighbors.At(n).routes--
	case !e.attributes.Replace(&h.attributes, a):
		return
	}
	if list == 0 {
		e.byPrefix.Delete(p)
	} else if list != before {
		e.byPrefix.Set(p, list)
	}
	e.Island.Touch(p)
}

// Heard yields the neighbor and the prefix of each route. The current one may be withdrawn meanwhile.
func (e *Engine) Heard() iter.Seq2[netip.Addr, netip.Prefix] {
	return func(yield func(netip.Addr, netip.Prefix) bool) {
		for p, list := range e.byPrefix.All() {
			for h := range e.heard.All(list) {
				if !yield(e.neighbors.Key(flat.Slot(h.from)), p) {
					return
				}
			}
		}
	}
}

// Flush forgets all the routes of one neighbor.
func (e *Engine) Flush(from netip.Addr) {
	for p := range e.byPrefix.All() {
		e.Hear(from, p, wire.Attributes{})
	}
}

// SetPrefixes notes what an AS originates in HLP, which may be our own.
func (e *Engine) SetPrefixes(origin hlp.ASN, prefixes hlp.Prefixes) {
	if origin != e.config.Self {
		e.Island.SetPrefixes(origin, prefixes)
		return
	}
	for p := range e.own {
		e.Island.Touch(p)
	}
	e.own = map[netip.Prefix]bool{}
	for p := range prefixes.All() {
		e.own[p] = true
		e.Island.Touch(p)
	}
}

// Settle yields, for each prefix that may have changed, the best BGP route and what is to be advertised.
// Either may be zero. It stops after about limit prefixes, and reports whether more remain.
func (e *Engine) Settle(limit int, yield func(netip.Prefix, Choice, Advert)) (more bool) {
	for p := range e.Island.Stale(limit) {
		choice, advert := e.Decide(p)
		yield(p, choice, advert)
	}
	return e.Island.HasStale()
}

// Decide returns what Settle would yield for one prefix.
func (e *Engine) Decide(p netip.Prefix) (choice Choice, advert Advert) {
	l := e.gather(p, nil)
	if used := e.choose(l); used >= 0 {
		choice, advert = e.conclude(p, l, used)
	}
	switch origin, island := e.Island.Best(p, anyRoute); {
	case e.own[p]:
		return choice, ownAdvert
	case origin != 0 && !choice.Beats(&island.Route):
		advert = e.islandAdvert(origin, &island)
	}
	if advert.Kind != hlp.Customer && !e.wantsAll {
		advert = Advert{} // nobody could get it
	}
	return choice, advert
}

func anyRoute(*hlp.Choice) bool { return true }

// LeadsOutside reports whether a session is up that brings routes from beyond our own cone.
func (e *Engine) LeadsOutside() bool {
	for _, n := range e.neighbors.All() {
		if slices.Contains([]hlp.Relation{hlp.Peer, hlp.Provider, hlp.Internal}, n.Relation) {
			return true
		}
	}
	return false
}
