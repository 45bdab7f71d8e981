package sim

import (
	"maps"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/wire"
)

// A message is an update that all the neighbors in its envelope share.
type message struct {
	wire.Update
	routes []bgpRoute
	envelope
	opens          bool // it is the first of a session, and replaces what an earlier one left
	sealed         bool // later news needs a later message
	packets, bytes int  // on the wire; counted when first needed
}

type envelope struct {
	class   hlp.Audience
	common  bool  // but not for those that policy singles out
	only    *port // instead of a class
	subject wire.Subject
}

func (e envelope) isFor(p *port) bool {
	return e.only == p || e.class == p.class && p.hlp && (!e.common || p.told == nil)
}

func (m *message) updates() int { return len(m.LSAs) + len(m.FPVs) + len(m.ASDown) + len(m.routes) }

func (m *message) addFPV(dest hlp.ASN, fpv hlp.FPV, exists bool) {
	if exists {
		m.FPVs = append(m.FPVs, wire.DestinationFPV{Destination: dest, FPV: fpv})
	} else {
		m.ASDown = append(m.ASDown, dest)
	}
}

type exporting struct {
	singledOut []*port
	changed    []hlp.ASN // for some recipient, since the singled-out neighbors were last told
}

func (r *router) messageTo(to envelope) *message {
	if at := slices.IndexFunc(r.outbox, func(m *message) bool { return m.envelope == to && !m.sealed }); at >= 0 {
		return r.outbox[at]
	}
	return r.post(to, wire.Update{})
}

func (r *router) post(to envelope, u wire.Update) *message {
	u.Subject = to.subject
	r.outbox = append(r.outbox, &message{Update: u, envelope: to})
	return r.outbox[len(r.outbox)-1]
}

// Announce implements decision.Output.
func (r *router) Announce(to hlp.Recipient, dest hlp.ASN, fpv hlp.FPV) { r.tell(to, dest, fpv, true) }

// Withdraw implements decision.Output.
func (r *router) Withdraw(to hlp.Recipient, dest hlp.ASN) { r.tell(to, dest, hlp.FPV{}, false) }

func (r *router) tell(to hlp.Recipient, dest hlp.ASN, fpv hlp.FPV, exists bool) {
	if r.singledOut != nil {
		r.changed = append(r.changed, dest)
	}
	if to.Class != hlp.Mates && r.audience.Includes(to.Class) {
		r.messageTo(envelope{class: to.Class, common: true}).addFPV(dest, fpv, exists)
	}
	if subject, relayed := wire.SubjectOf(to); relayed && r.mates != nil {
		r.messageTo(envelope{class: hlp.Mates, subject: subject}).addFPV(dest, fpv, exists)
	}
}

func (r *router) singleOut(p *port) {
	p.told, r.singledOut = maps.Collect(r.decision.Told(hlp.Recipient{Class: p.class})), append(r.singledOut, p)
}

func (r *router) tellSingledOut() {
	for _, p := range r.singledOut {
		for _, dest := range r.changed {
			fpv, exists := r.decision.Tells(hlp.Recipient{Neighbor: address(p.Link)}, dest)
			if !exists {
				fpv, exists = r.decision.Tells(hlp.Recipient{Class: p.class}, dest)
			}
			if old, existed := p.told[dest]; old != fpv || existed != exists {
				if p.told[dest] = fpv; !exists {
					delete(p.told, dest)
				}
				r.messageTo(envelope{only: p}).addFPV(dest, fpv, exists)
			}
		}
	}
	r.changed = nil
}

// transfer returns what a new session gets.
func (r *router) transfer(p *port) []*message {
	m := &message{opens: true}
	if p.class == hlp.Mates {
		return append([]*message{m}, r.transferToMate()...)
	}
	for link, flooded := range r.base.Links() {
		if flooded.To.Includes(p.class) {
			m.LSAs = append(m.LSAs, wire.LinkLSA{Link: link, LSA: flooded.LSA})
		}
	}
	for _, dest := range slices.Sorted(maps.Keys(p.told)) {
		m.addFPV(dest, p.told[dest], true)
	}
	if p.told == nil {
		r.addTold(m, hlp.Recipient{Class: p.class})
	}
	return []*message{m}
}

func (r *router) addTold(m *message, to hlp.Recipient) *message {
	for dest, fpv := range r.decision.Told(to) {
		m.addFPV(dest, fpv, true)
	}
	return m
}
