package decision

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
)

// advert is the export rule: the FPV that describes a route to a target, or NoRoute if it is not theirs
// to use. It also returns the export rule that matched last.
func (e *Engine) advert(s *study, best *selected, to *target) (fpv hlp.FPV, rule int) {
	if !best.Exists() {
		return hlp.NoRoute, 0
	}
	outcome := e.applyExport(s, best, to, netip.Prefix{})
	fpv.Cost = best.Cost.Plus(outcome.AddCost)
	switch {
	case valleyFree(&best.Route, to.class):
		fpv.Path = e.regularPath(best, to.class)
	case s.damping < NothingPassedOn && !s.originated && (outcome.Action == policy.Pass || e.passesOn(s.dest, best, to)):
		fpv.Path, s.contended = e.passedPath(best), true
	case outcome.Action == policy.Reject:
		return hlp.NoRoute, outcome.Rule
	default:
		return hlp.NoRoute, 0 // the relations withhold it
	}

	a := hlp.Attributes{Backup: best.BackupLevel, Communities: outcome.Communities, MED: outcome.MED}
	if outcome.Backup {
		a.Backup = raise(a.Backup)
	}
	// A withdrawn customer route is still better than none, but only for those who have no other.
	if best.Standing == hlp.Withdrawn && to.class != hlp.Customers {
		a.Backup = raise(a.Backup)
	}
	if !e.exportPrefixes(s, best, to, outcome.Action != policy.Reject, &a) || a.Communities.Size() > hlp.MaxCommunitiesSize {
		return hlp.NoRoute, outcome.Rule
	}
	fpv.Marks = a.Marks()
	return fpv, outcome.Rule
}

func valleyFree(r *hlp.Route, to hlp.Audience) bool {
	return to == hlp.Customers || r.Tag.Kind() == hlp.Customer
}

// passesOn reports whether a peer's or provider's route goes to a peer or provider nonetheless.
func (e *Engine) passesOn(dest hlp.ASN, r *selected, to *target) bool {
	from := e.bySession.At(r.from)
	if to.sibling || from.Sibling && r.Regular() || from.Indirect && to.class == hlp.IndirectPeers {
		return true
	}
	return to.ASN != 0 && slices.ContainsFunc(e.exceptions[dest], func(x policy.Exception) bool {
		across := from.Relation == hlp.Provider && to.Relation == hlp.Peer || from.Relation == hlp.Peer && to.Relation == hlp.Provider
		return across && x.From.ASN == r.Via && x.To.Selects(to.Neighbor)
	})
}

func (e *Engine) regularPath(r *selected, to hlp.Audience) hlp.Path {
	switch {
	case r.Tag == hlp.PeerFPV:
		return e.extend(r.Path)
	case to == hlp.Peers || to == hlp.IndirectPeers:
		return e.ourPath
	}
	return r.Path
}

// passedPath treats the link on which a route came as a peering link, and so names both its ends.
func (e *Engine) passedPath(r *selected) hlp.Path {
	if r.Path.Len() > 0 && r.Path.ASes()[0] == r.Via {
		return e.extend(r.Path)
	}
	return hlp.PathOf(e.Self, r.Via).Then(r.Path)
}

// extend puts us in front of a path.
func (e *Engine) extend(path hlp.Path) hlp.Path {
	if e.extended.to.Len() == 0 || e.extended.from != path {
		e.extended.from, e.extended.to = path, e.ourPath.Then(path)
	}
	return e.extended.to
}

func (e *Engine) applyExport(s *study, r *selected, to *target, p netip.Prefix) policy.Outcome {
	communities := r.Marks.Get().Communities
	if communities.Confine() {
		return policy.Outcome{Action: policy.Reject}
	}
	rules := e.exports.of(to.Neighbor)
	if rules.IsEmpty() {
		return policy.Outcome{Communities: communities}
	}
	subject := e.subject(s, r)
	subject.To, subject.Prefix = to.Neighbor, p
	return rules.Apply(&subject)
}

// exportPrefixes lists in a the prefixes that we do not carry for a target, and reports whether the rules
// accept any. They do for those that no rule names, if they accept the route as a whole.
func (e *Engine) exportPrefixes(s *study, best *selected, to *target, accepted bool, a *hlp.Attributes) bool {
	byPrefix := e.exports.of(to.Neighbor).NamesPrefixes() && e.statements[s.dest].Prefixes.Size() > 0
	if len(s.detours) == 0 && !byPrefix {
		return accepted
	}
	carries := func(p netip.Prefix) bool {
		r := best
		if d := s.detourFor(p); d != nil {
			r = &d.best
		}
		// The FPV's path must show every valley on the way, or a loop could go unseen.
		alike := r != best && r.Exists() && parallel(&r.Route, &best.Route) && e.bySession.At(best.from).passedOnLike(e.bySession.At(r.from))
		fits := r == best || alike || r.Exists() && r.Regular() && valleyFree(&r.Route, to.class)
		return fits && e.applyExport(s, r, to, p).Action != policy.Reject
	}
	var except []netip.Prefix
	for _, d := range s.detours {
		if !carries(d.prefix) {
			except = append(except, d.prefix)
		}
	}
	if byPrefix {
		// Whether there is an FPV at all must not depend on detours, which may depend on who has that FPV.
		accepted = false
		for p := range e.statements[s.dest].Prefixes.All() {
			accepted = accepted || e.applyExport(s, best, to, p).Action != policy.Reject
			if !carries(p) {
				except = append(except, p)
			}
		}
	}
	return accepted && setExcept(a, except)
}
