// Package report presents the experiments' results: as text, as CSV, as plots and as a web page.
// It imports churn and convergence.
package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"hlpr/hlp"
	"hlpr/internal/lab/experiment/churn"
)

var scopes = [...]hlp.Scope{hlp.Hierarchy, hlp.Cone}

// A table is one finding. The text and the page show the same ones.
type table struct {
	Title, Note string
	Head        []string
	Rows        [][]string
}

func (t *table) row(cells ...any) {
	var row []string
	for _, cell := range cells {
		if f, isFloat := cell.(float64); isFloat {
			cell = number(f)
		}
		row = append(row, fmt.Sprint(cell))
	}
	t.Rows = append(t.Rows, row)
}

func number(f float64) string {
	switch {
	case f >= 100:
		return fmt.Sprintf("%.0f", f)
	case f >= 10:
		return fmt.Sprintf("%.1f", f)
	}
	return fmt.Sprintf("%.2f", f)
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func threshold(t hlp.Threshold) string {
	if t == hlp.Unlimited {
		return "unlimited"
	}
	return fmt.Sprint(uint32(t))
}

func headline(r *churn.Result, source string) string {
	prefixes := "one prefix an AS"
	if r.PrefixMap != nil {
		prefixes = "real prefixes"
	}
	return fmt.Sprintf("%s: %d ASes, %d links. %d links failed, one at a time (seed %d); hiding threshold %s; %s.",
		source, r.ASes, r.Links, r.Failures, r.Seed, threshold(r.Threshold), prefixes)
}

func gains(title, note string, c *churn.Comparison) table {
	t := table{title, note, []string{"flooding", "churn, mean", "churn, median", "isolation, median"}, nil}
	for _, s := range scopes {
		t.row(s, c.Under(s).ChurnMean, c.Under(s).ChurnMedian, c.Under(s).IsolationMedian)
	}
	return t
}

func tables(r *churn.Result) []table {
	all := []table{
		gains("BGP over HLP", "Churn is updates sent, and isolation is ASes reached. Above 1, HLP does better.", &r.Comparison),
		traffic(r), kinds(r), byType(r),
	}
	if p := r.PrefixMap; p != nil {
		note := fmt.Sprintf("An origin has %s prefixes on average, and the prefix map gains a factor of %s.", number(p.PerAS), number(p.Gain))
		all = append(all, gains("Without the gain of the prefix map", note, &p.OnePerAS))
	}
	short := gains("With outage_hold", "For failures that are repaired before the hold runs out.", &r.ShortOutage)
	return append(all, short, sweep(r), hopDifference(r), peeringLinks(r))
}

type namedTraffic struct {
	name string
	churn.Traffic
}

func protocols(r *churn.Result) []namedTraffic {
	return []namedTraffic{{"BGP", r.BGP}, {"HLP, hierarchy", r.Hierarchy.Traffic}, {"HLP, cone", r.Cone.Traffic}}
}

func traffic(r *churn.Result) table {
	t := table{Title: "Each failure (figure 6)", Head: []string{"protocol", "updates, mean", "ASes reached, mean", "under 10 ASes", "over 90% of ASes"}}
	for _, p := range protocols(r) {
		t.row(p.name, p.UpdatesMean, p.ReachedMean, percent(p.Local), percent(p.Global))
	}
	return t
}

func kinds(r *churn.Result) table {
	t := table{"What the updates say", "A loss says that there is no route any more. A sole customer has no other provider or peer.", []string{
		"protocol", "the link's LSA", "dropped links", "another route", "loss, to peers", "to sole customers", "to other customers",
	}, nil}
	for _, p := range protocols(r) {
		u := p.Updates
		of := func(n int64) string { return percent(float64(n) / float64(max(u.Total(), 1))) }
		t.row(p.name, of(u.LSAs), of(u.DroppedLinks), of(u.Changes), of(u.LossesUpward), of(u.LossesToSole), of(u.LossesToCustomers))
	}
	return t
}

func byType(r *churn.Result) table {
	t := table{Title: "By type of link (figures 7 and 8)", Head: []string{
		"link", "failures", "flooding", "churn, mean", "churn, median", "isolation, median", "share of HLP's updates",
	}}
	for _, s := range scopes {
		for _, c := range r.ByType {
			g := c.Under(s)
			share := float64(g.Updates.Total()) / float64(max(r.Under(s).Updates.Total(), 1))
			t.row(c.Type, c.Failures, s, g.ChurnMean, g.ChurnMedian, g.IsolationMedian, percent(share))
		}
	}
	return t
}

func sweep(r *churn.Result) table {
	note := fmt.Sprintf("On %d of the failures. Stretch is over the routes of transit ASes that a failure changes.", r.SweepLinks)
	t := table{"By hiding threshold", note, []string{
		"flooding", "threshold", "churn, mean", "churn, median", "isolation, median", "routes made longer", "stretch",
	}, nil}
	for _, p := range r.Sweep {
		t.row(p.Scope, threshold(p.Threshold), p.ChurnMean, p.ChurnMedian, p.IsolationMedian, percent(p.Longer), fmt.Sprintf("%.3f", p.Stretch))
	}
	return t
}

func hopDifference(r *churn.Result) table {
	const shown = 5
	t := table{Title: "Hop-length difference of the best two routes (table 3)", Head: []string{"at most", "pairs of ASes"}}
	for i, d := range r.HopDifference {
		if i <= shown || i == len(r.HopDifference)-1 {
			t.row(d.AtMost, percent(d.Share))
		}
	}
	return t
}

func peeringLinks(r *churn.Result) table {
	t := table{
		"k(D), the most peering links on a route to a destination (theorem 3)",
		"The last column lets peers pass routes on wherever that is the only way.",
		[]string{"at most", "destinations", "with indirect peering"}, nil,
	}
	for _, k := range r.PeeringLinks {
		t.row(k.AtMost, percent(k.Share), percent(k.ShareIndirect))
	}
	return t
}

// Text prints a result as aligned tables. The source names its graph.
func Text(w io.Writer, r *churn.Result, source string) error {
	return writeText(w, headline(r, source), tables(r))
}

func writeText(w io.Writer, headline string, tables []table) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(out, headline)
	for _, t := range tables {
		fmt.Fprintf(out, "\n== %s\n", t.Title)
		if t.Note != "" {
			fmt.Fprintln(out, t.Note)
		}
		fmt.Fprintln(out, strings.ToUpper(strings.Join(t.Head, "\t")))
		for _, row := range t.Rows {
			fmt.Fprintln(out, strings.Join(row, "\t"))
		}
	}
	return out.Flush()
}

// CSV prints a line for each failed link.
func CSV(w io.Writer, r *churn.Result) error {
	rows := [][]string{{
		"as1", "as2", "type", "captive", "bgp_updates", "bgp_ases", "hierarchy_updates", "hierarchy_ases", "cone_updates", "cone_ases",
	}}
	for _, f := range r.Each {
		row := []string{fmt.Sprint(uint32(f.Ends[0])), fmt.Sprint(uint32(f.Ends[1])), string(f.Type), strconv.FormatBool(f.Captive)}
		row = append(row, fmt.Sprint(f.BGPTotal), fmt.Sprint(f.BGP.Reached))
		for _, s := range scopes {
			row = append(row, fmt.Sprint(f.HLP[s].Total()), fmt.Sprint(f.HLP[s].Reached))
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}
