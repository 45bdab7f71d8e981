package churn

import (
	"slices"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// A Count is what one failure costs one protocol.
type Count struct {
	Updates
	Reached int `json:"ases_reached"` // the paper's isolation
}

// A Failure is one failed link.
type Failure struct {
	Ends     [2]hlp.ASN // the provider first
	Type     LinkType
	BGP      Count    // with one prefix an AS
	BGPTotal int64    // its updates by the prefix map, if there is one
	HLP      [2]Count // by scope
	Captive  bool     // the link is the only way into its customer's cone, so outage_hold applies to it
}

// ChurnRatio returns BGP's updates over HLP's. In a ratio, no update counts as one.
func (f *Failure) ChurnRatio(s hlp.Scope) float64 { return ratio(f.BGPTotal, f.HLP[s].Total()) }

// IsolationRatio returns the ASes that BGP reaches over those that HLP does.
func (f *Failure) IsolationRatio(s hlp.Scope) float64 { return ratio(f.BGP.Reached, f.HLP[s].Reached) }

func ratio[T int | int64](bgp, ours T) float64 { return float64(max(bgp, 1)) / float64(max(ours, 1)) }

// A Gain is BGP over HLP, for a set of failures.
type Gain struct {
	ChurnMean       float64 `json:"churn_mean"`       // all of BGP's updates over all of HLP's
	ChurnMedian     float64 `json:"churn_median"`     // of the failures' ratios
	IsolationMedian float64 `json:"isolation_median"` // likewise
	Traffic
}

// Traffic describes the updates of one protocol.
type Traffic struct {
	UpdatesMean float64 `json:"updates_mean"`
	ReachedMean float64 `json:"ases_reached_mean"`
	Local       float64 `json:"local_share"`  // of failures that reach fewer than 10 ASes
	Global      float64 `json:"global_share"` // of those that reach more than 9 in 10
	Updates     Updates `json:"updates"`      // in all, with one prefix an AS
}

// A Comparison sets both scopes against BGP.
type Comparison struct {
	Failures  int     `json:"failures"`
	BGP       Traffic `json:"bgp"`
	Hierarchy Gain    `json:"hierarchy"`
	Cone      Gain    `json:"cone"`
}

// Under returns the gain under one scope.
func (c *Comparison) Under(s hlp.Scope) Gain { return [...]Gain{c.Hierarchy, c.Cone}[s] }

// A TypeComparison is the comparison for one type of link.
type TypeComparison struct {
	Type LinkType `json:"type"`
	Comparison
}

// A SweepPoint is the outcome at one threshold.
type SweepPoint struct {
	Scope     hlp.Scope     `json:"flooding"`
	Threshold hlp.Threshold `json:"hide_threshold"`
	Gain
	// Of the routes of transit ASes that a failure changes: the share that are longer than without
	// hiding, and their cost over their cost without hiding.
	Longer  float64 `json:"longer_share"`
	Stretch float64 `json:"stretch"`
}

// PrefixGain separates what the prefix map gains from the rest.
type PrefixGain struct {
	PerAS    float64    `json:"prefixes_per_as"` // among the graph's ASes that have any
	Gain     float64    `json:"gain"`            // BGP's updates with the real prefixes, over those with one an AS
	OnePerAS Comparison `json:"one_prefix_per_as"`
}

// A Result is the outcome of an experiment.
type Result struct {
	ASes      int           `json:"ases"`
	Links     int           `json:"links"`
	Seed      uint64        `json:"seed"`
	Threshold hlp.Threshold `json:"hide_threshold"`
	Comparison
	// ShortOutage is the comparison for failures that are repaired within outage_hold.
	ShortOutage   Comparison       `json:"short_outage"`
	ByType        []TypeComparison `json:"by_link_type"`
	PrefixMap     *PrefixGain      `json:"prefix_map,omitempty"`
	SweepLinks    int              `json:"sweep_failures"`
	Sweep         []SweepPoint     `json:"sweep"`
	HopDifference []HopDifference  `json:"hop_difference"`
	PeeringLinks  []PeeringLinks   `json:"peering_links"`

	Each []Failure `json:"-"`
}

func (x *experiment) summarize(counts []linkCounts) *Result {
	r := &Result{ASes: len(x.ASes), Links: len(x.Graph.Links), Seed: x.Seed, Threshold: x.Threshold, SweepLinks: x.SweepLinks}
	r.Each = x.failures(counts, x.Threshold)
	r.Comparison = x.compare(r.Each)
	r.ShortOutage = x.compare(edited(r.Each, func(f *Failure) {
		if f.Captive {
			f.HLP = [2]Count{}
		}
	}))
	for _, kind := range linkTypes {
		if some := slices.DeleteFunc(slices.Clone(r.Each), func(f Failure) bool { return f.Type != kind }); len(some) > 0 {
			r.ByType = append(r.ByType, TypeComparison{kind, x.compare(some)})
		}
	}
	if x.Prefixes != nil {
		r.PrefixMap = x.prefixGain(r)
	}
	for i, p := range x.protocols[1:] {
		sum, all := x.stretch[1+i], x.compare(x.failures(counts[:x.SweepLinks], p.threshold))
		longer := float64(sum.longer) / float64(max(sum.routes, 1))
		r.Sweep = append(r.Sweep, SweepPoint{p.scope, p.threshold, all.Under(p.scope), longer, ratio(sum.cost, sum.best)})
	}
	return r
}

func (x *experiment) failures(counts []linkCounts, threshold hlp.Threshold) []Failure {
	failures := make([]Failure, len(counts))
	for i, c := range counts {
		a, b := x.ends(c.link)
		f := Failure{Ends: [2]hlp.ASN{x.asn[a], x.asn[b]}, Type: x.typeOf(c.link), BGP: c.byProtocol[0], BGPTotal: c.weighted}
		f.Captive = !x.Graph.Links[c.link].Peering && topology.Captive(x.Graph, x.ports, x.original[b])
		if x.Prefixes == nil {
			f.BGPTotal = f.BGP.Total()
		}
		for scope := range f.HLP {
			f.HLP[scope] = c.byProtocol[slices.Index(x.protocols, protocol{scope: hlp.Scope(scope), threshold: threshold})]
		}
		failures[i] = f
	}
	return failures
}

func edited(failures []Failure, edit func(*Failure)) []Failure {
	failures = slices.Clone(failures)
	for i := range failures {
		edit(&failures[i])
	}
	return failures
}

func (x *experiment) prefixGain(r *Result) *PrefixGain {
	var prefixes, origins int
	for _, asn := range x.asn {
		prefixes, origins = prefixes+x.Prefixes[asn], origins+min(x.Prefixes[asn], 1)
	}
	one := x.compare(edited(r.Each, func(f *Failure) { f.BGPTotal = f.BGP.Total() }))
	return &PrefixGain{ratio(prefixes, origins), max(r.BGP.UpdatesMean, 1) / max(one.BGP.UpdatesMean, 1), one}
}

func (x *experiment) compare(failures []Failure) Comparison {
	var bgpTotal int64
	for _, f := range failures {
		bgpTotal += f.BGPTotal
	}
	gain := func(s hlp.Scope) Gain {
		traffic := x.traffic(failures, func(f *Failure) Count { return f.HLP[s] })
		return Gain{
			ChurnMean:       ratio(bgpTotal, traffic.Updates.Total()),
			ChurnMedian:     median(failures, func(f *Failure) float64 { return f.ChurnRatio(s) }),
			IsolationMedian: median(failures, func(f *Failure) float64 { return f.IsolationRatio(s) }),
			Traffic:         traffic,
		}
	}
	c := Comparison{len(failures), x.traffic(failures, func(f *Failure) Count { return f.BGP }), gain(hlp.Hierarchy), gain(hlp.Cone)}
	c.BGP.UpdatesMean = float64(bgpTotal) / float64(len(failures))
	return c
}

func (x *experiment) traffic(failures []Failure, of func(*Failure) Count) (t Traffic) {
	const local = 10
	var reached, few, most int
	for i := range failures {
		c := of(&failures[i])
		t.Updates.add(&c.Updates)
		reached += c.Reached
		if c.Reached < local {
			few++
		}
		if 10*c.Reached > 9*len(x.ASes) {
			most++
		}
	}
	n := float64(len(failures))
	return Traffic{float64(t.Updates.Total()) / n, float64(reached) / n, float64(few) / n, float64(most) / n, t.Updates}
}

func median(failures []Failure, of func(*Failure) float64) float64 {
	values := make([]float64, len(failures))
	for i := range failures {
		values[i] = of(&failures[i])
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}
