package show

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hlpr/ipc"
	"hlpr/procs/internal/render"
)

// A Probe is what the probe process has measured through one neighbor.
type Probe struct{ ipc.Measurement }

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
func Probes(ctx context.Context, node *ipc.Node) ([]Probe, error) {
	instance, err := ipc.Call(ctx, node, ipc.Resolve, ipc.Probe)
	if _, absent := errors.AsType[ipc.Refusal](err); absent {
		return nil, errors.New("probe is not running; it needs a [probe] table in the configuration, and CAP_NET_RAW")
	} else if err != nil {
		return nil, err
	}
	measurements, err := ipc.CallInstance(ctx, node, instance, ipc.Measurements, ipc.None{})
	return render.Map(measurements, func(m ipc.Measurement) Probe { return Probe{m} }), err
}

func (s *Summary) checkProbes(ctx context.Context, node *ipc.Node) {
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
		case p.Evidence == ipc.EvidenceNone && len(p.Unanswered) > 0:
			s.warn("no target answers through neighbor %v (%v), nor through any other %v", p.Neighbor, p.ASN, p.Relation)
		}
	}
}
