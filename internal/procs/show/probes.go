package show

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
)

// A Probe is what the probe process has measured through one neighbor.
type Probe struct{ schema.Measurement }

// Cells implements render.Row.
func (p Probe) Cells() []render.Cell {
	verdict := "sound"
	if p.Degraded {
		verdict = "degraded"
	}
	var loss, rtt string
	if p.Rounds > 0 {
		loss = fmt.Sprintf("%.1f%% (+%.1f)", p.Loss, p.ExtraLoss)
	}
	if p.Rounds > 0 && p.Loss < 100 {
		rtt = fmt.Sprintf("%.2fms (+%.2f)", p.RTT, p.ExtraDelay)
	}
	return []render.Cell{
		cell("neighbor", p.Neighbor), cell("as", p.ASN), cell("relation", p.Relation), cell("verdict", verdict),
		cell("evidence", p.Evidence), cell("loss", loss), cell("rtt", rtt),
		cell("hold", unlessZero(max(time.Until(p.HeldUntil), 0).Round(time.Second))), cell("moves", p.Moves),
		cell("unanswered", render.Join(p.Unanswered)), cell("fault", p.Fault),
	}
}

// Probes lists the neighbors that the probe process measures.
func Probes(ctx context.Context, node *proc.Node) ([]Probe, error) {
	instance, err := bus.Call(ctx, node, bus.Resolve, schema.Probe)
	if _, absent := errors.AsType[bus.Refusal](err); absent {
		return nil, errors.New("probe is not running; it needs a [probe] table in the configuration, and CAP_NET_RAW")
	} else if err != nil {
		return nil, err
	}
	measurements, err := bus.CallInstance(ctx, node, instance, schema.Measurements, bus.None{})
	return render.Map(measurements, func(m schema.Measurement) Probe { return Probe{m} }), err
}

func (s *Summary) checkProbes(ctx context.Context, node *proc.Node) {
	probes, err := Probes(ctx, node)
	if err != nil {
		s.problem("%v", err)
	}
	for _, p := range probes {
		switch {
		case p.Degraded:
			s.warn("neighbor %v (%v) is degraded; see hlpr show probes", p.Neighbor, p.ASN)
		case p.Fault != "":
			s.warn("neighbor %v (%v) is not fully probed: %s", p.Neighbor, p.ASN, p.Fault)
		case p.Evidence == schema.EvidenceNone && len(p.Unanswered) > 0:
			s.warn("no target answers through neighbor %v (%v), nor through any other %v", p.Neighbor, p.ASN, p.Relation)
		}
	}
}
