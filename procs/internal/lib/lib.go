// Package lib wires the link-state base and the prefix map to the bus.
package lib

import (
	"context"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/linkstate"
	"hlpr/hlp/prefixmap"
	"hlpr/internal/screen"
	"hlpr/ipc"
)

type process struct {
	node   *ipc.Node
	log    zerolog.Logger
	config *configs.Config

	screen    *screen.Screen
	base      *linkstate.Base
	prefixMap *prefixmap.Map
	aspas     *ipc.Replica[hlp.ASN, hlp.Path] // nil until they are first wanted
	keyring

	lsas      *ipc.Table[hlp.Link, hlp.FloodedLSA]
	offers    *ipc.Table[hlp.ASN, hlp.Reach]
	records   *ipc.Table[hlp.ASN, hlp.FloodedRecord]
	cycles    *ipc.Table[hlp.ASN, hlp.Path]
	statement *ipc.Table[ipc.None, hlp.Statement]
}

// Run is the lib process.
func Run(ctx context.Context, node *ipc.Node, config *configs.Config, log zerolog.Logger) error {
	self := config.Router.ASN
	p := &process{
		node: node, log: log, config: config,
		screen: screen.New(self), base: linkstate.New(self, config.ForLinkState()), prefixMap: prefixmap.New(self, config.Statement()),
		lsas: ipc.Own(node, ipc.LSAs), offers: ipc.Own(node, ipc.Offers), records: ipc.Own(node, ipc.Records),
		cycles: ipc.Own(node, ipc.Cycles), statement: ipc.Own(node, ipc.OwnStatement),
	}
	ipc.Follow(node, ipc.Adjacencies, func(c ipc.Change[hlp.Session, hlp.Adjacency]) {
		p.screen.SetNeighbor(c.Key, c.New)
		p.base.SetNeighbor(c.Key, c.New)
	})
	ipc.Follow(node, ipc.HeardLSAs, func(c ipc.Change[ipc.SessionLink, hlp.LSA]) { p.screen.HearLink(c.Key.Session, c.Key.Link, c.New) })
	ipc.Follow(node, ipc.HeardRecords, func(c ipc.Change[ipc.SessionDestination, hlp.Record]) {
		p.screen.HearRecord(c.Key.Session, c.Key.Destination, c.New)
	})
	ipc.Follow(node, ipc.Group, func(c ipc.Change[ipc.None, hlp.Group]) {
		p.base.SetGroup(c.New)
		p.prefixMap.SetGroup(c.New)
	})
	ipc.Recall(node, ipc.ToldLSAs, func(link hlp.Link, told hlp.FloodedLSA) { p.base.Adopt(link, told.LSA) })
	ipc.Recall(node, ipc.ToldRecords, func(origin hlp.ASN, told hlp.FloodedRecord) {
		if p.screen.Adopt(origin, told.Record); origin == self {
			p.prefixMap.Hear(self, told.Record)
			p.retire(told.Keys, time.Now())
		}
	})
	p.followASPAs(ipc.Follow)
	p.inspectKeys()
	if err := p.loadKeys(time.Now()); err != nil {
		return err
	}
	ipc.Handle(node, ipc.CertifiedUntil, p.certifiedUntil)
	ipc.Handle(node, ipc.Claimants, func(addr netip.Addr) ([]hlp.ASN, error) { return p.screen.Claimants(addr), nil })
	ipc.OnReload(node, checkKeys, p.configure)
	return node.Run(ctx, p.settle)
}

func (p *process) configure(c *configs.Config) {
	p.config = c
	p.base.Configure(c.ForLinkState())
	p.followASPAs(ipc.Watch)
	p.reloadKeys(time.Now())
}

func (p *process) settle(now time.Time) {
	p.tendKeys(now)
	p.screen.Settle(now, screened{p})
	changes := p.base.Settle(now)
	recordLinks(p.node, p.config.Router.ASN, p.lsas, changes)
	for _, f := range changes.Floods {
		p.lsas.Put(f.Link, f.FloodedLSA)
	}
	for _, r := range changes.Routes {
		p.offers.Put(r.Destination, r.Reach)
		p.prefixMap.SetInCone(r.Destination, r.InCone)
	}
	for _, c := range changes.Cycles {
		p.cycles.Put(c.Neighbor, c.Members)
		report(p.log, c)
	}
	p.prefixMap.Settle(now, func(origin hlp.ASN, record hlp.FloodedRecord) {
		old, _ := p.records.Get(origin)
		if p.records.Put(origin, record); origin == p.config.Router.ASN {
			if old.Sequence.Astray(now) {
				p.base.Resign()
			}
			p.screen.Adopt(origin, record.Record)
			p.node.Wake()
		}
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
