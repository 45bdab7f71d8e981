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
	"hlpr/internal/hlp/screen"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

type process struct {
	node   *proc.Node
	log    zerolog.Logger
	config *configs.Config

	screen    *screen.Screen
	base      *linkstate.Base
	prefixMap *prefixmap.Map
	aspas     *bus.Replica[hlp.ASN, hlp.Path] // nil until they are first wanted
	keyring

	lsas      *bus.Table[hlp.Link, hlp.FloodedLSA]
	offers    *bus.Table[hlp.ASN, hlp.Reach]
	records   *bus.Table[hlp.ASN, hlp.FloodedRecord]
	cycles    *bus.Table[hlp.ASN, hlp.Path]
	statement *bus.Table[bus.None, hlp.Statement]
}

// Run is the lib process.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, log zerolog.Logger) error {
	self := config.Router.ASN
	p := &process{
		node: node, log: log, config: config,
		screen: screen.New(self), base: linkstate.New(self, config.ForLinkState()), prefixMap: prefixmap.New(self, config.Statement()),
		lsas: bus.Own(node, schema.LSAs), offers: bus.Own(node, schema.Offers), records: bus.Own(node, schema.Records),
		cycles: bus.Own(node, schema.Cycles), statement: bus.Own(node, schema.OwnStatement),
	}
	bus.Follow(node, schema.Adjacencies, func(c bus.Change[hlp.Session, hlp.Adjacency]) {
		p.screen.SetNeighbor(c.Key, c.New)
		p.base.SetNeighbor(c.Key, c.New)
	})
	bus.Follow(node, schema.HeardLSAs, func(c bus.Change[schema.SessionLink, hlp.LSA]) { p.screen.HearLink(c.Key.Session, c.Key.Link, c.New) })
	bus.Follow(node, schema.HeardRecords, func(c bus.Change[schema.SessionDestination, hlp.Record]) {
		p.screen.HearRecord(c.Key.Session, c.Key.Destination, c.New)
	})
	bus.Follow(node, schema.Group, func(c bus.Change[bus.None, hlp.Group]) {
		p.base.SetGroup(c.New)
		p.prefixMap.SetGroup(c.New)
	})
	bus.Recall(node, schema.ToldLSAs, func(link hlp.Link, told hlp.FloodedLSA) { p.base.Adopt(link, told.LSA) })
	bus.Recall(node, schema.ToldRecords, func(origin hlp.ASN, told hlp.FloodedRecord) {
		p.screen.Adopt(origin, told.Record)
		if origin == self {
			p.prefixMap.Hear(self, told.Record)
			p.retire(told.Keys, time.Now())
		}
	})
	p.followASPAs(bus.Follow)
	p.inspectKeys()
	if err := p.loadKeys(time.Now()); err != nil {
		return err
	}
	bus.Handle(node, schema.CertifiedUntil, p.certifiedUntil)
	bus.Handle(node, schema.Claimants, func(addr netip.Addr) ([]hlp.ASN, error) { return p.screen.Claimants(addr), nil })
	proc.OnReload(node, checkKeys, p.configure)
	return node.Run(ctx, p.settle)
}

func (p *process) configure(c *configs.Config) {
	p.config = c
	p.base.Configure(c.ForLinkState())
	p.followASPAs(bus.Watch)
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
		p.records.Put(origin, record)
		if origin == p.config.Router.ASN {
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
