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
// The package is the public face of internal/bgp/locrib, internal/bgp/route and internal/bgp/border. It does no I/O.
package decision

import (
	"iter"
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/join"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/route"
)

// An Engine is the BGP half of a router's decision process. It takes every next hop to resolve.
type Engine struct {
	// Island takes HLP's routes and records.
	Island *join.Join
	// Invalid says which origins the RPKI refutes. It may be nil. When its answers change, call Revisit.
	Invalid func(p netip.Prefix, origin hlp.ASN) bool
	// OnReject hears of a route that an honest neighbor does not send, and with no verdict when that is over. It may be nil.
	OnReject func(from netip.Addr, p netip.Prefix, a wire.Attributes, why hlpdecision.Verdict)

	border *border.Engine
}

// New returns an engine that knows no route.
func New(c hlpdecision.Config) *Engine {
	b := border.New(c)
	return &Engine{Island: b.Island, border: b}
}

// hooked returns the engine within, with the exported fields as they are now.
func (e *Engine) hooked() *border.Engine {
	e.border.Island = e.Island
	e.border.BGP.Invalid, e.border.BGP.OnOffense = e.Invalid, nil
	if e.OnReject != nil {
		e.border.BGP.OnOffense = e.reject
	}
	return e.border
}

func (e *Engine) reject(from netip.Addr, p netip.Prefix, a wire.Attributes, flaw route.Flaw) {
	e.OnReject(from, p, a, border.VerdictOn(flaw))
}

// Configure changes the policy, but for its AS number.
func (e *Engine) Configure(c hlpdecision.Config) { e.hooked().Configure(c) }

// Revisit has the routes for some prefixes judged again.
func (e *Engine) Revisit(concerned func(netip.Prefix) bool) {
	for _, p := range e.Heard() {
		if concerned(p) {
			e.border.BGP.Touch(p)
		}
	}
}

// Degrade notes the neighbors whose routes give way to others of their class.
func (e *Engine) Degrade(neighbors map[netip.Addr]bool) { e.border.BGP.Degrade(neighbors) }

// Keep takes over the choice that a prefix had before a restart, once its routes are heard.
// An algorithm that keeps the route in use then moves no traffic. The next Settle reports on the prefix.
func (e *Engine) Keep(p netip.Prefix, choice Choice) { e.border.BGP.Keep(p, route.Choice(choice)) }

// SetNeighbor notes that a session is up, or has changed. The zero Adjacency says that it is down.
func (e *Engine) SetNeighbor(addr netip.Addr, adj hlp.Adjacency) {
	settings := route.Settings{ASN: adj.ASN, Relation: adj.Relation, Indirect: adj.Indirect, Sibling: adj.Sibling, Stub: adj.Stub, Backup: adj.Backup}
	e.border.SetPeer(addr, route.Peer{Settings: settings, Cost: adj.Cost, Interface: adj.Interface})
}

// Hear notes a neighbor's route; the zero Attributes withdraw it. It counts only while the session is
// up, and may arrive before it is.
func (e *Engine) Hear(from netip.Addr, p netip.Prefix, a wire.Attributes) {
	e.hooked().BGP.Update(from, p, 0, a)
}

// Heard yields the neighbor and the prefix of each route in the Adj-RIB-In. The current one may be withdrawn meanwhile.
func (e *Engine) Heard() iter.Seq2[netip.Addr, netip.Prefix] {
	return func(yield func(netip.Addr, netip.Prefix) bool) {
		for k := range e.border.BGP.Keys() {
			if !yield(k.From, k.Prefix) {
				return
			}
		}
	}
}

// Flush forgets all the routes of one neighbor.
func (e *Engine) Flush(from netip.Addr) { e.hooked().BGP.Flush(from) }

// SetPrefixes notes what an AS originates in HLP, which may be our own.
func (e *Engine) SetPrefixes(origin hlp.ASN, prefixes hlp.Prefixes) {
	e.hooked().SetPrefixes(origin, prefixes)
}

// Settle yields, for each prefix that may have changed, the best BGP route and what is to be advertised.
// Either may be zero. It stops after about limit prefixes, and reports whether more remain.
func (e *Engine) Settle(limit int, yield func(netip.Prefix, Choice, Advert)) (more bool) {
	return e.hooked().Settle(limit, func(p netip.Prefix, choice route.Choice, advert Advert) { yield(p, Choice(choice), advert) })
}

// Decide returns what Settle would yield for one prefix.
func (e *Engine) Decide(p netip.Prefix) (Choice, Advert) {
	choice, advert := e.hooked().Decide(p)
	return Choice(choice), advert
}

// Explain accounts for the prefixes that cover an address and for which a neighbor has sent a route,
// from the longest to the first that has a usable one.
func (e *Engine) Explain(addr netip.Addr) []Explanation { return e.hooked().Explain(addr) }

// LeadsOutside reports whether a session is up that brings routes from beyond our own cone.
func (e *Engine) LeadsOutside() bool { return e.border.LeadsOutside() }
