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
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/ipc"
	"hlpr/rib"
)

// entriesPerTurn bounds how long news of a lost gateway can wait behind a full table.
const entriesPerTurn = 8192

type process struct {
	*rib.RIB
	node   *ipc.Node
	config *configs.Config
	limit  int

	adjacencies *ipc.Replica[hlp.Session, hlp.Adjacency]
	addresses   *ipc.Replica[rib.Address, ipc.None]
	probe       *ipc.DegradedFeed
	degraded    map[netip.Addr]bool
	changed     changes

	entries *ipc.Table[netip.Prefix, rib.Entry]
	lost    *ipc.Table[rib.Gateway, ipc.None]
	ways    *ipc.Table[netip.Addr, rib.Way]
}

type changes struct{ neighbors, addresses, ways, weights bool }

// Run is the rib process.
func Run(ctx context.Context, node *ipc.Node, config *configs.Config, _ zerolog.Logger) error {
	bgpRoutes := ipc.Follow(node, ipc.BGPRoutes, nil)
	p := &process{
		RIB: rib.New(config.Router.ASN, bgpRoutes), node: node, probe: ipc.NewDegradedFeed(node),
		limit:   math.MaxInt, // what we publish first must be the whole table
		entries: ipc.Own(node, ipc.Entries), lost: ipc.Own(node, ipc.LostGateways), ways: ipc.Own(node, ipc.Ways),
	}
	bgpRoutes.Also(func(c ipc.Change[netip.Prefix, decision.Choice]) { p.Touch(c.Key) })
	ipc.Follow(node, ipc.Routes, func(c ipc.Change[hlp.ASN, hlp.Choice]) { p.Island.SetRoute(c.Key, c.New) })
	ipc.Follow(node, ipc.Detours, func(c ipc.Change[hlp.OriginPrefix, hlp.Choice]) { p.Island.SetDetour(c.Key, c.New, c.Present) })
	ipc.Follow(node, ipc.Records, func(c ipc.Change[hlp.ASN, hlp.FloodedRecord]) { p.SetStatement(c.Key, c.New.Statement) })
	ipc.Follow(node, ipc.Ingress, nil).Relay(ipc.RankedInterfaces)
	p.followNeighbors()
	p.OnConflict = p.reportConflict

	p.configure(config)
	ipc.OnReload(node, nil, p.configure)
	ipc.Handle(node, ipc.Covering, func(addr netip.Addr) ([]rib.Match, error) { return p.LookUp(addr), nil })
	return node.Run(ctx, p.settle)
}

func (p *process) followNeighbors() {
	p.adjacencies = ipc.Follow(p.node, ipc.Adjacencies, nil)
	bgpAdjacencies := ipc.Follow(p.node, ipc.BGPAdjacencies, nil)
	setNeighbor := func(addr netip.Addr) { // one that changes its protocol may be up in one table before it is down in the other
		inHLP, _ := p.adjacencies.Get(hlp.Session{Neighbor: addr})
		inBGP, _ := bgpAdjacencies.Get(addr)
		p.SetNeighbor(addr, cmp.Or(inHLP, inBGP))
		p.changed.neighbors = true
	}
	p.adjacencies.Also(func(c ipc.Change[hlp.Session, hlp.Adjacency]) { setNeighbor(c.Key.Neighbor) })
	bgpAdjacencies.Also(func(c ipc.Change[netip.Addr, hlp.Adjacency]) { setNeighbor(c.Key) })
	ipc.Follow(p.node, ipc.Members, func(c ipc.Change[netip.Addr, hlp.Member]) { p.SetMatePrefixes(c.Key, c.New.Prefixes) })
	ipc.Follow(p.node, ipc.IGPWays, func(c ipc.Change[netip.Addr, rib.Way]) {
		p.SetIGPWay(c.Key, c.New)
		p.changed.ways = true
	})
	p.addresses = ipc.Follow(p.node, ipc.Addresses, func(ipc.Change[rib.Address, ipc.None]) { p.changed.addresses = true })
}

// reportConflict allows a moment for a prefix that is moving from one AS to another.
func (p *process) reportConflict(prefix netip.Prefix, origins hlp.Path) {
	if claim := (hlp.Claim{Kind: hlp.PrefixClaim, Prefix: prefix}); origins.Len() == 0 {
		p.node.Acquit(claim)
	} else {
		const reason = "it has several origins, and not all of them declare it as anycast"
		p.node.Doubt(claim, ipc.Rejection{Reason: reason, Detail: fmt.Sprintf("%.200s", fmt.Sprint(origins.ASes())), Tolerated: true})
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
		ipc.SetMembers(p.lost, p.Lost())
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

func publishWays(ways *ipc.Table[netip.Addr, rib.Way], base *rib.RIB, wanted []netip.Addr) {
	for addr := range ways.All() {
		if !slices.Contains(wanted, addr) {
			ways.Delete(addr)
		}
	}
	for _, addr := range wanted {
		ways.Put(addr, base.Resolve(addr))
	}
}
