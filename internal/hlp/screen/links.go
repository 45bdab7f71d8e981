package screen

import (
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/hlp/pki"
)

// A linkCopy is what one session says of one link.
type linkCopy struct {
	hlp.LSA
	from               *source
	provider, customer *as
	position           int // in provider.down

	signedBy  hlp.List[hlp.Key] // the keys that were last tried
	authentic bool

	flaw      Reason // but for where it stands in the cone
	reported  Reason
	tolerated bool // what was reported
	passed    bool
	renewed   bool
}

func (l *linkCopy) name() hlp.Link {
	return hlp.Link{Provider: l.provider.asn, Customer: l.customer.asn}
}

// mostUplinks bounds the links above one AS that a session has as up, and apart from those as down, since
// finding one takes a search. No record confirms half as many.
const mostUplinks = 2 * hlp.MaxProviders

// HearLink notes a neighbor's copy of an LSA; the zero LSA withdraws it.
func (s *Screen) HearLink(session hlp.Session, link hlp.Link, lsa hlp.LSA) {
	from, customer := s.source(session), s.as(link.Customer)
	s.touchLinks(customer)
	if s.crowdedOut(from, link, lsa) {
		lsa = hlp.LSA{}
	}
	at := slices.IndexFunc(customer.up, func(l *linkCopy) bool { return l.from == from && l.provider.asn == link.Provider })
	switch {
	case at >= 0 && lsa == hlp.LSA{}:
		s.withdrawLink(customer.up[at])
		customer.up = slices.Delete(customer.up, at, at+1)
	case at >= 0:
		l := customer.up[at]
		l.LSA, l.signedBy, l.authentic, l.renewed = lsa, hlp.List[hlp.Key]{}, false, true
	case lsa != hlp.LSA{}:
		l := &linkCopy{LSA: lsa, from: from, provider: s.as(link.Provider), customer: customer}
		l.position = len(l.provider.down)
		customer.up, l.provider.down = append(customer.up, l), append(l.provider.down, l)
	}
}

// crowdedOut reports an LSA that is one too many. It is not kept, and so passes only when it is sent again.
func (s *Screen) crowdedOut(from *source, link hlp.Link, lsa hlp.LSA) bool {
	others := 0
	if up := s.as(link.Customer).up; len(up) >= mostUplinks && lsa != (hlp.LSA{}) {
		for _, l := range up {
			if l.from == from && l.Up() == lsa.Up() && l.provider.asn != link.Provider {
				others++
			}
		}
	}
	crowded, claim := others >= mostUplinks, hlp.Claim{Kind: hlp.LinkClaim, Link: link}
	if crowded && !from.crowdedOut[link] {
		from.crowdedOut[link] = true
		s.refused = append(s.refused, func() { s.judge(from, claim, new(Finding), Finding{Reason: Crowded}) })
	} else if !crowded && from.crowdedOut[link] {
		delete(from.crowdedOut, link)
		s.refused = append(s.refused, func() { s.judge(from, claim, &Finding{Reason: Crowded}, Finding{}) })
	}
	return crowded
}

func (s *Screen) withdrawLink(l *linkCopy) {
	last := len(l.provider.down) - 1
	moved := l.provider.down[last]
	l.provider.down[l.position], moved.position = moved, l.position
	l.provider.down = slices.Delete(l.provider.down, last, last+1)
	s.withdrawn = append(s.withdrawn, func() {
		s.passLink(l, Finding{}, false)
		s.prune(l.provider)
	})
}

func (a *as) inConeOf(from *source) bool { return a.asn == from.asn || slices.Contains(a.cones, from) }

// reviewLinks judges the links up from the stale ASes, and from all that a customer has below those.
func (s *Screen) reviewLinks() {
	for i := 0; i < len(s.staleLinks); i++ {
		for _, l := range s.staleLinks[i].down {
			if l.from.customer {
				s.touchLinks(l.customer)
			}
		}
	}
	region := s.staleLinks
	s.staleLinks = nil
	for _, a := range region {
		a.linksStale, a.cones = false, a.cones[:0]
		for _, l := range a.up {
			l.flaw = s.inspect(l)
		}
	}
	for _, a := range region {
		for _, l := range a.up {
			s.spread(l)
		}
	}
	for _, a := range region {
		for _, l := range a.up {
			finding := s.findingOn(l.flaw)
			if l.from.customer && !l.from.stub && !l.provider.inConeOf(l.from) {
				finding = Finding{Reason: OutsideCone}
			}
			s.passLink(l, finding, l.from.asn != 0 && !finding.blocks())
		}
		s.touchRecord(a)
	}
}

// spread extends a customer's cone over a link that is sound, and on down.
func (s *Screen) spread(first *linkCopy) {
	if !first.from.customer || !first.provider.inConeOf(first.from) {
		return
	}
	for queue := []*linkCopy{first}; len(queue) > 0; queue = queue[1:] {
		if l := queue[0]; l.from == first.from && l.Up() && !s.findingOn(l.flaw).blocks() && !l.customer.inConeOf(l.from) {
			l.customer.cones, queue = append(l.customer.cones, l.from), append(queue, l.customer.down...)
		}
	}
}

func (s *Screen) passLink(l *linkCopy, finding Finding, passes bool) {
	if passes != l.passed || passes && l.renewed {
		var lsa hlp.LSA
		if passes {
			lsa = l.LSA
		}
		s.out.Link(l.from.Session, l.name(), lsa)
	}
	reported := Finding{Reason: l.reported, Tolerated: l.tolerated}
	s.judge(l.from, hlp.Claim{Kind: hlp.LinkClaim, Link: l.name()}, &reported, finding)
	l.passed, l.renewed, l.reported, l.tolerated = passes, false, finding.Reason, finding.Tolerated
}

// inspect needs no confirmation of a link that is down, which carries nothing.
func (s *Screen) inspect(l *linkCopy) Reason {
	authorized, limited := s.aspas[l.customer.asn]
	switch {
	case l.from.asn == 0:
		return ""
	case l.from.stub:
		return FromStub
	case s.premature(l.customer, l.Sequence):
		return FromFuture
	case l.Up() && !s.known(l.customer, l.from).Providers.Contains(l.provider.asn):
		return Unconfirmed
	case l.Up() && limited && !authorized.Contains(l.provider.asn):
		return NotInASPA
	case s.Anchors == nil:
		return ""
	case l.Signature == hlp.Signature{}:
		return Unsigned
	}
	switch provider := s.known(l.provider, l.from); {
	case provider == noRecord || s.authenticate(l.provider, provider).Reason != "":
		return NoKey
	case !s.signedBy(l, provider.Keys):
		return BadSignature
	}
	return ""
}

// signedBy checks a signature once, however many neighbors send the LSA.
func (s *Screen) signedBy(l *linkCopy, keys hlp.List[hlp.Key]) bool {
	at := slices.IndexFunc(l.customer.up, func(other *linkCopy) bool {
		return other.signedBy == keys && other.provider == l.provider && other.LSA == l.LSA
	})
	l.signedBy = keys
	if at >= 0 {
		l.authentic = l.customer.up[at].authentic
		return l.authentic
	}
	s.out.Progress()
	message := wire.SignedLSA(l.name(), l.LSA)
	_, l.authentic = keys.Find(func(key hlp.Key) bool { return pki.Check(key, message, l.Signature) })
	return l.authentic
}
