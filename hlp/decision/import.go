package decision

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
)

// knownPath is all that we can tell of the ASes on a route.
type knownPath struct{ fpv, trail hlp.Path }

func (p *knownPath) Contains(as hlp.ASN) bool { return p.fpv.Contains(as) || p.trail.Contains(as) }

// subject describes a route to the rules.
func (e *Engine) subject(s *study, r *selected) policy.Route {
	subject := policy.Route{
		Destination: s.dest, Communities: r.Marks.Get().Communities, Path: &knownPath{r.Path, r.trail}, Class: r.Class(), Cost: r.Cost,
	}
	if !s.originated {
		subject.From = e.policyNeighbor(r.from)
	}
	return subject
}

// applyImport returns a route of our own neighbor as our policy leaves it, or why it does not.
func (e *Engine) applyImport(s *study, c *candidate, tag hlp.Tag, fpv hlp.FPV) (hlp.FPV, Verdict) {
	if len(e.Policy.Import)+len(e.exceptions)+len(e.refused) == 0 && !e.Policy.Decision.IsBackup(fpv.Marks.Get().Communities) {
		return fpv, ""
	}
	from, a := e.policyNeighbor(c.from), fpv.Marks.Get()
	if tag == hlp.PeerFPV && e.refused[from.Address] {
		return fpv, Refused
	}
	subject := e.subject(s, &selected{e.route(s, c.from, tag, fpv), *c})
	rules := e.imports.of(from)
	outcome := rules.Apply(&subject)
	c.rule = outcome.Rule
	var flaw Verdict
	switch {
	case outcome.Communities.Size() > hlp.MaxCommunitiesSize:
		flaw = Filtered
	case rules.NamesPrefixes() && e.statements[s.dest].Prefixes.Size() > 0:
		flaw = e.importPrefixes(subject, outcome.Preference, &a)
	case outcome.Action == policy.Reject:
		flaw = Filtered
	}
	if flaw != "" {
		return fpv, flaw
	}

	a.Communities = outcome.Communities
	if outcome.Backup {
		a.Backup = raise(a.Backup)
	} else if e.Policy.Decision.IsBackup(a.Communities) {
		a.Backup = max(a.Backup, 1)
	}
	if s.damping < PreferencesIgnored {
		a.Preference = outcome.Preference
		a.Preferred = slices.ContainsFunc(e.exceptions[s.dest], func(x policy.Exception) bool { return x.Prefers() && x.From.Selects(from) })
	}
	return hlp.FPV{Cost: fpv.Cost.Plus(outcome.AddCost), Path: fpv.Path, Marks: a.Marks()}, ""
}

// importPrefixes runs the rules on each prefix of a route's destination, and returns why that leaves it unusable, if it does.
func (e *Engine) importPrefixes(subject policy.Route, usual hlp.Preference, a *hlp.Attributes) Verdict {
	accepted, rules := false, e.imports.of(subject.From)
	except := slices.Collect(a.Except.All())
	var steering []byte
	for subject.Prefix = range e.statements[subject.Destination].Prefixes.All() {
		outcome := rules.Apply(&subject)
		if outcome.Action == policy.Reject {
			except = append(except, subject.Prefix)
			continue
		}
		accepted = true
		if outcome.Preference != usual {
			if longer := hlp.AppendSteering(steering, subject.Prefix, outcome.Preference); len(longer) <= hlp.MaxSteeringSize {
				steering = longer
			}
		}
	}
	_ = a.Steering.UnmarshalBinary(steering) // AppendSteering made it
	if !accepted {
		return Filtered
	} else if !setExcept(a, except) {
		return Overfiltered
	}
	return ""
}

// setExcept reports whether the prefixes fit. If they do not, only giving up the whole route is safe.
func setExcept(a *hlp.Attributes, prefixes []netip.Prefix) (fits bool) {
	var err error
	a.Except, err = hlp.PrefixesOf(prefixes...)
	return err == nil && a.Except.Size() <= hlp.MaxExceptSize
}
