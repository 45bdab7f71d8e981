package policyfile

import (
	"fmt"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	toml "hlpr/internal/configs/tomlfile"
)

// A witness is the case of the next-hop paper's figure 1: a neighbor gets one route, and not a better one.
type witness struct {
	search *search
	scenario
	to            Neighbor
	better, worse offer
}

func (w *witness) report(in tables) {
	to, better, worse := w.name(w.to), w.name(w.better.from.Neighbor), w.name(w.worse.from.Neighbor)
	ranks, gain := "higher", "the better one"
	if compare(&w.better, &w.worse) == 0 {
		ranks, gain = "the same and use with it under multipath", "the second one"
	}
	table, key := w.culprit(in)
	table.Failf(key, "next-hop routing needs consistent export: %[1]s%[2]s gets the route from %[3]s but not the one from %[4]s, which we rank %[5]s, "+
		"so %[2]s loses its route when we gain %[6]s; export both to %[2]s or neither, or %[7]s",
		w.scope(), to, worse, better, ranks, gain, w.reranking(better, worse))
}

// reranking says how to keep the withheld route from displacing the other.
func (w *witness) reranking(better, worse string) string {
	switch {
	case w.search.renumbered:
		return fmt.Sprintf("give %s a lower LOCAL_PREF than %s", better, worse)
	case w.better.route.Standing == hlp.Preferred && w.worse.route.Standing != hlp.Preferred:
		return "remove the exception that prefers " + better
	case w.better.route.Standing != w.worse.route.Standing: // no preference outweighs that
		return "reject the route from " + better + " on import"
	}
	return fmt.Sprintf("give %s a lower preference than %s", better, worse)
}

// scope names what the case depends on. The search tries the plainest scenarios first, so all of it matters.
func (w *witness) scope() (s string) {
	if w.prefix.IsValid() {
		s += " for " + w.prefix.String()
	}
	if w.destination != 0 {
		s += " to " + w.destination.String()
	}
	for c := range w.communities.All() {
		s += " with community " + c.String()
	}
	if s == "" {
		return ""
	}
	return "among routes" + s + ", "
}

// name gives the address too where the AS has parallel links.
func (w *witness) name(n Neighbor) string {
	if n.Address.IsValid() && len(w.search.selected(policy.Selector{ASN: n.ASN})) > 1 {
		return fmt.Sprintf("%v at %v", n.ASN, n.Address)
	}
	return n.ASN.String()
}

// culprit returns what withholds the better route. If the relations do, it returns what exports the worse one
// against them, or else what has turned the ranking round.
func (w *witness) culprit(in tables) (t *toml.Table, key string) {
	confines := func(c hlp.Community) bool { return slices.Contains(confining, c) }
	better, worse := &w.better, &w.worse
	switch {
	case better.fate == rejected:
		return in.exports[better.cause], "action"
	case better.fate == confined:
		if at := w.lastImport(better, func(r policy.Rule) bool { return slices.ContainsFunc(r.AddCommunities, confines) }); at >= 0 {
			return in.imports[at], "add_communities"
		}
		return in.imports[w.lastImport(worse, func(r policy.Rule) bool { return slices.ContainsFunc(r.RemoveCommunities, confines) })], "remove_communities"
	case worse.fate == givenByPass:
		return in.exports[worse.cause], "action"
	case worse.fate == givenByException:
		return in.exceptions[worse.cause], "to"
	}
	return w.reranker(in)
}

// reranker returns what has turned the ranking round.
func (w *witness) reranker(in tables) (t *toml.Table, key string) {
	better, worse := &w.better, &w.worse
	for _, o := range []*offer{better, worse} {
		if at := w.lastImport(o, setsLocalPref); at >= 0 {
			return in.imports[at], "local_pref"
		}
	}
	if at := w.search.preferring(w.destination, better.from); at >= 0 && better.route.Standing != worse.route.Standing {
		return in.exceptions[at], "from"
	}
	if at := w.lastImport(better, hasPreference); at >= 0 && *w.search.Import[at].Preference > 0 {
		return in.imports[at], "preference"
	}
	if at := w.lastImport(worse, hasPreference); at >= 0 {
		return in.imports[at], "preference"
	}
	return in.decision, "algorithm" // by the scheme alone
}

func (w *witness) lastImport(o *offer, kind func(policy.Rule) bool) int {
	return o.from.imports.lastMatch(w.route(o.from.Neighbor), kind)
}
