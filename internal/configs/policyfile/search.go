package policyfile

import (
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/rank"
)

// A search looks for a witness against consistent export. For each kind of target and each scenario, it runs
// the route of each kind of source through import and export, and compares those withheld with those exported.
//
// It knows only this router's neighbors, and not how the other routers of the AS rank theirs.
type search struct {
	Router
	policy.Policy
	work budget

	exceptions map[hlp.ASN][]int      // by destination
	fromAS     []hlp.ASN              // of each exception, if it is our neighbor's
	edited     map[hlp.Community]bool // some import rule adds or removes it
	siblings   bool                   // we have one
	reordered  bool                   // some peer or provider has a preference
	renumbered bool                   // LOCAL_PREF is not by the default scheme, so it may turn any order round

	// Import filters make for most of a large policy's cases, and can only take witnesses away.
	// So they are looked at only where there is a witness without them.
	unfiltered, filtered field
	offers               []offer
}

func newSearch(r Router, p policy.Policy) *search {
	s := &search{Router: r, Policy: p, work: fullBudget}
	s.exceptions, s.fromAS, s.edited = map[hlp.ASN][]int{}, make([]hlp.ASN, len(p.Exceptions)), map[hlp.Community]bool{}
	for i, x := range p.Exceptions {
		s.exceptions[x.Destination] = append(s.exceptions[x.Destination], i)
		if at := slices.IndexFunc(r.Neighbors, func(n Neighbor) bool { return x.From.Selects(n.Neighbor) }); at >= 0 {
			s.fromAS[i] = r.Neighbors[at].ASN
		}
	}
	for _, rule := range p.Import {
		for _, c := range slices.Concat(rule.AddCommunities, rule.RemoveCommunities) {
			s.edited[c] = true
		}
	}
	s.renumbered = !r.LocalPrefs.IsDefault() || slices.ContainsFunc(p.Import, setsLocalPref)
	s.unfiltered, s.filtered = s.fieldOf(s.unfilteredImportsOf), s.fieldOf(s.importsOf)
	for _, from := range s.unfiltered.sources {
		s.siblings = s.siblings || from.isSibling()
		s.reordered = s.reordered || from.Relation != hlp.Customer && slices.ContainsFunc(from.imports.rules, hasPreference)
	}
	return s
}

// inconsistency returns a witness, or nil if there is none or the budget runs out.
func (s *search) inconsistency() *witness {
	for _, to := range s.targets() {
		if s.work.exhausted() {
			break
		}
		excepted := s.exceptedFor(&to)
		if len(excepted) == 0 && !s.tellsSourcesApart(&to) || s.witnessAmong(s.unfiltered, &to, excepted) == nil {
			continue
		}
		if w := s.witnessAmong(s.filtered, &to, excepted); w != nil {
			return w
		}
	}
	return nil
}

// exceptedFor lists the destinations whose exceptions bear on a target.
func (s *search) exceptedFor(to *target) (destinations []hlp.ASN) {
	for _, x := range s.Exceptions {
		if x.Prefers() || x.To.Selects(to.Neighbor.Neighbor) {
			destinations = append(destinations, x.Destination)
		}
	}
	return destinations
}

// tellsSourcesApart reports whether rules can make export to a target go against the ranking. The relations alone
// cannot: customer routes come first, and no peer or provider outranks a sibling or an indirect peer.
func (s *search) tellsSourcesApart(to *target) bool {
	edited := func(c hlp.Community) bool { return s.edited[c] }
	return slices.ContainsFunc(confining, edited) || !to.getsAll() && (s.renumbered || s.reordered && (s.siblings || to.Indirect)) ||
		slices.ContainsFunc(to.exports.rules, func(r policy.Rule) bool { return len(r.From) > 0 || slices.ContainsFunc(r.Communities, edited) })
}

func (s *search) witnessAmong(f field, to *target, excepted []hlp.ASN) *witness {
	for c := range s.scenarios(slices.Concat(f.rules, to.exports.conditions()), excepted, to.members) {
		s.offers = s.offers[:0]
		for i := range f.sources {
			if o, accepted := s.offer(c, &f.sources[i], to); s.work.exhausted() {
				return nil
			} else if accepted {
				s.offers = append(s.offers, o)
			}
		}
		if w := s.compareOffers(c, to); w != nil {
			return w
		}
	}
	return nil
}

func compare(a, b *offer) int { return rank.NextHop{}.Compare(&a.route, &b.route) }

// compareOffers looks for a withheld route that displaces an exported one of the same backup level.
func (s *search) compareOffers(c scenario, to *target) *witness {
	const levels = 3 // a link and a rule can each add one
	var withheld [levels][]*offer
	for i := range s.offers {
		if o := &s.offers[i]; !o.exported() {
			withheld[o.route.BackupLevel] = append(withheld[o.route.BackupLevel], o)
		}
	}
	for _, list := range withheld {
		slices.SortFunc(list, func(a, b *offer) int { s.work.spend(stepsPerRule); return compare(a, b) })
	}
	for i := range s.offers {
		worse := &s.offers[i]
		if !worse.exported() || slices.Contains(to.prefer, worse.from.ASN) { // its ranking holds on to that route
			continue
		}
		for _, better := range withheld[worse.route.BackupLevel] {
			s.work.spend(stepsPerRun)
			order := compare(better, worse)
			if order > 0 || order == 0 && s.Decision.Multipath <= 1 {
				break
			} else if better.from.ASN == worse.from.ASN || order == 0 && !mayShare(better, worse) {
				continue
			}
			for _, n := range to.members {
				if n.ASN != better.from.ASN && n.ASN != worse.from.ASN && n.ASN != c.destination {
					return &witness{s, c, n, *better, *worse}
				}
			}
		}
	}
	return nil
}
