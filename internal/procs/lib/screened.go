package lib

import (
	"hlpr/hlp"
	"hlpr/internal/hlp/screen"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// screened implements screen.Output.
type screened struct{ *process }

func (s screened) Link(from hlp.Session, link hlp.Link, lsa hlp.LSA) { s.base.Hear(from, link, lsa) }

func (s screened) Record(origin hlp.ASN, record hlp.Record) { s.prefixMap.Hear(origin, record) }

func (s screened) Progress() { s.node.KeepAlive() }

func (s screened) Judge(claim hlp.Claim, f screen.Finding) {
	switch why := (schema.Rejection{Reason: string(f.Reason), Detail: f.Detail, Tolerated: f.Tolerated}); {
	case f.Reason == "":
		s.node.Acquit(claim)
	case f.Provisional():
		s.node.Doubt(claim, why)
	default:
		s.node.Reject(claim, why)
	}
}

type aspaReader func(bus.Member, bus.Spec[hlp.ASN, hlp.Path], func(bus.Change[hlp.ASN, hlp.Path])) *bus.Replica[hlp.ASN, hlp.Path]

// followASPAs is given bus.Follow at the start, so that a restart lets no refuted link in.
func (p *process) followASPAs(read aspaReader) {
	if p.aspas != nil {
		for customer, providers := range p.aspas.All() {
			p.screen.SetASPA(customer, providers, p.config.Validates())
		}
	} else if p.config.Validates() {
		p.aspas = read(p.node, schema.ASPAs, func(c bus.Change[hlp.ASN, hlp.Path]) {
			p.screen.SetASPA(c.Key, c.New, c.Present && p.config.Validates())
		})
	}
}
