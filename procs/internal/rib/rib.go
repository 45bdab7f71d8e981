// Package rib wires the routing information base to the bus.
package rib

import (
	"context"
	"math"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/ipc"
	"hlpr/rib"
)

// entriesPerTurn bounds how long news of a lost gateway can wait behind a full table.
const entriesPerTurn = 8192

// Run is the rib process.
func Run(ctx context.Context, node *ipc.Node, config *configs.Config, _ zerolog.Logger) error {
	statics := map[netip.Prefix]netip.Addr{}
	for _, s := range config.Statics {
		statics[s.Prefix] = s.Via
	}
	base := rib.New(config.Router.ASN, config.Router.Prefixes, statics)

	var neighborsChanged, addressesChanged bool
	ipc.Follow(node, ipc.Routes, func(c ipc.Change[hlp.ASN, hlp.Choice]) { base.SetRoute(c.Key, c.New) })
	ipc.Follow(node, ipc.Records, func(c ipc.Change[hlp.ASN, hlp.FloodedRecord]) { base.SetPrefixes(c.Key, c.New.Prefixes) })
	ipc.Follow(node, ipc.Adjacencies, func(c ipc.Change[netip.Addr, hlp.Adjacency]) {
		base.SetNeighbor(c.Key, c.New)
		neighborsChanged = true
	})
	addresses := ipc.Follow(node, ipc.Addresses, func(ipc.Change[rib.Address, ipc.None]) { addressesChanged = true })

	entries, lost := ipc.Own(node, ipc.Entries), ipc.Own(node, ipc.LostGateways)

	limit := math.MaxInt // what we publish first must be the whole table
	return node.Run(ctx, func(time.Time) {
		if neighborsChanged {
			ipc.SetMembers(lost, base.Lost())
		}
		if addressesChanged {
			base.SetConnected(rib.NewConnected(addresses.All()))
		}
		if base.Settle(limit, entries.Put) {
			node.Wake()
		}
		limit, neighborsChanged, addressesChanged = entriesPerTurn, false, false
	})
}
