package decision

import (
	"net/netip"
	"reflect"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/policy"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/route"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

// A turn is bounded by time, since policy can make a route cost any amount.
const (
	longestTurn   = 4 * time.Millisecond
	routesPerStep = 512
)

// A Decider serves the decision interface from the two engines.
type Decider struct {
	// These are for whoever wants to know when a route moves, and why.
	Adjacencies *bus.Replica[hlp.Session, hlp.Adjacency]
	Offers      *bus.Replica[hlp.ASN, hlp.Reach]
	Cycles      *bus.Replica[hlp.ASN, hlp.Path]
	FPVs        *bus.Replica[schema.SessionDestination, hlp.FPV]
	OnRoute     func(dest hlp.ASN, old, now *hlp.Route)

	node   *proc.Node
	config decision.Config // as it was given
	hlp    *decision.Engine
	border *border.Engine

	peers    *bus.Replica[netip.Addr, route.Peer]
	records  *bus.Replica[hlp.ASN, hlp.FloodedRecord]
	degraded *proc.DegradedFeed
	nextHops nextHops
	origins  origins

	rankings     []policy.Ranking // those of the configuration that the engines have
	warned       map[hlp.ASN]bool // the neighbors whose rankings are not used
	linksChanged bool

	restored  bool // the engines have been told of the routes in use
	hlpBusy   bool // HLP's engine has work left
	bordering bool // HLP's routes are broken down into prefixes only once there is a BGP neighbor to tell

	routes    *bus.Table[hlp.ASN, hlp.Choice]
	detours   *bus.Table[hlp.OriginPrefix, hlp.Choice]
	dampings  *bus.Table[hlp.ASN, decision.Damping]
	told      *bus.Table[schema.RecipientDestination, hlp.FPV]
	bgpRoutes *bus.Table[netip.Prefix, route.Choice]
	adverts   *bus.Table[netip.Prefix, route.Advert]
	ingress   *bus.Table[int, hlp.ASN]
}

// NewDecider follows all that the engines work from, and offers what they make of it. They take over what
// the neighbors were last told, so that a new process sends them nothing needless.
func NewDecider(n *proc.Node, c decision.Config) *Decider {
	d := &Decider{
		node: n, config: c, hlp: decision.New(c), border: border.New(c),
		rankings: c.Policy.Rankings, degraded: proc.NewDegradedFeed(n), origins: origins{invalid: map[hlp.ASN]hlp.Prefixes{}},
		routes: bus.Own(n, schema.Routes), detours: bus.Own(n, schema.Detours), dampings: bus.Own(n, schema.Dampings), told: bus.Own(n, schema.FPVs),
		bgpRoutes: bus.Own(n, schema.BGPRoutes), adverts: bus.Own(n, schema.Adverts), ingress: bus.Own(n, schema.Ingress),
	}
	d.serveHLP()
	d.serveBGP()
	d.followConfig(true)
	return d
}

// Configure changes the policy.
func (d *Decider) Configure(c decision.Config) {
	d.config = c
	d.configureEngines(d.rankingsInForce())
	d.followConfig(false)
}

func (d *Decider) configureEngines(rankings []policy.Ranking) {
	c := d.config
	c.Policy.Rankings, d.rankings = rankings, rankings
	d.hlp.Configure(c)
	d.border.Configure(c)
}

// followConfig starts the inputs and journals that only some configurations need.
func (d *Decider) followConfig(starting bool) {
	for _, n := range d.config.Neighbors {
		if n.BGP {
			d.prepareFor(new(border.SettingsOf(&n)), starting)
		}
	}
	d.keepCurrent(starting)
	d.configureOrigins(starting)
}

// Settle works off the inputs, for a few milliseconds at most. Call it at each turn of the node's loop.
// A process that has just started publishes nothing until it has been through them all.
func (d *Decider) Settle(now time.Time) {
	if !d.restored {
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
		d.border.BGP.Degrade(neighbors)
	}
	d.trackNextHops()
	d.revalidate(now)

	for start := time.Now(); d.step(now); {
		if time.Since(start) > longestTurn {
			bus.Withhold(d.node)
			bus.More(d.node)
			return
		}
	}
}

// step decides some routes of each protocol, and reports whether more remain.
func (d *Decider) step(now time.Time) (more bool) {
	d.hlpBusy = d.hlp.SettleSome(now, routesPerStep, hlpOutput{d})
	more = d.border.Settle(routesPerStep, func(p netip.Prefix, choice route.Choice, advert route.Advert) {
		d.bgpRoutes.Put(p, choice)
		d.adverts.Put(p, advert)
	})
	return more || d.hlpBusy
}

func (d *Decider) warn(text string, about hlp.ASN) {
	d.node.Log().Warn().Msg(text)
	d.node.Record(schema.Event{Kind: schema.RouteEvent, Text: text, ASes: hlp.PathOf(about)})
}
