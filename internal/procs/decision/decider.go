package decision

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
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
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
	Adjacencies *bus.Replica[hlp.Session, hlp.Adjacency]
	Offers      *bus.Replica[hlp.ASN, hlp.Reach]
	Cycles      *bus.Replica[hlp.ASN, hlp.Path]
	FPVs        *bus.Replica[schema.SessionDestination, hlp.FPV]
	OnRoute     func(dest hlp.ASN, old, now *hlp.Route)

	node  *proc.Node
	hlp   *decision.Engine
	bgp   *bgpdecision.Engine
	limit int

	config         decision.Config  // as it was given
	rankings       []policy.Ranking // those of its rankings that the engines have
	warned         map[hlp.ASN]bool // the neighbors whose rankings are not used
	linksChanged   bool
	bgpAdjacencies *bus.Replica[netip.Addr, hlp.Adjacency]
	degraded       *proc.DegradedFeed
	origins        origins

	// HLP's routes are broken down into prefixes only once there is a BGP neighbor to tell.
	bordering bool
	records   *bus.Replica[hlp.ASN, hlp.FloodedRecord]

	routes    *bus.Table[hlp.ASN, hlp.Choice]
	detours   *bus.Table[hlp.OriginPrefix, hlp.Choice]
	dampings  *bus.Table[hlp.ASN, decision.Damping]
	told      *bus.Table[schema.RecipientDestination, hlp.FPV]
	bgpRoutes *bus.Table[netip.Prefix, bgpdecision.Choice]
	ingress   *bus.Table[int, hlp.ASN]
	adverts   *bus.Table[netip.Prefix, bgpdecision.Advert]
}

// NewDecider follows all that the engines work from, and offers what they make of it. They take over what
// the neighbors were last told, so that a new process sends them nothing needless.
func NewDecider(n *proc.Node, c decision.Config) *Decider {
	d := &Decider{
		node: n, hlp: decision.New(c), bgp: bgpdecision.New(c), limit: math.MaxInt, // what we publish first must be whole
		routes: bus.Own(n, schema.Routes), detours: bus.Own(n, schema.Detours), dampings: bus.Own(n, schema.Dampings), told: bus.Own(n, schema.FPVs),
		bgpRoutes: bus.Own(n, schema.BGPRoutes), adverts: bus.Own(n, schema.Adverts), ingress: bus.Own(n, schema.Ingress),
		config: c, rankings: c.Policy.Rankings, degraded: proc.NewDegradedFeed(n), origins: origins{invalid: map[hlp.ASN]hlp.Prefixes{}},
	}
	d.followHLP()
	d.Adjacencies.Also(func(bus.Change[hlp.Session, hlp.Adjacency]) { d.linksChanged = true })
	d.bgpAdjacencies = bus.Follow(n, schema.BGPAdjacencies, func(c bus.Change[netip.Addr, hlp.Adjacency]) {
		d.linksChanged = true
		d.bgp.SetNeighbor(c.Key, c.New)
		d.hlp.SetBorder(d.bgp.LeadsOutside())
	})
	hear := func(k schema.NeighborPrefix, a wire.Attributes, _ bool) { d.bgp.Hear(k.Neighbor, k.Prefix, a) }
	bus.FollowInto(n, schema.HeardRoutes, hear, func(yield func(schema.NeighborPrefix) bool) {
		for from, p := range d.bgp.Heard() {
			if !yield(schema.NeighborPrefix{Neighbor: from, Prefix: p}) {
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
	bus.Recall(n, schema.ToldFPVs, func(k schema.RecipientDestination, fpv hlp.FPV) {
		d.hlp.WarmingUp = false // this is a restart
		d.hlp.Adopt(k.Recipient, k.Destination, fpv)
		d.told.Set(k, fpv)
	})
	bus.Handle(n, schema.Explain, func(dest hlp.ASN) (decision.Explanation, error) {
		return d.hlp.Explain(hlp.OriginPrefix{Origin: dest}), nil
	})
	bus.Handle(n, schema.ExplainPrefix, func(p hlp.OriginPrefix) (decision.Explanation, error) { return d.hlp.Explain(p), nil })
	bus.Handle(n, schema.ExplainBGP, func(addr netip.Addr) ([]bgpdecision.Explanation, error) { return d.bgp.Explain(addr), nil })
	return d
}

func (d *Decider) followHLP() {
	n, engine := d.node, d.hlp
	d.Adjacencies = bus.Follow(n, schema.Adjacencies, func(c bus.Change[hlp.Session, hlp.Adjacency]) { engine.SetNeighbor(c.Key, c.New) })
	d.Offers = bus.Follow(n, schema.Offers, func(c bus.Change[hlp.ASN, hlp.Reach]) { engine.SetReach(c.Key, c.New) })
	d.Cycles = bus.Follow(n, schema.Cycles, func(c bus.Change[hlp.ASN, hlp.Path]) { engine.Suspend(c.Key, c.Present) })
	d.FPVs = bus.Follow(n, schema.HeardFPVs, func(c bus.Change[schema.SessionDestination, hlp.FPV]) {
		if c.Present {
			engine.Hear(c.Key.Session, c.Key.Destination, c.New)
		} else {
			engine.Forget(c.Key.Session, c.Key.Destination)
			n.Acquit(hlp.Claim{Kind: hlp.RouteClaim, Neighbor: c.Key.Address(), AS: c.Key.Destination})
		}
	})
	d.records = bus.Follow(n, schema.Records, func(c bus.Change[hlp.ASN, hlp.FloodedRecord]) {
		d.validateRecord(c.Key, c.New.Prefixes)
		if engine.SetStatement(c.Key, c.New.Statement); d.bordering {
			d.bgp.SetPrefixes(c.Key, c.New.Prefixes)
		}
	})
	bus.Follow(n, schema.Group, func(c bus.Change[bus.None, hlp.Group]) { engine.SetGroup(c.New) })
	bus.Follow(n, schema.MatesFPVs, func(c bus.Change[schema.RecipientDestination, hlp.FPV]) {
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
