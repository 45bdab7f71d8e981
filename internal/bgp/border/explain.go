package border

import (
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/bgp/locrib"
	"hlpr/internal/bgp/route"
)

// The verdicts that only BGP paths get.
const (
	LostToHLP       decision.Verdict = "lost: the best BGP route, but HLP's wins"
	LostToOwn       decision.Verdict = "lost: we originate this prefix"
	lostOnLocalPref decision.Verdict = "lost: lower LOCAL_PREF"
	lostOnRouterID  decision.Verdict = "lost: higher router ID"
	lostOnClusters  decision.Verdict = "lost: longer cluster list"
	lostOnPathID    decision.Verdict = "lost: higher path ID"

	WrongFirstAS   decision.Verdict = "unusable: its path does not start with the neighbor's AS"
	Leaked         decision.Verdict = "unusable: it is marked as only for customers, so this is a leak"
	reflectionLoop decision.Verdict = "unusable: it has our own ORIGINATOR_ID or CLUSTER_ID"
	unresolved     decision.Verdict = "unusable: no connected, static or IGP route leads to its next hop"
)

var flaws = [...]decision.Verdict{
	route.ASLoop: decision.Loops, route.ReflectionLoop: reflectionLoop, route.WrongFirstAS: WrongFirstAS, route.Leaked: Leaked,
	route.NotFromStub: decision.NotFromStub, route.Filtered: decision.Filtered, route.InvalidOrigin: decision.InvalidOrigin,
	route.Unresolved: unresolved,
}

var losses = [...]decision.Verdict{
	locrib.LostOnLocalPref: lostOnLocalPref, locrib.LostOnLength: decision.LostOnCost, locrib.LostOnOrigin: decision.LostOnOrigin,
	locrib.LostToPeer: decision.LostToPeer, locrib.LostOnMED: decision.LostOnMED, locrib.LostToExternal: decision.LostOnDistance,
	locrib.LostOnMetric: decision.LostOnDistance, locrib.LostToCurrent: decision.LostToCurrent, locrib.LostOnRouterID: lostOnRouterID,
	locrib.LostOnClusters: lostOnClusters, locrib.LostOnAS: decision.LostOnAS, locrib.LostOnAddress: decision.LostOnAddress,
	locrib.LostOnPathID: lostOnPathID, locrib.LostAsDegraded: decision.LostAsDegraded, locrib.LostByAlgorithm: decision.LostByAlgorithm,
}

// VerdictOn puts a flaw into words. There are none for the zero Flaw.
func VerdictOn(f route.Flaw) decision.Verdict { return flaws[f] }

// A Candidate is a neighbor's route, and what became of it.
type Candidate struct {
	decision.Candidate
	Heard wire.Attributes `json:"heard"` // as in the Adj-RIB-In

	LocalPref uint32     `json:"local_pref,omitzero"` // after import policy
	Metric    hlp.Cost   `json:"igp_metric,omitzero"`
	RouterID  netip.Addr `json:"router_id,omitzero"` // the ORIGINATOR_ID, or else the neighbor's
	Internal  bool       `json:"internal,omitzero"`
	// SkipsRules says that there are import rules which name no neighbor, and so do not hold on this internal session.
	SkipsRules bool `json:"skips_unnamed_rules,omitzero"`
}

// An Explanation is the engine's account of one prefix.
type Explanation struct {
	Prefix     netip.Prefix `json:"prefix"`
	Candidates []Candidate  `json:"candidates"` // the best one first
}

// Explain accounts for the prefixes that cover an address and for which a neighbor has sent a route,
// from the longest to the first that has a usable one.
func (e *Engine) Explain(addr netip.Addr) (all []Explanation) {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		p, _ := addr.Prefix(bits)
		x := e.BGP.Explain(p)
		var candidates []Candidate
		for i := range x.Candidates {
			candidates = append(candidates, e.explainCandidate(p, &x, &x.Candidates[i]))
		}
		for i := range x.Refused {
			candidates = append(candidates, e.describe(&x.Refused[i].Candidate, flaws[x.Refused[i].Flaw]))
		}
		if len(candidates) > 0 {
			all = append(all, Explanation{p, candidates})
		}
		if len(x.Candidates) > 0 {
			break
		}
	}
	return all
}

func (e *Engine) describe(c *locrib.Candidate, verdict decision.Verdict) Candidate {
	r := asRoute(&c.Path)
	if offset, inTier := e.offsetInTier(&c.Path); inTier {
		r.Preference = offset
	}
	return Candidate{
		Candidate: decision.Candidate{Route: r, Verdict: verdict, Rule: c.Rule},
		Heard:     c.Received, LocalPref: c.LocalPref, Metric: c.Metric, RouterID: c.RouterID, Internal: c.Internal,
		SkipsRules: c.Internal && e.policy.Import.HasUnnamed(),
	}
}

// offsetInTier returns how far a path's LOCAL_PREF is from that of its tier, if its tier accounts for it at all.
func (e *Engine) offsetInTier(p *route.Path) (offset hlp.Preference, inTier bool) {
	scheme := e.policy.LocalPrefs
	tier, inScheme := scheme.TierOf(p.LocalPref)
	difference := int64(p.LocalPref) - int64(scheme.Of(p.Tier, p.Kind))
	return hlp.Preference(difference), inScheme && tier == p.Tier && (scheme.IsDefault() || difference == 0)
}

func (e *Engine) explainCandidate(p netip.Prefix, x *locrib.Explanation, c *locrib.Candidate) Candidate {
	used, verdict := &x.Candidates[0], losses[c.Loss]
	switch {
	case c == used:
		verdict = e.verdictOnBest(p, &x.Choice)
	case x.Choice.Equals.Contains(c.NextHop):
		verdict = decision.Shares
	case c.Loss == locrib.LostOnLocalPref:
		verdict = e.lossOnLocalPref(&used.Path, &c.Path)
	case c.Loss == locrib.LostByAlgorithm:
		verdict = decision.Loss(e.ranker, new(rankedRoute(&used.Path, e.policy.LocalPrefs)), new(rankedRoute(&c.Path, e.policy.LocalPrefs)))
	}
	described := e.describe(c, verdict)
	described.Backup = c.NextHop == x.Choice.Backup
	for v := range x.Choice.Views.All() {
		if v.NextHop == c.NextHop {
			described.For = append(described.For, v.For)
		}
	}
	return described
}

// lossOnLocalPref names the reason for the lower LOCAL_PREF, where both values are our own presets.
func (e *Engine) lossOnLocalPref(best, loser *route.Path) decision.Verdict {
	bestOffset, bestInTier := e.offsetInTier(best)
	offset, inTier := e.offsetInTier(loser)
	switch {
	case !bestInTier || !inTier:
		return lostOnLocalPref
	case loser.Tier == best.Tier && offset < bestOffset:
		return decision.LostOnPreference
	case loser.Tier == best.Tier:
		return lostOnLocalPref
	case loser.Tier.IsLastResort() && !best.Tier.IsLastResort():
		return decision.LostAsBackup
	case best.Tier == route.Preferred || loser.Tier == route.Withdrawn:
		return decision.LostToException
	}
	return decision.LostToCustomer
}

func (e *Engine) verdictOnBest(p netip.Prefix, choice *route.Choice) decision.Verdict {
	if e.own[p] {
		return LostToOwn
	}
	if origin, island := e.Island.Best(p, anyRoute); origin != 0 && !Beats(choice, &island.Route) {
		return LostToHLP
	}
	return decision.Selected
}
