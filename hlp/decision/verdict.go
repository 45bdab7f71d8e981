package decision

import (
	"cmp"
	"strings"

	"hlpr/hlp"
	"hlpr/hlp/rank"
)

// A Verdict is what became of a neighbor's route.
type Verdict string

// The verdicts. Those that start with "lost" name the step of the selection order that decided.
const (
	Selected Verdict = "selected"
	Steered  Verdict = "selected: a rule steers this prefix to it"
	Nearest  Verdict = "selected: the nearest of equal exits"
	Shares   Verdict = "selected: it shares the traffic with its equals"

	LostAsBackup     Verdict = "lost: a last resort, by a backup link, a community or an exception"
	LostToCustomer   Verdict = "lost: not a customer route"
	LostToException  Verdict = "lost: an exception prefers another"
	LostAsSuspect    Verdict = "lost: it comes out of our cone, and may lead back to us"
	LostOnPreference Verdict = "lost: lower preference"
	LostOnCost       Verdict = "lost: higher cost"
	LostOnHops       Verdict = "lost: more peering links"
	LostOnOrigin     Verdict = "lost: worse origin"
	LostToPeer       Verdict = "lost: a peer goes before a provider"
	LostToCurrent    Verdict = "lost: among equals, the route in use stays"
	LostOnAS         Verdict = "lost: higher neighbor AS"
	LostOnMED        Verdict = "lost: higher MED"
	LostOnAddress    Verdict = "lost: higher neighbor address"
	LostOnDistance   Verdict = "lost: a farther exit"
	LostToSteering   Verdict = "lost: a rule steers this prefix elsewhere"
	LostAsDegraded   Verdict = "lost: the probe finds the way through this neighbor degraded"
	LostByAlgorithm  Verdict = "lost: the algorithm prefers another"

	Overridden       Verdict = "unusable: the neighbor's FPV overrides link state"
	Denied           Verdict = "unusable: the neighbor says that it has no route"
	DeniedByMate     Verdict = "unusable: the router with this exit cannot use it"
	Loops            Verdict = "unusable: its path passes through us"
	Suspended        Verdict = "unusable: the link closes a provider cycle"
	OutsideCone      Verdict = "unusable: link state does not have the destination in this customer's cone"
	NotFromStub      Verdict = "unusable: the neighbor is a stub, and may only originate"
	BetweenProviders Verdict = "unusable: the customer has it from another of its providers, so this is a leak"
	InvalidOrigin    Verdict = "unusable: the RPKI does not authorize this origin for this prefix"
	Refused          Verdict = "unusable: we refuse this customer's exceptions"
	Filtered         Verdict = "unusable: import policy rejects it"
	Overfiltered     Verdict = "unusable: import policy rejects more of its prefixes than a route can leave out"
	NotCarried       Verdict = "unusable: it does not carry this prefix"
)

// offenses are the verdicts on an FPV that are reported, after the lack of one.
var offenses = [...]Verdict{"", OutsideCone, NotFromStub, BetweenProviders, Refused}

// Reason returns the verdict without its first word.
func (v Verdict) Reason() string {
	_, reason, _ := strings.Cut(string(v), ": ")
	return reason
}

// Loss names the step at which an algorithm puts a route behind the best one. It finds the step by giving the
// best route one trait of the other at a time, so it needs to know nothing of the algorithm.
func Loss(algorithm rank.Algorithm, best, r *hlp.Route) Verdict {
	if order := algorithm.Compare(r, best); order == 0 {
		return lossAmongEquals(algorithm, best, r)
	} else if order < 0 {
		return LostByAlgorithm
	}
	for _, step := range []struct {
		verdict Verdict
		give    func(to *hlp.Route)
	}{
		{LostAsBackup, func(to *hlp.Route) { to.BackupLevel = r.BackupLevel }},
		{lossOfStanding(best.Standing, r.Standing), func(to *hlp.Route) { to.Standing = r.Standing }},
		{LostOnPreference, func(to *hlp.Route) { to.Preference = r.Preference }},
		{LostOnCost, func(to *hlp.Route) { to.Cost = r.Cost }},
		{LostOnHops, func(to *hlp.Route) { to.PeeringHops = r.PeeringHops }},
		{LostOnOrigin, func(to *hlp.Route) { to.Origin = r.Origin }},
		{LostToPeer, func(to *hlp.Route) { to.Tag = r.Tag }},
	} {
		changed := *best
		step.give(&changed)
		if algorithm.Compare(&changed, best) > 0 {
			return step.verdict
		}
	}
	return LostByAlgorithm
}

func lossOfStanding(best, loser hlp.Standing) Verdict {
	switch {
	case loser == hlp.Suspect:
		return LostAsSuspect
	case best == hlp.Preferred || loser == hlp.Withdrawn:
		return LostToException
	}
	return LostToCustomer
}

func lossAmongEquals(algorithm rank.Algorithm, best, r *hlp.Route) Verdict {
	switch {
	case algorithm.Choose([]hlp.Route{*best, *r}, -1) != 0:
		return LostToCurrent
	case cmp.Or(cmp.Compare(r.Via, best.Via), cmp.Compare(r.MED, best.MED), r.Address().Compare(best.Address())) < 0:
		return LostByAlgorithm
	case r.Via != best.Via:
		return LostOnAS
	case r.MED != best.MED:
		return LostOnMED
	}
	return LostOnAddress
}
