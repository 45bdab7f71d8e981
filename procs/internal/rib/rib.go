// Package rib wires the routing information base to the bus.
package rib

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"hlpr/bgp/decision"
	bgpdecision "hlpr/bgp/decision"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

// entriesPerTurn bounds how long news of a lost gateway can wait behind a full table.
const entriesPerTurn = 8192

type process struct {
	*rib.RIB
	node   *proc.Node
	config *configs.Config
	limit  int

	adjacencies *bus.Replica[hlp.Session, hlp.Adjacency]
	addresses   *bus.Replica[rib.Address, bus.None]
	probe       *proc.DegradedFeed
	degraded    map[netip.Addr]bool
	changed     changes

	entries *bus.Table[netip.Prefix, rib.Entry]
	lost    *bus.Table[rib.Gateway, bus.None]
	ways    *bus.Table[netip.Addr, rib.Way]
}

type changes struct{ neighbors, addresses, ways, weights bool }

// Run is the rib process.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, _ zerolog.Logger) error {
	bgpRoutes := bus.Follow(node, bus.Spec[netip.Prefix, bgpdecision.Choice](schema.BGPRoutes), nil)
	p := &process{
		RIB: rib.New(config.Router.ASN, bgpRoutes), node: node, probe: proc.NewDegradedFeed(node),
		limit:   math.MaxInt, // what we publish first must be the whole table
		entries: bus.Own(node, schema.Entries), lost: bus.Own(node, schema.LostGateways), ways: bus.Own(node, schema.Ways),
	}
	bgpRoutes.Also(func(c bus.Change[netip.Prefix, decision.Choice]) { p.Touch(c.Key) })
	bus.Follow(node, schema.Routes, func(c bus.Change[hlp.ASN, hlp.Choice]) { p.Island.SetRoute(c.Key, c.New) })
	bus.Follow(node, schema.Detours, func(c bus.Change[hlp.OriginPrefix, hlp.Choice]) { p.Island.SetDetour(c.Key, c.New, c.Present) })
	bus.Follow(node, schema.Records, func(c bus.Change[hlp.ASN, hlp.FloodedRecord]) { p.SetStatement(c.Key, c.New.Statement) })
	bus.Follow(node, schema.Ingress, nil).Relay(schema.RankedInterfaces)
	p.followNeighbors()
	p.OnConflict = p.reportConflict

	p.configure(config)
	proc.OnReload(node, nil, p.configure)
	bus.Handle(node, schema.Covering, func(addr netip.Addr) ([]rib.Match, error) { return p.LookUp(addr), nil })
	return node.Run(ctx, p.settle)
}

func (p *process) followNeighbors() {
	p.adjacencies = bus.Follow(p.node, schema.Adjacencies, nil)
	bgpAdjacencies := bus.Follow(p.node, schema.BGPAdjacencies, nil)
	setNeighbor := func(addr netip.Addr) { // one that changes its protocol may be up in one table before it is down in the other
		inHLP, _ := p.adjacencies.Get(hlp.Session{Neighbor: addr})
		inBGP, _ := bgpAdjacencies.Get(addr)
		p.SetNeighbor(addr, cmp.Or(inHLP, inBGP))
		p.changed.neighbors = true
	}
	p.adjacencies.Also(func(c bus.Change[hlp.Session, hlp.Adjacency]) { setNeighbor(c.Key.Neighbor) })
	bgpAdjacencies.Also(func(c bus.Change[netip.Addr, hlp.Adjacency]) { setNeighbor(c.Key) })
	bus.Follow(p.node, schema.Members, func(c bus.Change[netip.Addr, hlp.Member]) { p.SetMatePrefixes(c.Key, c.New.Prefixes) })
	bus.Follow(p.node, schema.IGPWays, func(c bus.Change[netip.Addr, rib.Way]) {
		p.SetIGPWay(c.Key, c.New)
		p.changed.ways = true
	})
	p.addresses = bus.Follow(p.node, schema.Addresses, func(bus.Change[rib.Address, bus.None]) { p.changed.addresses = true })
}

// reportConflict allows a moment for a prefix that is moving from one AS to another.
func (p *process) reportConflict(prefix netip.Prefix, origins hlp.Path) {
	if claim := (hlp.Claim{Kind: hlp.PrefixClaim, Prefix: prefix}); origins.Len() == 0 {
		p.node.Acquit(claim)
	} else {
		const reason = "it has several origins, and not all of them declare it as anycast"
		p.node.Doubt(claim, schema.Rejection{Reason: reason, Detail: fmt.Sprintf("%.200s", fmt.Sprint(origins.ASes())), Tolerated: true})
	}
}

func (p *process) configure(c *configs.Config) {
	statics := map[netip.Prefix]netip.Addr{}
	for _, s := range c.Statics {
		statics[s.Prefix] = s.Via
	}
	p.config, p.changed.ways, p.changed.weights = c, true, true
	p.Island.Configure(c.Policy.Decision)
	p.Configure(c.Router.Prefixes, statics)
}

func (p *process) settle(now time.Time) {
	// Without a session process, our neighbors give up on us after this time, so we do the same.
	died := p.adjacencies.OrphanedAt()
	p.Distrust(rib.FromHLP, !died.IsZero() && now.Sub(died) > p.config.HLP.RestartTime)
	p.Distrust(rib.FromBGP, !died.IsZero() && now.Sub(died) > p.config.BGP.RestartTime)
	if neighbors, changed := p.probe.Poll(now, p.config.Probe.Moves == configs.MovesWeight); changed {
		p.degraded, p.changed.weights = neighbors, true
	}
	if p.changed.weights {
		p.SetWeights(weights(p.config, p.degraded))
	}
	if p.changed.addresses {
		p.SetConnected(rib.NewConnected(p.addresses.All()))
	}
	if p.changed.addresses || p.changed.ways {
		publishWays(p.ways, p.RIB, p.config.InternalAddresses())
	}
	if p.changed != (changes{}) {
		bus.SetMembers(p.lost, p.Lost())
	}
	if p.Settle(p.limit, p.entries.Put) {
		p.node.Wake()
	}
	p.limit, p.changed = entriesPerTurn, changes{}
}

func weights(config *configs.Config, degraded map[netip.Addr]bool) map[netip.Addr]uint8 {
	all := map[netip.Addr]uint8{}
	for _, n := range config.Neighbors {
		if all[n.Address] = n.Weight; degraded[n.Address] {
			all[n.Address] = 0
		}
	}
	return all
}

func publishWays(ways *bus.Table[netip.Addr, rib.Way], base *rib.RIB, wanted []netip.Addr) {
	for addr := range ways.All() {
		if !slices.Contains(wanted, addr) {
			ways.Delete(addr)
		}
	}
	for _, addr := range wanted {
		ways.Put(addr, base.Resolve(addr))
	}
}
