package locrib

import (
	"cmp"
	"slices"

	"hlpr/internal/bgp/route"
	"hlpr/internal/routing"
)

// mostOthers bounds the summary of a multipath route, so that its path stays one that other routers take.
const mostOthers = 64

// equals returns the paths that share the traffic of the one in use, and adds their ASes to its offer.
func (s *selection) equals(used *Candidate, offer *route.Offer) (equals []*Candidate) {
	if s.Multipath < 2 || used.Internal || len(s.candidates) == 1 {
		return nil
	}
	standsIn := !used.entry.current // for a degraded path, as only an external one can
	rivals := s.where(func(c *Candidate) bool {
		return ofOneClass(c, used) && (!c.degraded || used.degraded) && (!c.Internal || !standsIn)
	})
	ties := slices.DeleteFunc(run(s.Algorithm.Ranks, rivals, used), func(c *Candidate) bool {
		return c == used || c.Internal || !route.GoesAsFar(&c.Offer, &used.Offer)
	})
	// Where there are too many, those that have had the traffic keep it.
	slices.SortFunc(ties, func(a, b *Candidate) int { return cmp.Or(falseFirst(b.entry.carrying, a.entry.carrying), byName(a, b)) })
	for _, c := range ties {
		taken := func(other *Candidate) bool { return sameGateway(c, other) }
		if len(equals) == s.Multipath-1 || taken(used) || slices.ContainsFunc(equals, taken) {
			continue
		}
		others := route.Summary(offer, slices.AppendSeq(offer.Others.ASes(), c.Attributes.ASes()))
		if others.Len() <= mostOthers {
			offer.Others = others
			equals = append(equals, c)
		}
	}
	slices.SortFunc(equals, byName)
	return equals
}

func byName(a, b *Candidate) int {
	return cmp.Or(cmp.Compare(a.Via, b.Via), a.From.Compare(b.From), cmp.Compare(a.ID, b.ID))
}

func nextHopsOf(candidates []*Candidate) routing.List[route.NextHop] {
	hops := make([]route.NextHop, len(candidates))
	for i, c := range candidates {
		hops[i] = c.NextHop
	}
	return routing.ListOf(hops...)
}

// views returns where the packets of the neighbors with rankings go, and what they are told, if that differs from ours.
func (s *selection) views(used *Candidate, shared bool) (routing.List[route.RankedHop], routing.List[route.View]) {
	var hops []route.RankedHop
	var views []route.View
	for i := range s.Rankings {
		ranking := &s.Rankings[i]
		if first := s.rankedFirst(ranking, used); first != nil && (first != used || shared) {
			hops = append(hops, route.RankedHop{For: ranking.For, NextHop: first.NextHop})
			views = append(views, route.View{For: ranking.For, Offer: first.Offer})
		}
	}
	return routing.ListOf(hops...), routing.ListOf(views...)
}

// rankedFirst returns the path that a neighbor's ranking puts first, of those that it may have. A last resort does
// not take the place of an ordinary path, and a peer or provider is only ever given one customer route for another.
func (s *selection) rankedFirst(ranking *Ranking, used *Candidate) *Candidate {
	for _, as := range ranking.Prefer {
		first := s.best(used, func(c *Candidate) bool {
			allowed := ranking.Relation == routing.Customer || c.Kind == routing.Customer && ofOneClass(c, used)
			return c.Via == as && allowed && c.Tier.IsLastResort() == used.Tier.IsLastResort() && !c.degraded && !c.Internal &&
				!route.Crosses(&c.Offer, ranking.For) && ranking.Exporter.ExportOffer(s.prefix, &c.Offer).Withheld == ""
		})
		if first != nil {
			return first
		}
	}
	return nil
}
