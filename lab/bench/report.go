package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"text/tabwriter"
	"time"
)

// A report collects figures.
type report struct{ rows []*row }

type row struct {
	name, unit string
	figures    map[string][]float64 // by router
}

func (r *report) note(router, name, unit string, figure float64) {
	fmt.Fprintf(os.Stderr, "%s: %s: %.4g %s\n", router, name, figure, unit)
	at := slices.IndexFunc(r.rows, func(row *row) bool { return row.name == name })
	if at < 0 {
		at, r.rows = len(r.rows), append(r.rows, &row{name, unit, map[string][]float64{}})
	}
	r.rows[at].figures[router] = append(r.rows[at].figures[router], figure)
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func median(figures []float64) float64 {
	sorted := slices.Sorted(slices.Values(figures))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// print writes the medians, and the ratio of hlpr's to each other router's.
func (r *report) print(out io.Writer, routers []daemon) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "\nMEDIAN OF\tUNIT")
	for _, d := range routers {
		fmt.Fprint(w, "\t", d.name)
		if d.name != "hlpr" {
			fmt.Fprint(w, "\thlpr/", d.name)
		}
	}
	for _, row := range r.rows {
		fmt.Fprintf(w, "\n%s\t%s", row.name, row.unit)
		for _, d := range routers {
			figure, ratio := "-", "-"
			if theirs := row.figures[d.name]; theirs != nil {
				figure = format(median(theirs))
				if row.figures["hlpr"] != nil && median(theirs) > 0 {
					ratio = format(median(row.figures["hlpr"]) / median(theirs))
				}
			}
			fmt.Fprint(w, "\t", figure)
			if d.name != "hlpr" {
				fmt.Fprint(w, "\t", ratio)
			}
		}
	}
	fmt.Fprintln(w)
	return w.Flush()
}

func format(figure float64) string {
	if figure >= 100 {
		return fmt.Sprintf("%.0f", figure)
	}
	return fmt.Sprintf("%.3g", figure)
}
