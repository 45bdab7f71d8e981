package show

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
)

// judges are the processes that reject claims.
var judges = []bus.Interface{schema.Session, schema.Lib, schema.Decision, schema.RIB}

// A Rejection is a claim that the router does not believe, or only reports.
type Rejection struct {
	hlp.Claim
	Outcome string    `json:"outcome"` // "rejected" or "reported"
	Reason  string    `json:"reason"`
	Detail  string    `json:"detail,omitempty"`
	Since   time.Time `json:"since"`
}

func (r Rejection) why() string {
	if r.Detail == "" {
		return r.Reason
	}
	return r.Reason + " (" + r.Detail + ")"
}

// Cells implements render.Row.
func (r Rejection) Cells() []render.Cell {
	return []render.Cell{
		cell("neighbor", r.Neighbor), cell("claim", r.Claim), cell("outcome", r.Outcome),
		cell("since", r.Since.Format(time.DateTime)), cell("reason", r.why()),
	}
}

// ofJudges reads one table of each judge. A stand-in need not have it.
func ofJudges[K, V comparable](ctx context.Context, node *proc.Node, spec func(bus.Interface) bus.Spec[K, V], row func(K, V)) error {
	procs, err := Procs(ctx, node)
	if err != nil {
		return err
	}
	var tables []*bus.Replica[K, V]
	for _, judge := range judges {
		if slices.ContainsFunc(procs, func(p Proc) bool { return p.State == "ready" && p.Rows[spec(judge).String()] > 0 }) {
			tables = append(tables, bus.Follow(node, spec(judge), nil))
		}
	}
	err = node.Sync(ctx)
	for _, table := range tables {
		for k, v := range table.All() {
			row(k, v)
		}
	}
	return err
}

// Rejections lists the claims that are rejected now.
func Rejections(ctx context.Context, node *proc.Node) (rows []Rejection, err error) {
	err = ofJudges(ctx, node, schema.Rejected, func(c hlp.Claim, why schema.Rejection) {
		rows = append(rows, Rejection{c, why.Outcome(), why.Reason, why.Detail, time.Unix(why.Seconds, 0)})
	})
	slices.SortFunc(rows, func(a, b Rejection) int {
		return cmp.Or(a.Neighbor.Compare(b.Neighbor), cmp.Compare(a.Kind, b.Kind), a.Prefix.Compare(b.Prefix), cmp.Compare(a.AS, b.AS),
			cmp.Compare(a.Link.Provider, b.Link.Provider), cmp.Compare(a.Link.Customer, b.Link.Customer))
	})
	return rows, err
}

// A RejectionCount is how many of a neighbor's claims have met one reason, since the process that judges them started.
type RejectionCount struct {
	Neighbor netip.Addr `json:"neighbor,omitzero"`
	Count    int64      `json:"count"`
	Reason   string     `json:"reason"`
}

// Cells implements render.Row.
func (c RejectionCount) Cells() []render.Cell {
	return []render.Cell{cell("neighbor", c.Neighbor), cell("count", c.Count), cell("reason", c.Reason)}
}

// RejectionCounts counts the rejections, past and present.
func RejectionCounts(ctx context.Context, node *proc.Node) (rows []RejectionCount, err error) {
	counts := map[schema.Charge]int64{}
	err = ofJudges(ctx, node, schema.RejectionCounts, func(c schema.Charge, count int64) { counts[c] += count })
	for c, count := range counts {
		rows = append(rows, RejectionCount{c.Neighbor, count, c.Reason})
	}
	slices.SortFunc(rows, func(a, b RejectionCount) int {
		return cmp.Or(a.Neighbor.Compare(b.Neighbor), cmp.Compare(a.Reason, b.Reason))
	})
	return rows, err
}

// explainRejections adds the rejections that bear on the address, or on a destination.
func (x *Explanation) explainRejections(ctx context.Context, node *proc.Node) (err error) {
	x.Rejected, err = Rejections(ctx, node)
	var claimants []hlp.ASN
	if err == nil && x.Address.IsValid() && slices.ContainsFunc(x.Rejected, func(r Rejection) bool { return r.Kind == hlp.RecordClaim }) {
		claimants, err = bus.Call(ctx, node, schema.Claimants, x.Address)
	}
	x.Rejected = slices.DeleteFunc(x.Rejected, func(r Rejection) bool {
		if r.Prefix.IsValid() && x.Address.IsValid() {
			return !r.Prefix.Contains(x.Address)
		} else if r.Kind == hlp.RecordClaim && slices.Contains(claimants, r.AS) {
			return false
		}
		return !slices.ContainsFunc(x.Destinations, func(d Destination) bool { return d.ASN == r.AS || d.ASN == r.Link.Customer })
	})
	return err
}
