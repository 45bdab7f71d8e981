package session

import (
	"net/netip"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/policy"
	hlpspeaker "hlpr/internal/hlp/speaker"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/session/neighbor"
)

// hlpSide is the HLP speaker with its tables.
type hlpSide struct {
	*hlpspeaker.Speaker
	group     *bus.Table[bus.None, hlp.Group]
	statement *bus.Replica[bus.None, hlp.Statement]
}

func (p *process) wireHLP() {
	keep := p.config.HLP.RestartTime
	tables := hlpspeaker.Tables{
		Adjacencies: own(p, schema.Adjacencies, keep),
		LSAs:        own(p, schema.HeardLSAs, keep), FPVs: own(p, schema.HeardFPVs, keep), Records: own(p, schema.HeardRecords, keep),
		Members: own(p, schema.Members, keep), Exits: own(p, schema.Exits, keep), InternalFPVs: own(p, schema.MatesFPVs, keep),
	}
	sources := hlpspeaker.Sources{
		LSAs: relay(p, schema.LSAs, schema.ToldLSAs, func(c bus.Change[hlp.Link, hlp.FloodedLSA]) { p.hlp.ChangeLSA(c.Key, c.Old, c.New) }),
		Records: relay(p, schema.Records, schema.ToldRecords, func(c bus.Change[hlp.ASN, hlp.FloodedRecord]) {
			p.hlp.ChangeRecord(c.Key, c.New)
		}),
		FPVs: relay(p, schema.FPVs, schema.ToldFPVs, func(c bus.Change[schema.RecipientDestination, hlp.FPV]) {
			p.hlp.ChangeFPV(c.Key, c.Old, c.Existed)
		}),
	}
	p.hlp = hlpSide{
		Speaker:   hlpspeaker.New(hlpspeaker.Config{}, tables, sources, hlpOutput{output{p}}),
		group:     bus.Own(p.node, schema.Group),
		statement: bus.Watch(p.node, schema.OwnStatement, func(bus.Change[bus.None, hlp.Statement]) { p.configureHLP() }),
	}
}

// relay follows a table of what the neighbors are to be told, and keeps it for its owner to recall after a restart.
func relay[K, V comparable](p *process, from, as bus.Spec[K, V], onChange func(bus.Change[K, V])) bus.PartedReplica[K, V] {
	r := bus.Watch(p.node, from, onChange).Relay(as)
	r.Persist(p.journal(as.Name), p.config.HLP.RestartTime)
	return bus.PartedReplica[K, V]{Replica: r}
}

func (p *process) configureHLP() {
	c := p.config
	self := hlp.Member{ID: c.Router.ID, Routers: 1, Scope: c.HLP.Flooding, Threshold: c.HLP.HideThreshold, Statement: c.Statement()}
	if own, known := p.hlp.statement.Get(bus.None{}); known {
		self.Keys = own.Keys
	}
	for _, n := range c.Neighbors {
		if n.Relation == hlp.Internal && n.Protocol == configs.ProtocolHLP {
			self.Routers++
		}
	}
	p.hlp.Configure(hlpspeaker.Config{
		ASN: c.Router.ASN, Self: self, Withdrawn: c.Policy.Withdrawn(), SpeaksBGP: c.Speaks(configs.ProtocolBGP),
		RestartTime: c.HLP.RestartTime, OutageHold: c.HLP.OutageHold, UpdateInterval: c.HLP.UpdateInterval,
	})
}

func hlpPeerConfig(n configs.Neighbor) hlpspeaker.PeerConfig {
	return hlpspeaker.PeerConfig{
		ASN: n.ASN, Relation: n.Relation, Cost: n.Cost, MinCost: n.MinCost, MaxCost: n.MaxCost, MED: n.MED,
		Indirect: n.IndirectPeering, Sibling: n.Arrangement == policy.Sibling, Backup: n.Backup, Stub: n.Stub,
		OtherAddress: n.OtherAddress, HoldTime: n.HoldTime, Limits: neighbor.Limits(n.Limits),
	}
}

// hlpOutput is an hlpspeaker.Output.
type hlpOutput struct{ output }

func (p hlpOutput) Offer(addr netip.Addr, h hlpspeaker.Handshake) {
	p.peers[addr].machine.SetHandshake(h)
}

func (p hlpOutput) Send(addr netip.Addr, b *hlpspeaker.Batch) { p.peers[addr].conn.Send(b.Bytes()) }

func (p hlpOutput) SetGroup(g hlp.Group) { p.hlp.group.Put(bus.None{}, g) }
