package policyfile

import (
	"slices"

	"hlpr/hlp/policy"
	toml "hlpr/internal/configs/tomlfile"
)

// checkNextHop refuses a policy that breaks a rule of next-hop routing: rule I, that rankings depend on the
// neighbor alone, or rule III, consistent export. Rule II is the algorithm's own business.
func (r Router) checkNextHop(p policy.Policy, in tables) {
	if len(p.Exceptions)+len(p.Import)+len(p.Export) == 0 && r.LocalPrefs.IsDefault() {
		return
	}
	for i, rule := range p.Import {
		checkImportIgnoresPath(in.imports[i], rule)
	}
	for i, rule := range p.Export {
		checkExportIgnoresPath(in.exports[i], rule)
	}
	if in.decision.Faults() > 0 {
		return
	}
	s := newSearch(r, p)
	if rule, from, found := s.skippedPreference(); found {
		in.imports[rule].Failf("communities", "this rule accepts some routes from %v ahead of a rule that gives the others a preference, "+
			"so communities would rank them, and next-hop routing ranks only neighbors; put the preference first", from.ASN)
	} else if w := s.inconsistency(); w != nil {
		w.report(in)
	} else if s.work.exhausted() {
		in.decision.Failf("algorithm", "the policy has too many cases to check that it exports consistently, as next-hop routing needs; "+
			`merge rules that differ only in a list, or name fewer neighbors, destinations, prefixes and communities, or use algorithm = "standard"`)
	}
}

// checkImportIgnoresPath lets a rule reject by path: that ranks nothing, and the route is as one never offered.
func checkImportIgnoresPath(t *toml.Table, rule policy.Rule) {
	const advice = "next-hop routing ranks neighbors, not paths, so %s; name the neighbors with from, per destinations or prefixes if need be"
	if key := pathCondition(rule); key != "" && (rule.Action == policy.Accept || changesRoute(rule)) {
		t.Failf(key, advice, "an import rule with "+key+" can only reject or add_cost")
	} else if hasPreference(rule) && len(rule.Communities) > 0 {
		t.Failf("communities", advice, "a preference cannot depend on communities")
	}
}

func checkExportIgnoresPath(t *toml.Table, rule policy.Rule) {
	if key := pathCondition(rule); key != "" && (rule.Action != "" || rule.MED != nil || changesRoute(rule)) {
		t.Failf(key, "next-hop routing exports by neighbor, not by path, so an export rule with %s can only add_cost; "+
			"name the neighbors with from, per destinations or prefixes if need be, or reject the route on import", key)
	}
}

// pathCondition returns the key of a condition that looks beyond the neighbor, if the rule has one.
func pathCondition(rule policy.Rule) string {
	switch {
	case len(rule.Through) > 0:
		return "through"
	case rule.CostAbove != 0:
		return "cost_above"
	case rule.Class != 0:
		return "class"
	}
	return ""
}

// changesRoute reports whether a rule changes a route's rank, or what later rules see of it.
func changesRoute(rule policy.Rule) bool {
	return hasPreference(rule) || rule.Backup || editsCommunities(rule)
}

func editsCommunities(rule policy.Rule) bool {
	return len(rule.AddCommunities)+len(rule.RemoveCommunities) > 0
}

// skippedPreference looks for an import rule that ranks by community in a roundabout way: it ends the run
// for some of a neighbor's routes, and the others go on to get a preference.
func (s *search) skippedPreference() (rule int, from Neighbor, found bool) {
	endsRun := func(r policy.Rule) bool { return r.Action == policy.Accept && len(r.Communities) > 0 }
	for _, src := range s.filtered.sources {
		rules := src.imports.rules
		if first := slices.IndexFunc(rules, endsRun); first < 0 || !slices.ContainsFunc(rules[first:], hasPreference) {
			continue
		}
		var plain policy.Outcome
		for c := range s.scenarios(src.imports.conditions(), nil, nil) {
			o := s.run(src.imports, c.route(src.Neighbor))
			if c.communities.Size() == 0 {
				plain = o
			} else if o.Action != policy.Reject && plain.Action != policy.Reject && o.Backup == plain.Backup && !samePreference(&o, &plain) {
				return src.imports.indices[min(o.Rule, plain.Rule)-1], src.Neighbor, true
			}
		}
	}
	return 0, Neighbor{}, false
}

func hasPreference(r policy.Rule) bool { return r.Preference != nil || setsLocalPref(r) }

func setsLocalPref(r policy.Rule) bool { return r.LocalPref != nil }

func samePreference(a, b *policy.Outcome) bool {
	return a.Preference == b.Preference && (a.LocalPref == b.LocalPref || a.LocalPref != nil && b.LocalPref != nil && *a.LocalPref == *b.LocalPref)
}
