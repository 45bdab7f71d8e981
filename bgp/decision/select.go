package decision

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/hlp"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/rank"
	"hlpr/internal/flat"
)

// mostOthers bounds the summary of a multipath route, so that its path stays one that other routers take.
const mostOthers = 64

// A lineup is the usable routes for a prefix, each with the candidate at the same index.
type lineup struct {
	routes     []hlp.Route
	candidates []candidate
}

type candidate struct {
	heard    *heardRoute
	offer    Offer
	distance hlp.Cost
	rule     int
}

// gather lists the usable routes. The others go to rejected, if that is set.
func (e *Engine) gather(p netip.Prefix, rejected func(*imported, hlpdecision.Verdict)) *lineup {
	l := &e.work
	l.routes, l.candidates = l.routes[:0], l.candidates[:0]
	list, _ := e.byPrefix.Get(p)
	for h := range e.heard.All(list) {
		n := e.neighbors.At(flat.Slot(h.from))
		if n.ASN == 0 || n.config.ASN != n.ASN { // it is down, or we have yet to learn its policy
			h.use = 0
			continue
		}
		in := e.importRoute(e.neighbors.Key(flat.Slot(h.from)), n, p, e.attributes.Value(h.attributes))
		flaw := in.flaw
		if flaw == "" && e.Invalid != nil && in.heard.PathLen() > 0 && e.Invalid(p, in.heard.OriginAS()) {
			flaw = hlpdecision.InvalidOrigin
		}
		if e.report(h, p, flaw); flaw == "" {
			c := candidate{heard: h, offer: in.offer, rule: in.rule}
			if in.offer.Internal {
				c.distance = n.Cost
			}
			l.routes, l.candidates = append(l.routes, in.route), append(l.candidates, c)
		} else if h.use = 0; rejected != nil {
			rejected(in, flaw)
		}
	}
	return l
}

func (e *Engine) report(h *heardRoute, p netip.Prefix, flaw hlpdecision.Verdict) {
	if offense := uint8(max(slices.Index(offenses[:], flaw), 0)); offense != h.offense && e.OnReject != nil {
		h.offense = offense
		e.OnReject(e.neighbors.Key(flat.Slot(h.from)), p, e.attributes.Value(h.attributes), offenses[offense])
	}
}

func (l *lineup) carries(neighbor netip.Addr) bool {
	return slices.ContainsFunc(l.candidates, func(c candidate) bool { return c.offer.From == neighbor && c.heard.use&carrying != 0 })
}

func (l *lineup) external(i int) bool { return !l.candidates[i].offer.Internal }

// choose returns the index of the route to use, which is negative if there is none.
func (e *Engine) choose(l *lineup) (used int) {
	if len(l.routes) == 0 {
		return -1
	}
	before := slices.IndexFunc(l.candidates, func(c candidate) bool { return c.heard.use&current != 0 })
	kept := e.picker.Choose(l.routes, before)
	if best := kept; !l.external(best) { // hot potato
		ties, nearest := func(i int) bool { return i == best || rank.Ties(e.picker.Algorithm, l.routes, i, best) }, hlp.Infinite
		for i := range l.routes {
			if ties(i) {
				nearest = min(nearest, l.candidates[i].distance)
			}
		}
		kept = e.picker.Among(l.routes, before, func(i int) bool { return l.candidates[i].distance == nearest && ties(i) })
	}
	for i := range l.candidates {
		l.candidates[i].heard.use &^= current
	}
	l.candidates[kept].heard.use |= current
	return e.picker.Sound(l.routes, kept, l.external) // a mate may be turning to us for the same reason
}

// conclude works out how packets go by a route, and what neighbors are offered.
func (e *Engine) conclude(p netip.Prefix, l *lineup, used int) (Choice, Advert) {
	r, ad := &l.routes[used], Advert{Offer: l.candidates[used].offer}
	choice := Choice{Primary: nextHop(&ad.Offer), Customer: r.Tag.Kind() == hlp.Customer, LastResort: r.BackupLevel > 0}
	if e.config.Policy.Decision.Multipath > 1 {
		choice.Equals = e.share(l, used, &ad.Offer)
	}
	if choice.Equals.IsZero() {
		safe := func(i int) bool { return i != used && l.external(i) } // an internal neighbor may be sending such packets to us
		if backup := e.picker.Sound(l.routes, e.picker.Among(l.routes, -1, safe), safe); backup >= 0 {
			choice.Backup = nextHop(&l.candidates[backup].offer)
		}
	}
	for i := range l.routes {
		h := l.candidates[i].heard
		if h.use &^= carrying; i == used || choice.sharesWith(l.routes[i].Neighbor) {
			h.use |= carrying
		}
	}
	var hops []RankedHop
	var views []View
	for i := range e.ranked {
		n := &e.ranked[i]
		serves := func(i int) bool { return l.external(i) && n.exporter.export(p, &l.candidates[i].offer).Withheld == "" }
		if first := e.picker.Ranked(l.routes, used, n.Ranking, n.exporter.To.Relation, serves); first >= 0 && (first != used || !choice.Equals.IsZero()) {
			offer := &l.candidates[first].offer
			hops, views = append(hops, RankedHop{n.For, nextHop(offer)}), append(views, View{n.For, *offer})
		}
	}
	choice.Views, ad.Views = hlp.ListOf(hops...), hlp.ListOf(views...)
	return choice, ad
}

// share returns the next hops that share the traffic of a route, and adds their ASes to its offer.
func (e *Engine) share(l *lineup, used int, offer *Offer) hlp.List[NextHop] {
	var hops []NextHop
	for _, i := range e.picker.Equals(l.routes, used, e.config.Policy.Decision.Multipath, func(i int) bool {
		return l.external(i) && l.candidates[i].offer.goesAsFar(&l.candidates[used].offer)
	}) {
		wider, equal := *offer, &l.candidates[i].offer
		if wider.summarize(slices.AppendSeq(offer.Others.ASes(), equal.Attributes.ASes())); wider.Others.Len() <= mostOthers {
			*offer, hops = wider, append(hops, nextHop(equal))
		}
	}
	return hlp.ListOf(hops...)
}

// goesAsFar reports whether a route of the same kind may be passed on wherever another is.
func (o *Offer) goesAsFar(other *Offer) bool {
	marked := func(o *Offer) bool { return o.Attributes.OTC() != 0 && (o.Kind == hlp.Customer || o.Sibling) }
	return (o.Indirect || !other.Indirect) && (o.Sibling || !other.Sibling) &&
		(marked(other) || !marked(o)) && (confined(other.Attributes) || !confined(o.Attributes))
}

func nextHop(o *Offer) NextHop {
	global, linkLocal := o.Attributes.NextHop()
	return NextHop{o.From, cmp.Or(global, linkLocal)}
}
