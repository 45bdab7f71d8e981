package probe

import (
	"fmt"
	"net/netip"
	"time"

	"hlpr/hlp/policy"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/probe/judge"
)

// A neighbor has what the operator is told besides the judge's figures.
type neighbor struct {
	policy.Neighbor
	moves      int
	unanswered []netip.Addr
	fault      string
}

// note keeps a neighbor's part in the last round. A fault is logged once, when it appears.
func (p *process) note(n *neighbor, echoes []judge.Echo, fault string) {
	if fault != "" && fault != n.fault {
		p.log.Warn().Stringer("neighbor", n.Address).Str("cause", fault).Msg("some echoes cannot be sent")
	}
	n.fault, n.unanswered = fault, nil
	for _, e := range echoes {
		if !e.Answered {
			n.unanswered = append(n.unanswered, e.Target)
		}
	}
}

func (p *process) announce(n *neighbor, degraded bool, cause string) {
	line, verdict := p.log.Info, "is restored"
	n.moves++
	if degraded {
		line, verdict = p.log.Warn, "is degraded"
	}
	line().Stringer("neighbor", n.Address).Stringer("as", n.ASN).Str("cause", cause).Msg("a neighbor " + verdict)
	p.node.Record(schema.Event{Kind: schema.ProbeEvent, Text: fmt.Sprintf("%v (%v) %s", n.ASN, n.Address, verdict), Cause: cause})
}

func cause(reason judge.Reason, s judge.Standing) string {
	switch reason {
	case judge.Loss:
		return fmt.Sprintf("it loses %.1f%% more echoes than the best of its relation", s.ExtraLoss)
	case judge.Delay:
		return fmt.Sprintf("its echoes take %.1f ms longer than the best of its relation", milliseconds(s.ExtraDelay))
	case judge.Needed:
		return "no other of its relation is sound, so its hold is waived"
	}
	return "it measures well, and its hold is over"
}

func (p *process) measurements(bus.None) ([]schema.Measurement, error) {
	all := []schema.Measurement{}
	for _, n := range p.neighbors {
		s := p.judge.Standing(n.Address)
		all = append(all, schema.Measurement{
			Neighbor: n.Address, ASN: n.ASN, Relation: n.Relation,
			Degraded: s.Degraded, HeldUntil: s.HeldUntil, Moves: n.moves, Evidence: p.evidence(n, s), Rounds: s.Rounds,
			Loss: s.Loss, ExtraLoss: s.ExtraLoss, RTT: milliseconds(s.RTT), ExtraDelay: milliseconds(s.ExtraDelay),
			Unanswered: append([]netip.Addr{}, n.unanswered...), Fault: n.fault,
		})
	}
	return all, nil
}

func (p *process) evidence(n *neighbor, s judge.Standing) schema.Evidence {
	switch _, up := p.adjacency(n.Address); {
	case !up:
		return schema.EvidenceDown
	case !s.Current:
		return schema.EvidenceNone
	case s.Rounds < p.config.Window:
		return schema.EvidencePartial
	}
	return schema.EvidenceFull
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
