package locrib

import (
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// A Candidate is a path in the running for a prefix.
type Candidate struct {
	route.Path
	Received wire.Attributes
	NextHop  route.NextHop // its address is unset if none resolves
	Loss     Loss

	entry    *entry
	link     int // the interface that a link-local next hop is on
	degraded bool
}

// A selection is the work on one prefix. Its memory serves the next.
type selection struct {
	*Config
	prefix     netip.Prefix
	candidates []Candidate
	some       []*Candidate
}

// Select decides a prefix. Both results are zero if it has no candidate.
func (r *RIB) Select(p netip.Prefix) (route.Choice, route.Advert) {
	s := r.gather(p, nil)
	if len(s.candidates) == 0 {
		return route.Choice{}, route.Advert{}
	}
	used := s.choose()
	return s.conclude(used)
}

// gather lists the candidates. The other paths of peers that are up go to refused, if that is set.
func (r *RIB) gather(p netip.Prefix, refused func(Candidate, route.Flaw)) *selection {
	s := &r.scratch
	s.Config, s.prefix, s.candidates = &r.config, p, s.candidates[:0]
	list, _ := r.byPrefix.Get(p)
	for e := range r.entries.All(list) {
		path := r.paths.Value(e.path)
		from := path.via.peer
		if !from.Up() {
			e.current, e.carrying = false, false
			from.noteStray(e, 0, false)
			continue
		}
		in := from.importPath(p, path.attributes)
		flaw := r.flawOf(p, &path, in)
		r.noteOffense(e, p, &path, flaw)
		localPref, stray := from.importer.StrayLocalPref(&in.path)
		from.noteStray(e, localPref, stray && in.flaw == 0)

		s.candidates = append(s.candidates, Candidate{
			Path: in.path, Received: path.attributes, NextHop: route.NextHop{Neighbor: from.addr, Address: path.via.resolved.addr},
			entry: e, link: from.Interface, degraded: len(r.degraded) > 0 && r.degraded[from.addr],
		})
		last := len(s.candidates) - 1
		s.candidates[last].ID, s.candidates[last].Metric = path.id, path.via.resolved.metric
		if flaw != 0 {
			e.current, e.carrying = false, false
			if refused != nil {
				refused(s.candidates[last], flaw)
			}
			s.candidates = s.candidates[:last]
		}
	}
	return s
}

func (r *RIB) flawOf(p netip.Prefix, path *received, in *imported) route.Flaw {
	switch a := path.attributes; {
	case in.flaw != 0:
		return in.flaw
	case r.Invalid != nil && a.PathLen() > 0 && r.Invalid(p, a.OriginAS()):
		return route.InvalidOrigin
	case !path.via.resolved.addr.IsValid() && path.via.peer.Recursive():
		return route.Unresolved
	}
	return 0
}

func (r *RIB) noteOffense(e *entry, p netip.Prefix, path *received, flaw route.Flaw) {
	if !flaw.IsOffense() {
		flaw = 0
	}
	if flaw != e.offense && r.OnOffense != nil {
		e.offense = flaw
		r.OnOffense(path.via.peer.addr, p, path.attributes, flaw)
	}
}

// where lists the candidates that pass a test. The list is good until the next call.
func (s *selection) where(eligible func(*Candidate) bool) []*Candidate {
	s.some = s.some[:0]
	for i := range s.candidates {
		if eligible(&s.candidates[i]) {
			s.some = append(s.some, &s.candidates[i])
		}
	}
	return s.some
}

// best returns the best of the eligible candidates, or nil.
func (s *selection) best(current *Candidate, eligible func(*Candidate) bool) *Candidate {
	return s.Algorithm.best(s.where(eligible), current)
}

func every(*Candidate) bool { return true }

// choose returns the path to use.
func (s *selection) choose() *Candidate {
	var current *Candidate
	for i := range s.candidates {
		if c := &s.candidates[i]; c.entry.current {
			current = c
			c.entry.current = false
		}
	}
	best := s.best(current, every)
	best.entry.current = true
	return s.sound(best, every)
}

// sound returns the chosen path, unless it is degraded and an eligible one of its class is not. No internal path
// stands in, since its router may be turning to us for the same reason.
func (s *selection) sound(chosen *Candidate, eligible func(*Candidate) bool) *Candidate {
	if chosen == nil || !chosen.degraded {
		return chosen
	}
	standsIn := func(c *Candidate) bool { return !c.degraded && !c.Internal && ofOneClass(c, chosen) && eligible(c) }
	inUse := s.best(nil, func(c *Candidate) bool { return c.entry.carrying && standsIn(c) })
	if other := s.best(inUse, standsIn); other != nil {
		return other
	}
	return chosen
}

// ofOneClass reports whether an AS may rank two paths either way, and all routes still settle.
func ofOneClass(a, b *Candidate) bool { return a.Tier == b.Tier && a.Kind == b.Kind }

// conclude works out how packets go by a path, and what neighbors are offered.
func (s *selection) conclude(used *Candidate) (route.Choice, route.Advert) {
	advert := route.Advert{Offer: used.Offer}
	choice := route.Choice{Primary: used.NextHop, Customer: used.Kind == routing.Customer, LastResort: used.Tier.IsLastResort()}
	equals := s.equals(used, &advert.Offer)
	if len(equals) > 0 {
		choice.Equals = nextHopsOf(equals)
	} else if backup := s.backup(used); backup != nil {
		choice.Backup = backup.NextHop
	}
	for i := range s.candidates {
		c := &s.candidates[i]
		c.entry.carrying = c == used || slices.Contains(equals, c)
	}
	if len(s.Rankings) > 0 {
		choice.Views, advert.Views = s.views(used, len(equals) > 0)
	}
	return choice, advert
}

// backup returns the path that takes over when the gateway of the one in use fails. It is an external one,
// since an internal peer may be sending such packets to us.
func (s *selection) backup(used *Candidate) *Candidate {
	if len(s.candidates) == 1 {
		return nil
	}
	safe := func(c *Candidate) bool { return c != used && !c.Internal && !sameGateway(c, used) }
	return s.sound(s.best(nil, safe), safe)
}

func sameGateway(a, b *Candidate) bool {
	addr := a.NextHop.Address
	return addr.IsValid() && addr == b.NextHop.Address && (a.link == b.link || !nexthop.IsLinkLocal(addr))
}
