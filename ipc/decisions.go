package ipc

import (
	"math"
	"net/netip"
	"reflect"
	"slices"
	"time"

	bgpdecision "hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/policy"
)

const (
	// warmUp is ample for the sessions of a router that has just started to come up.
	warmUp = 30 * time.Second
	// prefixesPerTurn bounds how long other news can wait behind a full table.
	prefixesPerTurn = 8192
)

// A Decider serves the decision interface from the two engines.
type Decider struct {
	// These are for whoever wants to know when a route moves, and why.
	Adjacencies *Replica[hlp.Session, hlp.Adjacency]
	Offers      *Replica[hlp.ASN, hlp.Reach]
	Cycles      *Replica[hlp.ASN, hlp.Path]
	FPVs        *Replica[SessionDestination, hlp.FPV]
	OnRoute     func(dest hlp.ASN, old, now *hlp.Route)

	node  *Node
	hlp   *decision.Engine
	bgp   *bgpdecision.Engine
	limit int

	config         decision.Config  // as it was given
	rankings       []policy.Ranking // those of its rankings that the engines have
	warned         map[hlp.ASN]bool // the neighbors whose rankings are not used
	linksChanged   bool
	bgpAdjacencies *Replica[netip.Addr, hlp.Adjacency]
	degraded       *DegradedFeed
	origins        origins

	// HLP's routes are broken down into prefixes only once there is a BGP neighbor to tell.
	bordering bool
	records   *Replica[hlp.ASN, hlp.FloodedRecord]

	routes    *Table[hlp.ASN, hlp.Choice]
	detours   *Table[hlp.OriginPrefix, hlp.Choice]
	dampings  *Table[hlp.ASN, decision.Damping]
	told      *Table[RecipientDestination, hlp.FPV]
	bgpRoutes *Table[netip.Prefix, bgpdecision.Choice]
	ingress   *Table[int, hlp.ASN]
	adverts   *Table[netip.Prefix, bgpdecision.Advert]
}

// NewDecider follows all that the engines work from, and offers what they make of it. They take over what
// the neighbors were last told, so that a new process sends them nothing needless.
func NewDecider(n *Node, c decision.Config) *Decider {
	d := &Decider{
		node: n, hlp: decision.New(c), bgp: bgpdecision.New(c), limit: math.MaxInt, // what we publish first must be whole
		routes: Own(n, Routes), detours: Own(n, Detours), dampings: Own(n, Dampings), told: Own(n, FPVs),
		bgpRoutes: Own(n, BGPRoutes), adverts: Own(n, Adverts), ingress: Own(n, Ingress),
		config: c, rankings: c.Policy.Rankings, degraded: NewDegradedFeed(n), origins: origins{invalid: map[hlp.ASN]hlp.Prefixes{}},
	}
	d.followHLP()
	d.Adjacencies.Also(func(Change[hlp.Session, hlp.Adjacency]) { d.linksChanged = true })
	d.bgpAdjacencies = Follow(n, BGPAdjacencies, func(c Change[netip.Addr, hlp.Adjacency]) {
		d.linksChanged = true
		d.bgp.SetNeighbor(c.Key, c.New)
		d.hlp.SetBorder(d.bgp.LeadsOutside())
	})
	followInto(n, HeardRoutes, func(k NeighborPrefix, a wire.Attributes) { d.bgp.Hear(k.Neighbor, k.Prefix, a) }, func(yield func(NeighborPrefix) bool) {
		for from, p := range d.bgp.Heard() {
			if !yield(NeighborPrefix{from, p}) {
				return
			}
		}
	})
	d.border(c)
	d.keepCurrent(true)
	d.configureOrigins(true)
	d.bgp.OnReject = d.rejectBGP

	d.hlp.WarmingUp = true
	time.AfterFunc(warmUp, func() { n.Post(func() { d.hlp.WarmingUp = false }) })
	Recall(n, ToldFPVs, func(k RecipientDestination, fpv hlp.FPV) {
		d.hlp.WarmingUp = false // this is a restart
		d.hlp.Adopt(k.Recipient, k.Destination, fpv)
		d.told.Set(k, fpv)
	})
	Handle(n, Explain, func(dest hlp.ASN) (decision.Explanation, error) {
		return d.hlp.Explain(hlp.OriginPrefix{Origin: dest}), nil
	})
	Handle(n, ExplainPrefix, func(p hlp.OriginPrefix) (decision.Explanation, error) { return d.hlp.Explain(p), nil })
	Handle(n, ExplainBGP, func(addr netip.Addr) ([]bgpdecision.Explanation, error) { return d.bgp.Explain(addr), nil })
	return d
}

func (d *Decider) followHLP() {
	n, engine := d.node, d.hlp
	d.Adjacencies = Follow(n, Adjacencies, func(c Change[hlp.Session, hlp.Adjacency]) { engine.SetNeighbor(c.Key, c.New) })
	d.Offers = Follow(n, Offers, func(c Change[hlp.ASN, hlp.Reach]) { engine.SetReach(c.Key, c.New) })
	d.Cycles = Follow(n, Cycles, func(c Change[hlp.ASN, hlp.Path]) { engine.Suspend(c.Key, c.Present) })
	d.FPVs = Follow(n, HeardFPVs, func(c Change[SessionDestination, hlp.FPV]) {
		if c.Present {
			engine.Hear(c.Key.Session, c.Key.Destination, c.New)
		} else {
			engine.Forget(c.Key.Session, c.Key.Destination)
			n.Acquit(hlp.Claim{Kind: hlp.RouteClaim, Neighbor: c.Key.Address(), AS: c.Key.Destination})
		}
	})
	d.records = Follow(n, Records, func(c Change[hlp.ASN, hlp.FloodedRecord]) {
		d.validateRecord(c.Key, c.New.Prefixes)
		if engine.SetStatement(c.Key, c.New.Statement); d.bordering {
			d.bgp.SetPrefixes(c.Key, c.New.Prefixes)
		}
	})
	Follow(n, Group, func(c Change[None, hlp.Group]) { engine.SetGroup(c.New) })
	Follow(n, MatesFPVs, func(c Change[RecipientDestination, hlp.FPV]) {
		if engine.ForgetMate(c.Key.Recipient, c.Key.Destination); c.Present {
			engine.HearMate(c.Key.Recipient, c.Key.Destination, c.New)
		}
	})
}

// Configure changes the policy.
func (d *Decider) Configure(c decision.Config) {
	d.config = c
	d.configureEngines(d.rankingsInForce())
	d.border(c)
	d.keepCurrent(false)
	d.configureOrigins(false)
}

func (d *Decider) configureEngines(rankings []policy.Ranking) {
	c := d.config
	c.Policy.Rankings, d.rankings = rankings, rankings
	d.hlp.Configure(c)
	d.bgp.Configure(c)
}

func (d *Decider) border(c decision.Config) {
	if d.bordering || !slices.ContainsFunc(c.Neighbors, func(n decision.Neighbor) bool { return n.BGP }) {
		return
	}
	d.bordering = true
	for origin, record := range d.records.All() {
		d.bgp.SetPrefixes(origin, record.Prefixes)
	}
	for dest, choice := range d.routes.All() {
		d.bgp.Island.SetRoute(dest, choice)
	}
	for p, choice := range d.detours.All() {
		d.bgp.Island.SetDetour(p, choice, true)
	}
}

// Settle works off the inputs. Call it at each turn of the node's loop.
func (d *Decider) Settle(now time.Time) {
	if d.limit == math.MaxInt {
		d.restoreCurrent()
	}
	if d.linksChanged && len(d.config.Policy.Rankings) > 0 {
		if rankings := d.rankingsInForce(); !reflect.DeepEqual(rankings, d.rankings) {
			d.configureEngines(rankings)
		}
	}
	d.linksChanged = false
	if neighbors, changed := d.degraded.Poll(now, d.config.Probed); changed {
		d.hlp.Degrade(neighbors)
		d.bgp.Degrade(neighbors)
	}
	d.revalidate(now)
	d.hlp.Settle(now, hlpOutput{d})
	more := d.bgp.Settle(d.limit, func(p netip.Prefix, choice bgpdecision.Choice, advert bgpdecision.Advert) {
		d.bgpRoutes.Put(p, choice)
		d.adverts.Put(p, advert)
	})
	if d.limit = prefixesPerTurn; more {
		d.node.Wake()
	}
}
