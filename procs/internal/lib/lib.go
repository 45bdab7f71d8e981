// Package lib wires the link-state base and the prefix map to the bus.
package lib

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/linkstate"
	"hlpr/hlp/prefixmap"
	"hlpr/ipc"
)

// Run is the lib process.
func Run(ctx context.Context, node *ipc.Node, config *configs.Config, log zerolog.Logger) error {
	base := linkstate.New(config.Router.ASN, config.ForLinkState())
	prefixMap := prefixmap.New(config.Router.ASN, config.Router.Prefixes)

	ipc.Follow(node, ipc.Adjacencies, func(c ipc.Change[hlp.Session, hlp.Adjacency]) { base.SetNeighbor(c.Key, c.New) })
	ipc.Follow(node, ipc.HeardLSAs, func(c ipc.Change[ipc.SessionLink, hlp.LSA]) { base.Hear(c.Key.Session, c.Key.Link, c.New) })
	ipc.Follow(node, ipc.HeardRecords, func(c ipc.Change[ipc.SessionDestination, hlp.Record]) { prefixMap.Hear(c.Key.Destination, c.New) })
	ipc.Follow(node, ipc.Group, func(c ipc.Change[ipc.None, hlp.Group]) {
		base.SetGroup(c.New)
		prefixMap.SetGroup(c.New)
	})
	ipc.Recall(node, ipc.ToldLSAs, func(link hlp.Link, told hlp.FloodedLSA) { base.Adopt(link, told.LSA) })
	ipc.Recall(node, ipc.ToldRecords, func(origin hlp.ASN, told hlp.FloodedRecord) { prefixMap.Hear(origin, told.Record) })
	ipc.OnReload(node, nil, func(c *configs.Config) {
		base.Configure(c.ForLinkState())
		prefixMap.SetPrefixes(c.Router.Prefixes)
	})

	ipc.Own(node, ipc.OwnStatement)
	lsas, offers := ipc.Own(node, ipc.LSAs), ipc.Own(node, ipc.Offers)
	records, cycles := ipc.Own(node, ipc.Records), ipc.Own(node, ipc.Cycles)

	return node.Run(ctx, func(now time.Time) {
		changes := base.Settle(now)
		recordLinks(node, config.Router.ASN, lsas, changes)
		for _, f := range changes.Floods {
			lsas.Put(f.Link, f.FloodedLSA)
		}
		for _, r := range changes.Routes {
			offers.Put(r.Destination, r.Reach)
			prefixMap.SetInCone(r.Destination, r.InCone)
		}
		for _, c := range changes.Cycles {
			cycles.Put(c.Neighbor, c.Members)
			report(log, c)
		}
		prefixMap.Settle(now, records.Set)
	})
}

func report(log zerolog.Logger, c linkstate.Cycle) {
	if c.Members.Len() == 0 {
		log.Info().Stringer("neighbor", c.Neighbor).Msg("the provider cycle is gone")
		return
	}
	log.Error().Stringer("neighbor", c.Neighbor).Interface("members", c.Members.ASes()).
		Msg("provider cycle: the link to this neighbor is suspended until a link of the cycle is made a peering link")
}
