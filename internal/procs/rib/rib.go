// Package rib wires the routing information base to the bus.
package rib

import (
	"context"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/bgp/route"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/rib/island"
	"hlpr/internal/rib/nexthop"
)

const (
	// entriesPerTurn bounds how long news of a lost gateway can wait behind a full table.
	entriesPerTurn = 8192
	// firstEntriesPerTurn is for the first computation, which nothing can get ahead of.
	firstEntriesPerTurn = 16 * entriesPerTurn

	// forgetInterval is ample for fea to have the entries that no longer lead to a neighbor.
	forgetInterval = 30 * time.Second
)

type process struct {
	*rib.RIB
	node   *proc.Node
	config *configs.Config

	island    *island.Island
	neighbors neighbors
	sources   sources

	entries  *bus.Table[netip.Prefix, rib.Entry]
	tracked  rib.Outputs
	igp      bus.Copy
	vetting  bool // the decision process reads the table of next hops
	begun    bool
	forgetAt time.Time
}

// Run is the rib process.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, log zerolog.Logger) error {
	p := &process{RIB: rib.New(), node: node, entries: bus.Own(node, schema.Entries)}
	p.trackNextHops()
	p.followBGP()
	p.followHLP(config.Router.ASN)
	p.neighbors.follow(node, p.RIB)
	p.sources.follow(node, p.RIB, log)
	bus.Follow(node, schema.Ingress, nil).Relay(schema.RankedInterfaces)

	p.configure(config)
	proc.OnReload(node, nil, p.configure)
	bus.Handle(node, schema.Covering, func(addr netip.Addr) ([]island.Match, error) { return p.island.LookUp(addr), nil })
	bus.Handle(node, schema.UnresolvedStatics, func(bus.None) ([]netip.Prefix, error) { return p.UnresolvedStatics(), nil })
	return node.Run(ctx, p.settle)
}

// trackNextHops follows what fea sees, and publishes what that resolves. The decision process waits for the next hops,
// and we wait for it, so those are served first.
func (p *process) trackNextHops() {
	addresses := bus.Follow(p.node, schema.Addresses, func(c bus.Change[nexthop.Address, bus.None]) { p.SetAddress(c.Key, c.Present) })
	routes, ways := bus.Optional(bus.Follow(p.node, schema.IGPRoutes, nil)), rib.IGPWays{}
	setIGP := func(prefix netip.Prefix) {
		r, known := routes.Get(prefix)
		if !known {
			r = ways.Route(prefix)
		}
		p.SetIGP(prefix, r)
	}
	p.igp = routes
	routes.Also(func(c bus.Change[netip.Prefix, nexthop.Route]) { setIGP(c.Key) })
	released := bus.Follow(p.node, schema.IGPWays, func(c bus.Change[netip.Addr, rib.Way]) { ways.Set(c.Key, c.New, setIGP) })

	nextHops, lost := bus.Own(p.node, schema.NextHops), bus.Own(p.node, schema.LostGateways)
	p.tracked = rib.Outputs{NextHop: nextHops.Put, Way: bus.Own(p.node, schema.Ways).Put, Lost: func(g rib.Gateway, is bool) {
		if is {
			lost.Set(g, bus.None{})
		} else {
			lost.Delete(g)
		}
	}}
	bus.ServeEarly(nextHops, func(time.Time) bool {
		p.track()
		return addresses.Complete() && routes.Complete() && released.Complete()
	})
}

// track resolves the next hops. Until fea reports all of the IGP's routes, none is given up for want of one.
func (p *process) track() {
	partial := bus.Absent(p.igp)
	p.NextHops.SetVetted(p.vetting && !partial)
	p.Track(p.tracked)
	var row nexthop.Route
	if partial {
		row.Source = nexthop.IGP
	}
	p.tracked.NextHop(nexthop.Partial, row) // after the rows that make the table whole
}

func (p *process) followBGP() {
	bgp := p.AddBGP()
	bus.FollowInto(p.node, schema.BGPRoutes, func(prefix netip.Prefix, c route.Choice, _ bool) { bgp.Set(prefix, c) }, bgp.Prefixes)
	bus.Discover(p.node, func(name string) bool { return name == schema.Decision.Name }, func(i bus.Interface, alive bool) {
		if alive {
			p.vetting = i.Minor > 0
		}
	})
}

func (p *process) configure(c *configs.Config) {
	statics := map[netip.Prefix]netip.Addr{}
	for _, s := range c.Statics {
		statics[s.Prefix] = s.Via
	}
	p.config = c
	p.SetStatics(statics)
	p.SetOriginated(c.Router.Prefixes.All())
	p.island.Join.Configure(c.Policy.Decision)
	p.neighbors.configure(c)
}

func (p *process) settle(now time.Time) {
	// Without a session process, our neighbors give up on us after this time, so we do the same.
	died := p.neighbors.bgp.OrphanedAt()
	p.Distrust(rib.FromHLP, !died.IsZero() && now.Sub(died) > p.config.HLP.RestartTime)
	p.Distrust(rib.FromBGP, !died.IsZero() && now.Sub(died) > p.config.BGP.RestartTime)
	p.neighbors.settle(now, p.config.Probe.Moves == configs.MovesWeight)
	p.sources.settle(now)

	p.track()
	limit := entriesPerTurn
	if !p.begun {
		limit = firstEntriesPerTurn
	}
	more := p.Settle(limit, p.entries.Put)
	if more {
		bus.More(p.node)
	} else if now.After(p.forgetAt) {
		p.Forget(p.island.Uses)
		p.forgetAt = now.Add(forgetInterval)
	}
	p.begun = p.begun || !more && p.sources.loaded(now)
	if !p.begun {
		bus.Withhold(p.node)
	}
}
