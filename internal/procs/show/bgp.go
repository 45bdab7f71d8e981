package show

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/route"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
)

// A BGPRoute is a route as a BGP neighbor has sent it.
type BGPRoute struct {
	Prefix     netip.Prefix    `json:"prefix"`
	Neighbor   netip.Addr      `json:"neighbor"`
	Best       bool            `json:"best"`            // among the BGP routes
	Shares     bool            `json:"shares,omitzero"` // the traffic with the best
	Backup     bool            `json:"backup"`
	Attributes wire.Attributes `json:"attributes"`
}

// Cells implements render.Row.
func (r BGPRoute) Cells() []render.Cell {
	use := ""
	switch {
	case r.Best:
		use = "best"
	case r.Shares:
		use = "shares"
	case r.Backup:
		use = "backup"
	}
	global, linkLocal := r.Attributes.NextHop()
	return []render.Cell{
		cell("prefix", r.Prefix), cell("neighbor", r.Neighbor), cell("use", use), cell("next hop", cmp.Or(global, linkLocal)),
		cell("path", r.Attributes.Path()), cell("communities", render.Join(slices.Collect(r.Attributes.Communities().All()))),
	}
}

// BGPRoutes lists what the BGP neighbors have sent.
func BGPRoutes(ctx context.Context, node *proc.Node) ([]BGPRoute, error) {
	heard, choices := bus.Follow(node, schema.HeardRoutes, nil), bus.Follow(node, schema.BGPRoutes, nil)
	if err := node.Sync(ctx); err != nil {
		return nil, err
	}
	rows := make([]BGPRoute, 0, heard.Len())
	for k, a := range heard.All() {
		c, _ := choices.Get(k.Prefix)
		_, shares := c.Equals.Find(func(hop route.NextHop) bool { return hop.Neighbor == k.Neighbor })
		rows = append(rows, BGPRoute{k.Prefix, k.Neighbor, c.Primary.Neighbor == k.Neighbor, shares, c.Backup.Neighbor == k.Neighbor, a})
	}
	slices.SortFunc(rows, func(a, b BGPRoute) int { return cmp.Or(a.Prefix.Compare(b.Prefix), a.Neighbor.Compare(b.Neighbor)) })
	return rows, nil
}

// A BGPPrefix is the account of one prefix in BGP.
type BGPPrefix struct {
	border.Explanation
	Exports []schema.NeighborExport `json:"exports"`
}

// explainBGP accounts for the prefixes of an explanation, and for those that only rejected routes have.
func (x *Explanation) explainBGP(ctx context.Context, node *proc.Node) error {
	accounts, err := bus.Call(ctx, node, schema.ExplainBGP, x.Address)
	if err != nil {
		return err
	}
	if n := len(x.Prefixes); n > 0 {
		used := x.Prefixes[n-1]
		if used.Entry.Source != "" {
			accounts = slices.DeleteFunc(accounts, func(a border.Explanation) bool { return a.Prefix.Bits() < used.Prefix.Bits() })
		}
		if !slices.ContainsFunc(accounts, func(a border.Explanation) bool { return a.Prefix == used.Prefix }) {
			accounts = append(accounts, border.Explanation{Prefix: used.Prefix})
		}
	}
	for _, account := range accounts {
		exports, err := bus.Call(ctx, node, schema.Exports, account.Prefix)
		if err != nil {
			return err
		} else if len(exports)+len(account.Candidates) > 0 {
			x.BGP = append(x.BGP, BGPPrefix{account, exports})
		}
	}
	return nil
}

type bgpCandidateRow border.Candidate

func (c bgpCandidateRow) Cells() []render.Cell {
	c.Marks = hlp.Attributes{Communities: c.Heard.Communities()}.Marks()
	return []render.Cell{
		cell("via", c.Via), cell("neighbor", c.Neighbor), cell("local pref", c.localPref()), cell("cost", c.Cost), cell("path", c.Heard.Path()),
		cell("verdict", describeCandidate(&c.Candidate)+c.describeInternal()),
	}
}

// localPref is blank for a path that import has refused before it got one.
func (c bgpCandidateRow) localPref() string {
	if c.LocalPref == 0 && !c.Internal {
		return ""
	}
	return fmt.Sprint(c.LocalPref)
}

func (c bgpCandidateRow) describeInternal() string {
	if !c.Internal {
		return ""
	}
	global, linkLocal := c.Heard.NextHop()
	if c.Metric == 0 {
		return fmt.Sprintf("; internal, next hop %v", cmp.Or(global, linkLocal))
	}
	return fmt.Sprintf("; internal, next hop %v at metric %v", cmp.Or(global, linkLocal), c.Metric)
}

// Print writes the account of one prefix.
func (p BGPPrefix) Print(w io.Writer) error {
	if len(p.Candidates) > 0 {
		fmt.Fprintf(w, "\nBGP routes for %v:\n", p.Prefix)
		if err := render.Table(w, render.Map(p.Candidates, func(c border.Candidate) bgpCandidateRow { return bgpCandidateRow(c) })); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(p.Candidates, func(c border.Candidate) bool { return c.SkipsRules }) {
		fmt.Fprintln(w, `Import rules without "from" hold only on external sessions. For internal ones, write from = "internal".`)
	}
	for _, e := range p.Exports {
		med, _ := e.Attributes.MED()
		notes := describeAttributes(hlp.Attributes{MED: med, Communities: e.Attributes.Communities()})
		if e.Rule != 0 {
			notes = append(notes, fmt.Sprint("export rule ", e.Rule))
		}
		if e.Withheld != "" {
			fmt.Fprintf(w, "BGP neighbor %v does not get %v: %s%s.\n", e.Neighbor, p.Prefix, e.Withheld, inBrackets(notes))
		} else {
			fmt.Fprintf(w, "BGP neighbor %v gets %v with the path [%v]%s.\n", e.Neighbor, p.Prefix, e.Attributes.Path(), inBrackets(notes))
		}
	}
	return nil
}
