package border

import (
	"math"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/rank"
	"hlpr/internal/bgp/locrib"
	"hlpr/internal/bgp/route"
)

// algorithmFor returns the steps of a ranking algorithm. Those of package rank have their own in BGP's terms.
func algorithmFor(a rank.Algorithm, scheme route.LocalPrefs) *locrib.Algorithm {
	switch a.(type) {
	case rank.Standard:
		return locrib.Standard
	case rank.PreferRecent:
		return locrib.PreferRecent
	case rank.NextHop:
		return locrib.NextHopRouting
	}
	r := &ranker{Algorithm: a, scheme: scheme}
	return &locrib.Algorithm{
		Ranks:     []locrib.Step{{Loss: locrib.LostByAlgorithm, Keep: r.keepTies}, locrib.ExternalFirst, locrib.LowestMetric},
		TieBreaks: []locrib.Step{{Loss: locrib.LostByAlgorithm, Keep: r.keepChosen}},
	}
}

// A ranker lets an experiment's algorithm choose among BGP paths. Among the paths that tie with its choice,
// only a nearer exit overrules it.
type ranker struct {
	rank.Algorithm
	scheme route.LocalPrefs
	routes []hlp.Route
	chosen *locrib.Candidate
}

// choose leaves the candidates' routes behind, in the order in which it returns the candidates: by address.
func (r *ranker) choose(candidates []*locrib.Candidate, current *locrib.Candidate) (sorted []*locrib.Candidate, chosen int) {
	sorted = slices.SortedFunc(slices.Values(candidates), func(a, b *locrib.Candidate) int { return a.From.Compare(b.From) })
	r.routes = r.routes[:0]
	for _, c := range sorted {
		r.routes = append(r.routes, rankedRoute(&c.Path, r.scheme))
	}
	return sorted, r.Choose(r.routes, slices.Index(sorted, current))
}

func (r *ranker) keepTies(candidates []*locrib.Candidate, current *locrib.Candidate) int {
	sorted, chosen := r.choose(candidates, current)
	r.chosen = sorted[chosen]
	return locrib.Partition(candidates, func(c *locrib.Candidate) bool {
		return c == r.chosen || rank.Ties(r.Algorithm, r.routes, slices.Index(sorted, c), chosen)
	})
}

func (r *ranker) keepChosen(candidates []*locrib.Candidate, current *locrib.Candidate) int {
	if !slices.Contains(candidates, r.chosen) {
		sorted, chosen := r.choose(candidates, current)
		r.chosen = sorted[chosen]
	}
	return locrib.Partition(candidates, func(c *locrib.Candidate) bool { return c == r.chosen })
}

var tags = [...]hlp.Tag{hlp.Customer: hlp.CustomerFPV, hlp.Peer: hlp.PeerFPV, hlp.Provider: hlp.ProviderFPV}

// asRoute shows a path as a route of its tier.
func asRoute(p *route.Path) hlp.Route {
	r := hlp.Route{
		Session: hlp.Session{Neighbor: p.From}, Via: p.Via, Cost: hlp.Cost(p.Length), MED: p.MED, Origin: uint8(p.Origin),
		Tag: tags[p.Kind], Preference: p.Preference,
	}
	setTier(&r, p.Tier)
	return r
}

func setTier(r *hlp.Route, t route.Tier) {
	r.Standing, r.BackupLevel = standings[t], 0
	if t.IsLastResort() {
		r.BackupLevel = 1
	}
}

// rankedRoute shows a path as a route that ranks as its LOCAL_PREF does.
func rankedRoute(p *route.Path, scheme route.LocalPrefs) hlp.Route {
	r := asRoute(p)
	setRank(&r, p.LocalPref, scheme)
	return r
}

// setRank gives a route the tier that is nearest to a LOCAL_PREF, and the difference as its preference.
// So a higher LOCAL_PREF never ranks lower.
func setRank(r *hlp.Route, localPref uint32, scheme route.LocalPrefs) {
	base := func(t route.Tier) int64 { return int64(min(scheme.Of(t, hlp.Peer), scheme.Of(t, hlp.Provider))) }
	top := func(t route.Tier) int64 { return int64(max(scheme.Of(t, hlp.Peer), scheme.Of(t, hlp.Provider))) }
	tier := route.FromCustomer
	for tier > route.LastResort && 2*int64(localPref) < top(tier-1)+base(tier) {
		tier--
	}
	setTier(r, tier)
	r.Preference = hlp.Preference(min(max(int64(localPref)-base(tier), math.MinInt16), math.MaxInt16))
}

// RankAsBGP gives a route the rank that it would have as a BGP path. The LOCAL_PREF is a rule's, and may be nil.
func RankAsBGP(r *hlp.Route, localPref *uint32, scheme route.LocalPrefs) {
	preset := scheme.Of(tierOf(r), r.Tag.Kind())
	if localPref != nil {
		preset = *localPref
	}
	setRank(r, route.Plus(preset, r.Preference), scheme)
}
