// Package rib wires the routing information base to the bus.
package rib

import (
	"cmp"
	"context"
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

// Run is the rib process.
func Run(ctx context.Context, node *ipc.Node, config *configs.Config, _ zerolog.Logger) error {
	bgpRoutes := ipc.Follow(node, ipc.BGPRoutes, nil)
	base := rib.New(config.Router.ASN, bgpRoutes)
	bgpRoutes.Also(func(c ipc.Change[netip.Prefix, decision.Choice]) { base.Touch(c.Key) })
	waysChanged, weightsChanged := true, true
	configure := func(c *configs.Config) {
		statics := map[netip.Prefix]netip.Addr{}
		for _, s := range c.Statics {
			statics[s.Prefix] = s.Via
		}
		config, waysChanged, weightsChanged = c, true, true
		base.Island.Configure(c.Policy.Decision)
		base.Configure(c.Router.Prefixes, statics)
	}
	configure(config)
	ipc.OnReload(node, nil, configure)
	ipc.Handle(node, ipc.Covering, func(addr netip.Addr) ([]rib.Match, error) { return base.LookUp(addr), nil })

	var neighborsChanged, addressesChanged bool
	ipc.Follow(node, ipc.Routes, func(c ipc.Change[hlp.ASN, hlp.Choice]) { base.Island.SetRoute(c.Key, c.New) })
	ipc.Follow(node, ipc.Records, func(c ipc.Change[hlp.ASN, hlp.FloodedRecord]) { base.SetPrefixes(c.Key, c.New.Prefixes) })
	adjacencies, bgpAdjacencies := ipc.Follow(node, ipc.Adjacencies, nil), ipc.Follow(node, ipc.BGPAdjacencies, nil)
	setNeighbor := func(addr netip.Addr) { // one that changes its protocol may be up in one table before it is down in the other
		inHLP, _ := adjacencies.Get(hlp.Session{Neighbor: addr})
		inBGP, _ := bgpAdjacencies.Get(addr)
		base.SetNeighbor(addr, cmp.Or(inHLP, inBGP))
		neighborsChanged = true
	}
	adjacencies.Also(func(c ipc.Change[hlp.Session, hlp.Adjacency]) { setNeighbor(c.Key.Neighbor) })
	bgpAdjacencies.Also(func(c ipc.Change[netip.Addr, hlp.Adjacency]) { setNeighbor(c.Key) })
	ipc.Follow(node, ipc.Detours, func(c ipc.Change[hlp.OriginPrefix, hlp.Choice]) { base.Island.SetDetour(c.Key, c.New, c.Present) })
	ipc.Follow(node, ipc.Members, func(c ipc.Change[netip.Addr, hlp.Member]) { base.SetMatePrefixes(c.Key, c.New.Prefixes) })
	ipc.Follow(node, ipc.IGPWays, func(c ipc.Change[netip.Addr, rib.Way]) {
		base.SetIGPWay(c.Key, c.New)
		waysChanged = true
	})
	addresses := ipc.Follow(node, ipc.Addresses, func(ipc.Change[rib.Address, ipc.None]) { addressesChanged = true })
	ipc.Follow(node, ipc.Ingress, nil).Relay(ipc.RankedInterfaces)
	probe := ipc.NewDegradedFeed(node)
	var degraded map[netip.Addr]bool

	entries, lost, ways := ipc.Own(node, ipc.Entries), ipc.Own(node, ipc.LostGateways), ipc.Own(node, ipc.Ways)

	limit := math.MaxInt // what we publish first must be the whole table
	return node.Run(ctx, func(now time.Time) {
		// Without a session process, our neighbors give up on us after this time, so we do the same.
		died := adjacencies.OrphanedAt()
		base.Distrust(rib.FromHLP, !died.IsZero() && now.Sub(died) > config.HLP.RestartTime)
		base.Distrust(rib.FromBGP, !died.IsZero() && now.Sub(died) > config.BGP.RestartTime)
		if neighbors, changed := probe.Poll(now, config.Probe.Moves == configs.MovesWeight); changed {
			degraded, weightsChanged = neighbors, true
		}
		if weightsChanged {
			base.SetWeights(weights(config, degraded))
		}
		if addressesChanged {
			base.SetConnected(rib.NewConnected(addresses.All()))
		}
		if addressesChanged || waysChanged {
			publishWays(ways, base, config.InternalAddresses())
		}
		if neighborsChanged || addressesChanged || waysChanged {
			ipc.SetMembers(lost, base.Lost())
		}
		if base.Settle(limit, entries.Put) {
			node.Wake()
		}
		limit, neighborsChanged, addressesChanged, waysChanged, weightsChanged = entriesPerTurn, false, false, false, false
	})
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
