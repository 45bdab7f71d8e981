package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"hlpr/internal/lab/experiment/convergence"
)

// ConvergenceText prints a result as aligned tables. The source names its graph.
func ConvergenceText(w io.Writer, r *convergence.Result, source string) error {
	headline := fmt.Sprintf("%s: %d ASes, %d of them non-stubs, and %d links. Multi-homed stubs that took a turn as the origin: %d (seed %d).\n"+
		"An AS is affected if its count is above zero, and rerouted if its route changed.", source, r.ASes, r.NonStubs, r.Links, r.Origins, r.Seed)
	var all []table
	for _, d := range r.Distributions {
		if title := fmt.Sprintf("%v, at %v", d.Event, d.Vantage); len(all) == 0 || all[len(all)-1].Title != title {
			all = append(all, table{Title: title, Head: []string{
				"metric", "protocol", "affected", "mean if affected", "mean if rerouted", "0.1% position", "max",
			}})
		}
		all[len(all)-1].row(d.Metric, d.Protocol, percent(d.Affected), d.MeanAffected, d.MeanRerouted, d.Position, d.Max)
	}
	paths := table{"Path stretch", "Each AS's path once the network is quiet, against its path under BGP.", []string{
		"event", "protocol", "mean length", "stretch", "paths made longer", "most extra hops",
	}, nil}
	for _, p := range r.Paths {
		paths.row(p.Event, p.Protocol, p.MeanLength, fmt.Sprintf("%.3f", p.Stretch), percent(p.Longer), p.MostExtra)
	}
	return writeText(w, headline, append(all, paths))
}

// ConvergenceCSV prints a line for each point of each CCDF.
func ConvergenceCSV(w io.Writer, r *convergence.Result) error {
	rows := [][]string{{"event", "vantage", "metric", "protocol", "at_least", "share"}}
	for _, d := range r.Distributions {
		for _, p := range d.CCDF {
			rows = append(rows, []string{
				d.Event.String(), d.Vantage.String(), d.Metric.String(), d.Protocol.String(), fmt.Sprint(p.AtLeast), fmt.Sprint(p.Share),
			})
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// ConvergenceSVG draws the CCDFs of the link failure, as in figures 2 to 4 of the paper on next-hop routing.
func ConvergenceSVG(w io.Writer, r *convergence.Result) error {
	var charts []tailChart
	for _, d := range r.Distributions {
		if d.Event != convergence.Fail {
			continue
		}
		if d.Protocol == convergence.BGP {
			charts = append(charts, nil)
		}
		charts[len(charts)-1] = append(charts[len(charts)-1], d)
	}
	return writeSVG(w, charts...)
}

// A tailChart shows one metric under each protocol, with both axes logarithmic.
type tailChart []convergence.Distribution

func (c tailChart) draw(canvas draw.Canvas) error {
	p := plot.New()
	// The title names the vertical axis, since a label on a logarithmic one makes the library squeeze the plot.
	p.Title.Text = fmt.Sprintf("Share of %v with at least x %v", c[0].Vantage, c[0].Metric)
	p.X.Label.Text = fmt.Sprintf("%v after a link failure", c[0].Metric)
	p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decades)
	least := 0.1
	var curves []curve
	for _, d := range c {
		curves = append(curves, curve{d.Protocol.String(), tail(d.CCDF), plotter.PreStep})
		if len(d.CCDF) > 0 {
			least = min(least, d.CCDF[len(d.CCDF)-1].Share)
		}
	}
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = 1, 1, math.Pow(10, math.Floor(math.Log10(least))), 1
	return drawCurves(canvas, p, curves)
}

// tail returns the corners of a CCDF, thinned to what a plot can show.
func tail(points []convergence.Point) (corners plotter.XYs) {
	const visible = 1.05
	if len(points) == 0 {
		return nil
	}
	corners = plotter.XYs{{X: 1, Y: points[0].Share}}
	for i, p := range points {
		last, x := corners[len(corners)-1], float64(p.AtLeast)
		if i+1 == len(points) || x > visible*last.X || last.Y > visible*p.Share {
			corners = append(corners, plotter.XY{X: x, Y: p.Share})
		}
	}
	return corners
}
