package decision

import (
	"math"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// A study is the work on one destination. The engine has one, which the next destination reuses.
type study struct {
	*destination
	dest    hlp.ASN
	reach   hlp.Reach
	damping Damping
	lineup

	down, up  hlp.Cost // what link state alone suggests for us, which is what neighbors work out from our LSAs
	ranked    bool     // policy puts some route out of the order of costs
	contended bool     // what we do with the destination could keep it from settling
	outcome
	originated bool // the route of the AS has no neighbor
	detours    []detour
	views      []view
	extraFPVs  []recipientFPV
	offenses   []changedOffense
	rejected   func(Candidate) // set while explaining
}

type changedOffense struct {
	heard   *heardFPV
	offense uint8
}

// A lineup is some usable routes, each with the candidate at the same index.
type lineup struct {
	routes     []hlp.Route
	candidates []candidate
}

func (l *lineup) add(r hlp.Route, c candidate) {
	l.routes, l.candidates = append(l.routes, r), append(l.candidates, c)
}

type candidate struct {
	from   flat.Slot
	onward hlp.Cost // from the neighbor to the destination
	trail  hlp.Path // the ASes on the way, as link state has them
	rule   int      // the import rule that matched last
}

type selected struct {
	hlp.Route
	candidate
}

// study works out the choices for a destination.
func (e *Engine) study(dest hlp.ASN, d *destination, rejected func(Candidate)) *study {
	s := &e.work
	*s = study{
		destination: d, dest: dest, reach: e.reaches.Value(d.reach), damping: e.restless.damping(dest), rejected: rejected,
		lineup: lineup{s.routes[:0], s.candidates[:0]}, down: hlp.Infinite, up: hlp.Infinite, extraFPVs: s.extraFPVs[:0],
	}
	if dest == e.Self { // a customer route that costs nothing
		s.best.Tag, s.down, s.originated = hlp.CustomerLSA, 0, true
		return s
	}
	e.gatherOffers(s)
	for h := range e.heard.All(d.heard) {
		flaw := e.gatherFPV(s, h.from, e.fpvs.Value(h.fpv))
		if offense := uint8(max(slices.Index(offenses[:], flaw), 0)); offense != h.offense && !e.bySession.Key(h.from).Remote() {
			s.offenses = append(s.offenses, changedOffense{h, offense})
		}
	}
	if s.ranked {
		e.findSuspects(s)
	}
	s.outcome = e.choose(s, &s.lineup, d.current)
	d.current = s.kept
	e.noteInUse(s)
	if dest == hlp.Outside && e.border && e.DefaultRoute { // we have the more specific routes, whatever our own default is
		s.best, s.originated = selected{Route: hlp.Route{Tag: hlp.ProviderFPV, Standing: hlp.Ordinary}}, true
		return s
	}
	e.findDetours(s)
	e.findViews(s)
	return s
}

func (e *Engine) gatherOffers(s *study) {
	for offer := range s.reach.Offers.All() {
		if offer.Cost == hlp.Infinite {
			continue
		}
		transit, link := false, hlp.Infinite
		for _, at := range e.sessions[offer.Via] {
			n, tag := e.bySession.At(at), hlp.CustomerLSA
			if n.Relation == hlp.Provider {
				tag = hlp.ProviderLSA
			} else if n.Relation != hlp.Customer {
				continue // link state never leads through a peer
			}
			if !n.Backup {
				link, transit = min(link, n.Cost), transit || !n.Except.Contains(s.dest)
			}
			if transit && tag == hlp.CustomerLSA {
				s.down = min(s.down, offer.Cost.Plus(link))
			} else if transit {
				s.up = min(s.up, offer.Cost.Plus(link))
			}
			c, fpv := candidate{from: at, trail: offer.Trail}, hlp.FPV{Cost: offer.Cost}
			if e.heardFrom(s.destination, at) == nil {
				e.consider(s, c, tag, fpv)
			} else {
				e.reject(s, c, tag, fpv, Overridden)
			}
		}
	}
}

// gatherFPV returns what makes the route unusable, if anything does.
func (e *Engine) gatherFPV(s *study, from flat.Slot, fpv hlp.FPV) Verdict {
	n, c, tag := e.bySession.At(from), candidate{from: from}, hlp.PeerFPV
	switch {
	case n.Relation == hlp.Provider:
		tag = hlp.ProviderFPV
	case n.Relation == hlp.Customer && fpv.Path.Len() == 0:
		tag = hlp.CustomerFPV
	case n.ASN == 0:
		return "" // the session is down
	}
	if fpv.Path.Len() == 0 { // it stays in the hierarchy, and link state is the best guess of how
		c.trail = s.offerVia(n.ASN).Trail
	}
	return e.consider(s, c, tag, fpv)
}

// offerVia returns the zero Offer if there is none.
func (s *study) offerVia(neighbor hlp.ASN) hlp.Offer {
	for offer := range s.reach.Offers.All() {
		if offer.Via == neighbor {
			return offer
		}
	}
	return hlp.Offer{}
}

// consider adds a neighbor's route to the lineup, if it is usable. Our mates learn the outcome, unless it
// is what link state tells them anyway.
func (e *Engine) consider(s *study, c candidate, tag hlp.Tag, offered hlp.FPV) (flaw Verdict) {
	session, fpv := e.bySession.Key(c.from), offered
	flaw = e.check(s, c.from, tag, fpv)
	if flaw == "" && !session.Remote() {
		fpv, flaw = e.applyImport(s, &c, tag, fpv)
	}
	if flaw != "" {
		e.reject(s, c, tag, offered, flaw)
		fpv = hlp.NoRoute
	} else {
		c.onward = fpv.Cost
		r := e.route(s, c.from, tag, fpv)
		s.add(r, c)
		s.ranked = s.ranked || r.Preference != 0 || r.Standing == hlp.Preferred || r.Standing == hlp.Withdrawn
		s.contended = s.contended || r.Standing == hlp.Preferred || r.Preference != 0 && !r.Regular()
	}
	if e.audience.Includes(hlp.Mates) && !session.Remote() && (fpv != offered || tag != hlp.CustomerLSA && tag != hlp.ProviderLSA) {
		s.extraFPVs = append(s.extraFPVs, recipientFPV{hlp.Recipient{Class: hlp.Mates, Neighbor: session.Neighbor}, fpv})
	}
	return flaw
}

// check returns what makes a route unusable whatever the policy, if anything does.
func (e *Engine) check(s *study, from flat.Slot, tag hlp.Tag, fpv hlp.FPV) Verdict {
	const mostAdded = 2 // to a path, by passing its route on
	switch n := e.bySession.At(from); {
	case fpv.Cost == hlp.Infinite && e.bySession.Key(from).Remote():
		return DeniedByMate
	case fpv.Cost == hlp.Infinite:
		return Denied
	case n.Stub && s.dest != n.ASN:
		return NotFromStub
	case fpv.CanLoop(n.Relation) && (fpv.Path.Len() > hlp.MaxPathLen-mostAdded || fpv.Path.Contains(e.Self)):
		return Loops
	case len(e.suspended) > 0 && e.suspended[n.ASN]:
		return Suspended
	case tag == hlp.CustomerFPV && (!s.reach.InCone || s.offerVia(n.ASN).Via == 0):
		return OutsideCone
	case n.Relation == hlp.Customer && fpv.Path.Len() > 1 && e.statements[n.ASN].Providers.Contains(fpv.Path.ASes()[1]):
		return BetweenProviders
	}
	return ""
}

func (e *Engine) reject(s *study, c candidate, tag hlp.Tag, fpv hlp.FPV, why Verdict) {
	if s.rejected != nil {
		s.rejected(Candidate{Route: e.route(s, c.from, tag, fpv), Verdict: why, Rule: c.rule})
	}
}

func (e *Engine) route(s *study, from flat.Slot, tag hlp.Tag, fpv hlp.FPV) hlp.Route {
	n := e.bySession.At(from)
	r := hlp.Route{
		Session: e.bySession.Key(from), Via: n.ASN, Tag: tag, Cost: fpv.Cost.Plus(n.Cost), MED: n.MED,
		Path: fpv.Path, PeeringHops: uint8(fpv.PeeringHops(n.Relation)), Marks: fpv.Marks, Standing: hlp.Ordinary,
	}
	if fpv.Marks != (hlp.Marks{}) {
		a := fpv.Marks.Get()
		r.BackupLevel, r.Preference = a.Backup, a.Preference
		if a.Preferred {
			r.Standing = hlp.Preferred
		}
		if a.MED != 0 {
			r.MED = a.MED
		}
	}
	if n.Backup {
		r.BackupLevel = raise(r.BackupLevel)
	}
	if tag.Kind() == hlp.Customer {
		r.Standing = hlp.FromCustomer
		if n.Except.Contains(s.dest) {
			r.Standing = hlp.Withdrawn
		}
	}
	return r
}

func raise(backupLevel uint8) uint8 { return min(backupLevel, math.MaxUint8-1) + 1 }

// findSuspects marks the routes that may pass through us unseen. A route that an exception has taken
// from a provider names that provider, but none of the ASes above it. Costs alone would keep us from
// choosing such a route over our own; a preference would not, and we would take and lose it for ever.
func (e *Engine) findSuspects(s *study) {
	inCone := func(as hlp.ASN) bool {
		at, known := e.destinations.Find(as)
		return known && e.reaches.Value(e.destinations.At(at).reach).InCone
	}
	for i := range s.routes {
		if r := &s.routes[i]; !r.Regular() {
			e.askedOfCone[s.dest] = true
			if slices.ContainsFunc(r.Path.ASes()[1:], inCone) {
				r.Standing = hlp.Suspect
			}
		}
	}
}
