// Package border is where BGP meets HLP. For each prefix, BGP neighbors hear of the route that packets take,
// whichever protocol brought it, or of our own.
//
// It also lends BGP's selection the policy and the ranking algorithm that are configured for both protocols.
//
// The package imports locrib and route, and hlp with its engines. It does no I/O.
package border

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/join"
	"hlpr/internal/bgp/locrib"
	"hlpr/internal/bgp/route"
)

// An Engine is the BGP half of a router's decision process.
type Engine struct {
	// BGP takes the peers' paths. Their sessions go to [Engine.SetPeer].
	BGP *locrib.RIB
	// Island takes HLP's routes.
	Island *join.Join

	settings
	own      map[netip.Prefix]bool
	upstream map[netip.Addr]bool // the sessions that bring routes from beyond our cone
	unlisted map[netip.Addr]route.Settings

	built struct { // the last advert of an HLP route, which the origin's other prefixes share
		origin hlp.ASN
		choice hlp.Choice
		route.Advert
	}
}

// New returns an engine that knows no route.
func New(c decision.Config) *Engine {
	e := &Engine{
		BGP: locrib.New(locrib.Config{}), Island: join.New(),
		upstream: map[netip.Addr]bool{}, unlisted: map[netip.Addr]route.Settings{},
	}
	e.Configure(c)
	return e
}

// SetPeer notes that a session is up, or has changed. The zero Peer says that it is down.
func (e *Engine) SetPeer(addr netip.Addr, peer route.Peer) {
	e.BGP.SetPeer(addr, peer)
	delete(e.upstream, addr)
	delete(e.unlisted, addr)
	if !peer.Up() {
		return
	}
	if peer.Relation != hlp.Customer {
		e.upstream[addr] = true
	}
	if peer.RouterID.IsValid() && !peer.Listed {
		e.unlisted[addr] = peer.Settings
		e.advertiseTransit(e.transit || e.policy.Exporter(addr, peer.Settings).GetsTransit())
	}
}

// LeadsOutside reports whether a session is up that brings routes from beyond our own cone.
func (e *Engine) LeadsOutside() bool { return len(e.upstream) > 0 }

// SetPrefixes notes what an AS originates in HLP, which may be our own.
func (e *Engine) SetPrefixes(origin hlp.ASN, prefixes hlp.Prefixes) {
	if origin != e.policy.Self {
		e.Island.SetPrefixes(origin, prefixes)
		return
	}
	before := e.own
	e.own = prefixes.Set()
	for p := range before {
		if !e.own[p] {
			e.BGP.Touch(p)
		}
	}
	for p := range prefixes.All() {
		if !before[p] {
			e.BGP.Touch(p)
		}
	}
}

// Settle yields, for each prefix that may have changed, the best BGP route and what is to be advertised. Either
// may be zero. It stops after about limit prefixes of each protocol, and reports whether more remain.
func (e *Engine) Settle(limit int, yield func(netip.Prefix, route.Choice, route.Advert)) (more bool) {
	decide := func(p netip.Prefix) {
		choice, advert := e.Decide(p)
		yield(p, choice, advert)
	}
	more = e.BGP.Drain(limit, decide)
	for p := range e.Island.Stale(limit) {
		decide(p)
	}
	return more || e.Island.HasStale()
}

// Decide returns what Settle would yield for one prefix.
func (e *Engine) Decide(p netip.Prefix) (route.Choice, route.Advert) {
	choice, advert := e.BGP.Select(p)
	if e.own[p] {
		return choice, e.policy.Originated()
	}
	if origin, island := e.Island.Best(p, anyRoute); origin != 0 && !Beats(&choice, &island.Route) {
		advert = e.islandAdvert(origin, &island)
	}
	if !e.transit && route.IsTransit(&advert) {
		advert = route.Advert{} // nobody could get it
	}
	return choice, advert
}

func anyRoute(*hlp.Choice) bool { return true }

// Beats reports whether a BGP route wins over an HLP route for the same prefix. A customer route wins
// whatever its protocol, and then HLP does; but a last resort is still that. An HLP customer route never
// loses, since link state has promised it to our providers.
func Beats(c *route.Choice, r *hlp.Route) bool {
	return c.Exists() && r.Tag.Kind() != hlp.Customer && (c.Customer && !c.LastResort || r.BackupLevel > 0 && (c.Customer || !c.LastResort))
}
