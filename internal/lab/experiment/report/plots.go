package report

import (
	"fmt"
	"image/color"
	"io"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"hlpr/hlp"
	"hlpr/internal/lab/experiment/churn"
)

// palette is Okabe and Ito's, which readers with a colour deficiency can tell apart.
var palette = []color.Color{
	color.RGBA{0, 114, 178, 255}, color.RGBA{213, 94, 0, 255}, color.RGBA{0, 158, 115, 255},
	color.RGBA{204, 121, 167, 255}, color.RGBA{230, 159, 0, 255}, color.Black,
}

type series struct {
	name   string
	values []float64
}

func seriesOf(name string, failures []churn.Failure, value func(*churn.Failure) float64) series {
	s := series{name: name}
	for i := range failures {
		s.values = append(s.values, value(&failures[i]))
	}
	return s
}

// A chart shows cumulative distributions over a logarithmic axis.
type chart struct {
	title, axis string
	series      []series
}

// figure6 returns the paper's figure 6.
func figure6(r *churn.Result) []chart {
	const anyIsOne = " (none counts as 1)"
	updates := chart{"Churn", "updates" + anyIsOne, nil}
	reached := chart{"Isolation", "ASes reached" + anyIsOne, nil}
	ratios := chart{"BGP over HLP", "ratio", nil}
	add := func(c *chart, name string, value func(*churn.Failure) float64) {
		c.series = append(c.series, seriesOf(name, r.Each, value))
	}
	for _, s := range scopes {
		add(&updates, "HLP, "+s.String(), func(f *churn.Failure) float64 { return float64(max(f.HLP[s].Total(), 1)) })
		add(&reached, "HLP, "+s.String(), func(f *churn.Failure) float64 { return float64(max(f.HLP[s].Reached, 1)) })
		add(&ratios, "churn, "+s.String(), func(f *churn.Failure) float64 { return f.ChurnRatio(s) })
	}
	for _, s := range scopes {
		add(&ratios, "isolation, "+s.String(), func(f *churn.Failure) float64 { return f.IsolationRatio(s) })
	}
	add(&updates, "BGP", func(f *churn.Failure) float64 { return float64(max(f.BGPTotal, 1)) })
	add(&reached, "BGP", func(f *churn.Failure) float64 { return float64(max(f.BGP.Reached, 1)) })
	return []chart{updates, reached, ratios}
}

// figures7And8 returns the ratios by type of link.
func figures7And8(r *churn.Result, s hlp.Scope) []chart {
	updates := chart{"Churn by type of link, " + s.String(), "BGP over HLP", nil}
	reached := chart{"Isolation by type of link, " + s.String(), "BGP over HLP", nil}
	for _, c := range r.ByType {
		some := slices.DeleteFunc(slices.Clone(r.Each), func(f churn.Failure) bool { return f.Type != c.Type })
		updates.series = append(updates.series, seriesOf(string(c.Type), some, func(f *churn.Failure) float64 { return f.ChurnRatio(s) }))
		reached.series = append(reached.series, seriesOf(string(c.Type), some, func(f *churn.Failure) float64 { return f.IsolationRatio(s) }))
	}
	return []chart{updates, reached}
}

// cdf returns the corners of a cumulative distribution, thinned to what a plot can show.
func cdf(values []float64) (corners plotter.XYs) {
	const steps = 200
	slices.Sort(values)
	corners = plotter.XYs{{X: values[0]}}
	for i, v := range values {
		share, last := float64(i+1)/float64(len(values)), corners[len(corners)-1]
		if i+1 == len(values) || values[i+1] != v && (share-last.Y >= 1.0/steps || values[i+1] > 1.2*last.X) {
			corners = append(corners, plotter.XY{X: v, Y: share})
		}
	}
	return corners
}

// decades marks each power of ten, and labels as many as there is room for.
func decades(low, high float64) (ticks []plot.Tick) {
	const room = 8
	first, last := int(math.Round(math.Log10(low))), int(math.Round(math.Log10(high)))
	for power := first; power <= last; power++ {
		label := fmt.Sprint(math.Pow10(power))
		switch {
		case power%(1+(last-first)/(room+1)) != 0:
			label = ""
		case power >= 3:
			label = fmt.Sprint(math.Pow10(power%3)) + string("kMGT"[power/3-1])
		case power < -2:
			label = fmt.Sprint("1e", power)
		}
		ticks = append(ticks, plot.Tick{Value: math.Pow10(power), Label: label})
	}
	return ticks
}

const (
	chartWidth, chartHeight = 320, 300
	legendHeight            = 44
)

type curve struct {
	name    string
	corners plotter.XYs
	step    plotter.StepKind
}

func (c chart) draw(canvas draw.Canvas) error {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = c.title, c.axis, "share of failures"
	var curves []curve
	for _, s := range c.series {
		curves = append(curves, curve{s.name, cdf(s.values), plotter.PostStep})
	}
	return drawCurves(canvas, p, curves)
}

// drawCurves puts a plot on a canvas, with its legend underneath, where it covers no curve.
func drawCurves(canvas draw.Canvas, p *plot.Plot, curves []curve) error {
	legends := [2]plot.Legend{plot.NewLegend(), plot.NewLegend()}
	p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decades)
	for _, f := range []*font.Font{
		&p.Title.TextStyle.Font, &p.X.Label.TextStyle.Font, &p.Y.Label.TextStyle.Font, &p.X.Tick.Label.Font, &p.Y.Tick.Label.Font,
		&legends[0].TextStyle.Font, &legends[1].TextStyle.Font,
	} {
		f.Variant, f.Size = "Sans", 10
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 225}, color.Gray{Y: 225}
	p.Add(grid)
	for i, c := range curves {
		line, err := plotter.NewLine(c.corners)
		if err != nil {
			return err
		}
		line.StepStyle, line.Color, line.Width = c.step, palette[i%len(palette)], 1.5
		if len(c.corners) > 0 {
			p.Add(line)
		}
		legends[i%2].Add(c.name, line)
	}
	p.X.Min = math.Pow(10, math.Floor(math.Log10(p.X.Min)))
	p.X.Max = max(math.Pow(10, math.Ceil(math.Log10(p.X.Max))), 10*p.X.Min)

	const margin = 10
	p.Draw(draw.Crop(canvas, 0, -margin, legendHeight, -margin))
	for i, legend := range legends {
		legend.Left, legend.Top, legend.Padding = true, true, 2
		legend.Draw(draw.Crop(canvas, 4*margin+vg.Length(i)*140, 0, 0, legendHeight-chartHeight-margin/2))
	}
	return nil
}

// writeSVG sets charts side by side, three to a row.
func writeSVG[C interface{ draw(draw.Canvas) error }](w io.Writer, charts ...C) error {
	const perRow = 3
	tiles := draw.Tiles{Rows: (len(charts) + perRow - 1) / perRow, Cols: min(len(charts), perRow)}
	svg := vgsvg.New(chartWidth*vg.Length(tiles.Cols), chartHeight*vg.Length(tiles.Rows))
	canvas := draw.New(svg)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	for i, c := range charts {
		if err := c.draw(tiles.At(canvas, i%perRow, i/perRow)); err != nil {
			return err
		}
	}
	_, err := svg.WriteTo(w)
	return err
}

// SVG draws the paper's figure 6.
func SVG(w io.Writer, r *churn.Result) error { return writeSVG(w, figure6(r)...) }
