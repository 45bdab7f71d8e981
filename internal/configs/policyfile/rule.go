package policyfile

import (
	"math"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	toml "hlpr/internal/configs/tomlfile"
)

const mostPreference = 999

func (r Router) readImport(t *toml.Table) policy.Rule {
	faults := t.Faults()
	rule := r.readRule(t, r.session, policy.Accept, policy.Reject)
	if preference := toml.Get(t, "preference", 0, toml.Int[hlp.Preference](-mostPreference, mostPreference)); t.Has("preference") {
		rule.Preference = &preference
	}
	if t.Faults() > faults {
		return rule
	}
	checkEffects(t, rule, "local_pref, preference", r.allBGP(rule.From))
	switch {
	case rule.LocalPref != nil && !r.allBGP(rule.From):
		t.Failf("local_pref", "an HLP route has no LOCAL_PREF; name only BGP neighbors with from, or use preference, which holds for both protocols")
	case rule.AddCost != 0 && r.namesInternal(rule.From):
		t.Failf("add_cost", "a path keeps its length inside the AS; use local_pref, or the neighbor's cost")
	}
	return rule
}

func (r Router) readExport(t *toml.Table) policy.Rule {
	faults := t.Faults()
	rule := r.readRule(t, r.entry, policy.Accept, policy.Reject, policy.Pass)
	rule.To = nonEmpty(t, "to", r.session)
	if med := toml.Get(t, "med", 0, toml.Int[uint32](1, math.MaxUint32)); t.Has("med") {
		rule.MED = &med
	}
	if t.Faults() > faults {
		return rule
	}
	checkEffects(t, rule, "med", r.allBGP(rule.To))
	switch {
	case rule.LocalPref != nil && (len(rule.To) == 0 || slices.ContainsFunc(rule.To, func(s policy.Selector) bool { return !r.isInternal(s) })):
		t.Failf("local_pref", `LOCAL_PREF never leaves the AS; name only internal neighbors, as in to = "internal"`)
	case rule.AddCost != 0 && r.namesInternal(rule.To):
		t.Failf("add_cost", "a path keeps its length inside the AS; use local_pref or med")
	case rule.Backup && r.namesInternal(rule.To):
		t.Failf("backup", "inside the AS a last resort is a low LOCAL_PREF; use local_pref")
	}
	if rule.Action == policy.Pass && !r.allComplex(rule.From) && !r.allComplex(rule.To) {
		t.Failf("action", `"pass" breaks the export rule, so from or to must name only neighbors whose relation is "complex"; `+
			"for one destination, use an [[exception]]")
	} else if rule.Action == policy.Pass && len(rule.Prefixes) > 0 && !r.allBGP(rule.To) {
		t.Failf("prefixes", `HLP passes on routes to whole ASes; reject the unwanted prefixes in an earlier rule`)
	}
	return rule
}

func (r Router) readRule(t *toml.Table, from toml.Parser[policy.Selector], actions ...policy.Action) policy.Rule {
	community := toml.Text[hlp.Community]
	rule := policy.Rule{
		From:         nonEmpty(t, "from", from),
		Destinations: nonEmpty(t, "destinations", r.ParseASN),
		Prefixes:     nonEmpty(t, "prefixes", toml.Text[policy.PrefixRange]),
		Communities:  nonEmpty(t, "communities", community),
		Through:      nonEmpty(t, "through", r.ParseASN),
		CostAbove:    toml.Get(t, "cost_above", 0, toml.Int(1, hlp.MaxCost)),

		Action:            toml.Get(t, "action", "", toml.OneOf(actions...)),
		Backup:            toml.Get(t, "backup", false, toml.Bool),
		AddCost:           toml.Get(t, "add_cost", 0, toml.Int(0, hlp.MaxLinkCost)),
		AddCommunities:    toml.List(t, "add_communities", community),
		RemoveCommunities: toml.List(t, "remove_communities", community),
	}
	if localPref := toml.Get(t, "local_pref", 0, toml.Int[uint32](0, math.MaxUint32)); t.Has("local_pref") {
		rule.LocalPref = &localPref
	}
	if class := toml.Get(t, "class", "", toml.OneOf("customer", "peer", "provider")); class != "" {
		_ = rule.Class.UnmarshalText([]byte(class)) // it is the name of a relation
	}
	return rule
}

// nonEmpty reads a condition. An empty list is refused: one reader expects it to match all, and the next none.
func nonEmpty[T any](t *toml.Table, key string, parse toml.Parser[T]) []T {
	faults := t.Faults()
	list := toml.List(t, key, parse)
	if t.Has(key) && len(list) == 0 && t.Faults() == faults {
		t.Failf(key, "%s is empty; leave it out to match every route, or remove the rule to match none", key)
	}
	return list
}

func checkEffects(t *toml.Table, rule policy.Rule, own string, bgp bool) {
	edits := rule.Backup || rule.AddCost != 0 || rule.MED != nil || rule.LocalPref != nil || len(rule.AddCommunities)+len(rule.RemoveCommunities) > 0
	switch {
	case !edits && rule.Preference == nil && rule.Action == "" && !t.HasUnknown():
		t.Failf("", "the rule does nothing; give it an action, %s, backup, add_cost, add_communities or remove_communities", own)
	case rule.Action == policy.Reject && (edits || rule.Preference != nil):
		t.Failf("action", "the rule changes a route and rejects it")
	case edits && len(rule.Prefixes) > 0 && !bgp:
		t.Failf("prefixes", "an HLP route has one cost and one set of attributes for all its prefixes; "+
			"a rule with prefixes can accept, reject or prefer, and one with destinations, or only for BGP neighbors, can do more")
	}
}

func (r Router) allComplex(list policy.Selectors) bool {
	return len(list) > 0 && !slices.ContainsFunc(list, func(s policy.Selector) bool {
		return s.Relation != 0 || slices.ContainsFunc(r.selected(s), func(n Neighbor) bool { return n.Arrangement != policy.Complex })
	})
}

func (r Router) allBGP(list policy.Selectors) bool {
	return !slices.ContainsFunc(r.Neighbors, func(n Neighbor) bool { return n.Relation != hlp.Internal && !n.BGP && list.Select(n.Neighbor) })
}

func (r Router) namesInternal(list policy.Selectors) bool {
	return slices.ContainsFunc(list, r.isInternal)
}

func (r Router) isInternal(s policy.Selector) bool {
	return s.Relation == hlp.Internal || s.Relation == 0 && r.relation(s) == hlp.Internal
}
