package decision

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/rank"
	"hlpr/internal/flat"
	"hlpr/internal/hlp/pick"
)

// An outcome is what is made of a lineup.
type outcome struct {
	best   selected   // the route of the AS, which is what neighbors are told
	choice hlp.Choice // by which this router forwards
	kept   flat.Slot  // the session that stays among equals, plus one; traffic returns to it once it is not degraded
}

func (l *lineup) index(session flat.Slot) int {
	return slices.IndexFunc(l.candidates, func(c candidate) bool { return c.from+1 == session })
}

// choose is given the session that was kept the last time.
func (e *Engine) choose(s *study, l *lineup, current flat.Slot) (o outcome) {
	if len(l.routes) == 0 {
		return o
	}
	var winner, kept, used int
	var equals []int
	if e.audience.Includes(hlp.Mates) {
		// All routers must name one route, so history and probes, which differ, choose only among its stand-ins.
		winner = e.picker.Choose(l.routes, -1)
		ours := func(i int) bool { return !l.routes[i].Remote() && e.standsIn(l, i, winner) }
		kept = e.picker.Among(l.routes, l.index(current), ours)
		if kept < 0 {
			kept = e.nearestExit(l, winner)
		}
		used = e.picker.Sound(l.routes, kept, ours)
		equals = e.picker.Equals(l.routes, used, e.Policy.Decision.Multipath, ours)
	} else {
		kept = e.picker.Choose(l.routes, l.index(current))
		winner = e.picker.Sound(l.routes, kept, pick.Any)
		used = winner
		equals = e.picker.Equals(l.routes, used, e.Policy.Decision.Multipath, func(i int) bool { return e.goesAsFar(l, i, winner) })
	}

	o = outcome{selected{l.routes[winner], l.candidates[winner]}, e.choiceOf(s, l, used, equals), l.candidates[kept].from + 1}
	if o.choice.Via != o.best.Via {
		o.choice.Instead = o.best.Via
	}
	// A customer takes a low cost as proof that we do not route through it, so neighbors hear the highest in use.
	for i := range l.routes {
		if cost := l.routes[i].Cost; cost > o.best.Cost && (slices.Contains(equals, i) || e.audience.Includes(hlp.Mates) && e.standsIn(l, i, winner)) {
			o.best.Cost = cost
		}
	}
	return o
}

// noteInUse remembers the neighbors that carry a destination's traffic, where those are not just the current one.
func (e *Engine) noteInUse(s *study) {
	if len(e.inUse) > 0 {
		delete(e.inUse, s.dest)
	}
	if !s.choice.Equals.IsZero() || s.choice.Exists() && s.choice.Session != e.bySession.Key(s.kept-1) {
		e.inUse[s.dest] = carriers{s.choice.Neighbor, s.choice.Equals}
	}
}

type carriers struct {
	first  netip.Addr
	equals hlp.List[netip.Addr]
}

func (e *Engine) carries(neighbor netip.Addr) bool {
	c := e.inUse[e.work.dest]
	return c.first == neighbor || c.equals.Contains(neighbor)
}

func (e *Engine) choiceOf(s *study, l *lineup, used int, equals []int) hlp.Choice {
	choice := hlp.Choice{Route: l.routes[used], Trail: l.candidates[used].trail}
	if len(equals) == 0 {
		safe := func(i int) bool { return i != used && e.safeBackup(s, &l.routes[used], &l.routes[i], l.candidates[i]) }
		if backup := e.picker.Sound(l.routes, e.picker.Among(l.routes, -1, safe), safe); backup >= 0 {
			choice.Backup = l.routes[backup].Neighbor
		}
		return choice
	}
	var neighbors []netip.Addr
	var others []hlp.ASN
	for _, i := range equals {
		r := &l.routes[i]
		neighbors = append(neighbors, r.Neighbor)
		others = slices.Concat(others, []hlp.ASN{r.Via}, r.Path.ASes(), l.candidates[i].trail.ASes())
	}
	slices.Sort(others)
	choice.Equals, choice.Others = hlp.ListOf(neighbors...), hlp.PathOf(slices.Compact(others)...)
	return choice
}

// nearestExit is hot-potato routing. All routers pick from the same exits, so each hop brings a packet
// nearer to one.
func (e *Engine) nearestExit(l *lineup, winner int) (nearest int) {
	nearest = winner
	distance := func(i int) hlp.Cost { return e.bySession.At(l.candidates[i].from).distance }
	for i := range l.routes {
		if e.standsIn(l, i, winner) && cmp.Or(cmp.Compare(distance(i), distance(nearest)), l.routes[i].Compare(&l.routes[nearest])) < 0 {
			nearest = i
		}
	}
	return nearest
}

// standsIn reports whether what we tell our neighbors of the winner holds for another route too.
func (e *Engine) standsIn(l *lineup, i, winner int) bool {
	r, best := &l.routes[i], &l.routes[winner]
	return i == winner || rank.Ties(e.Algorithm, l.routes, i, winner) && r.Tag.Kind() == best.Tag.Kind() &&
		(r.Regular() || parallel(r, best)) && r.Marks.Get().Communities == best.Marks.Get().Communities && e.goesAsFar(l, i, winner)
}

// goesAsFar reports whether a route may be passed on wherever the winner is.
func (e *Engine) goesAsFar(l *lineup, i, winner int) bool {
	confined := func(i int) bool { return l.routes[i].Marks.Get().Communities.Confine() }
	return e.bySession.At(l.candidates[winner].from).passedOnLike(e.bySession.At(l.candidates[i].from)) && (confined(winner) || !confined(i))
}

func parallel(a, b *hlp.Route) bool { return a.Via == b.Via && a.Path == b.Path }

// safeBackup reports whether a packet sent along backup cannot come back to us, even before anybody
// has heard that best is gone.
func (e *Engine) safeBackup(s *study, best, backup *hlp.Route, c candidate) bool {
	switch {
	case backup.Remote():
		return false // that router may be sending such packets to us
	case !backup.Regular():
		return parallel(best, backup)
	case best.Tag.Kind() != hlp.Customer:
		return true // peers and providers know no regular route through us
	}
	switch backup.Tag {
	case hlp.CustomerLSA, hlp.CustomerFPV:
		return true
	case hlp.PeerFPV:
		return !e.bySession.At(c.from).above
	case hlp.ProviderLSA:
		return c.onward <= min(best.Cost, s.down) && c.onward < hlp.MaxCost // a way through us would cost it more
	default:
		return false // a provider's FPV may hide that its route now leads through us
	}
}
