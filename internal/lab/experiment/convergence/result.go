package convergence

// A Result is what an experiment found.
type Result struct {
	ASes     int    `json:"ases"`
	NonStubs int    `json:"non_stubs"`
	Links    int    `json:"links"`
	Origins  int    `json:"origins"` // the stubs that took a turn
	Seed     uint64 `json:"seed"`

	Distributions []Distribution `json:"distributions"` // by event, vantage, metric and protocol, in that order
	Paths         []Paths        `json:"paths"`         // by event and protocol
}

// A Distribution describes one metric over all observations. Each AS but the origin gives one for each origin.
// A mean or a share of no observations is zero.
type Distribution struct {
	Event    Event    `json:"event"`
	Vantage  Vantage  `json:"vantage"`
	Metric   Metric   `json:"metric"`
	Protocol Protocol `json:"protocol"`

	Affected     float64 `json:"affected"`      // the share that is above zero
	MeanAffected float64 `json:"mean_affected"` // over those
	MeanRerouted float64 `json:"mean_rerouted"` // over those with a routing change
	Position     int     `json:"position"`      // the 0.1% position: the least value that at most one in a thousand exceed
	Max          int     `json:"max"`
	CCDF         []Point `json:"ccdf"` // for each value above zero that occurs, rising
}

// A Point is the share of the observations that reach a value.
type Point struct {
	AtLeast int     `json:"at_least"`
	Share   float64 `json:"share"`
}

// Paths compares the path of each AS that has one with its path under BGP, once an event has settled.
type Paths struct {
	Event    Event    `json:"event"`
	Protocol Protocol `json:"protocol"`

	MeanLength float64 `json:"mean_length"`
	Stretch    float64 `json:"stretch"`    // the ratio of the total lengths
	Longer     float64 `json:"longer"`     // the share that is longer
	MostExtra  int     `json:"most_extra"` // the most hops by which one is
}

func (t *tally) summarize() (all []Distribution, paths []Paths) {
	for e := range events {
		for v := range vantages {
			for m := range metrics {
				for p := range protocols {
					d := t[e][p].counts[v][m].summarize()
					d.Event, d.Vantage, d.Metric, d.Protocol = e, v, m, p
					all = append(all, d)
				}
			}
		}
		for p := range protocols {
			s := t[e][p].paths
			paths = append(paths, Paths{e, p, ratio(s.length, s.routes), ratio(s.length, s.underBGP), ratio(s.longer, s.routes), int(s.mostExtra)})
		}
	}
	return all, paths
}

func (h *histogram) summarize() Distribution {
	var all, sum int64
	for value, times := range h.byValue {
		all += times
		sum += int64(value) * times
	}
	d := Distribution{MeanRerouted: ratio(h.reroutedSum, h.rerouted), CCDF: []Point{}}
	atLeast := all
	for value, times := range h.byValue {
		if value == 1 {
			d.Affected, d.MeanAffected = ratio(atLeast, all), ratio(sum, atLeast)
		}
		if atLeast*1000 > all {
			d.Position = value
		}
		if value > 0 && times > 0 {
			d.Max, d.CCDF = value, append(d.CCDF, Point{value, ratio(atLeast, all)})
		}
		atLeast -= times
	}
	return d
}

func ratio(a, b int64) float64 { return float64(a) / float64(max(b, 1)) }
