package decision

import (
	"cmp"
	"slices"

	"hlpr/hlp"
)

// choose picks the route of the AS from a lineup, and the choice by which this router forwards.
func (e *Engine) choose(s *study, l *lineup) (best selected, choice hlp.Choice) {
	if len(l.routes) == 0 {
		return best, choice
	}
	winner := e.Algorithm.Choose(l.routes, slices.IndexFunc(l.candidates, func(c candidate) bool { return c.from+1 == s.current }))
	best = selected{l.routes[winner], l.candidates[winner]}
	used := winner
	if best.Remote() {
		used = e.nearestExit(l, winner)
	}
	if choice.Route, choice.Trail = l.routes[used], l.candidates[used].trail; choice.Via != best.Via {
		choice.Instead = best.Via
	}

	e.backups = e.backups[:0]
	for i, c := range l.candidates {
		if i != used && e.safeBackup(s, &choice.Route, &l.routes[i], c) {
			e.backups = append(e.backups, l.routes[i])
		}
	}
	if len(e.backups) > 0 {
		choice.Backup = e.backups[e.Algorithm.Choose(e.backups, -1)].Neighbor
	}
	return best, choice
}

// nearestExit is hot-potato routing. All routers pick from the same exits, so each hop brings a packet
// nearer to one.
func (e *Engine) nearestExit(l *lineup, winner int) (nearest int) {
	nearest = winner
	exit := func(i int) *neighbor { return e.bySession.At(l.candidates[i].from) }
	for i := range l.routes {
		r := &l.routes[i]
		if !exit(winner).passedOnLike(exit(i)) || !canStandIn(r, &l.routes[winner]) || r.LosesOnMED(l.routes) {
			continue
		}
		if cmp.Or(cmp.Compare(exit(i).distance, exit(nearest).distance), r.Compare(&l.routes[nearest])) < 0 {
			nearest = i
		}
	}
	return nearest
}

// canStandIn reports whether what we tell our neighbors of one route holds for another too.
func canStandIn(r, best *hlp.Route) bool {
	return r.CompareWorth(best) == 0 && r.Tag.Kind() == best.Tag.Kind() && (r.Regular() || parallel(r, best)) &&
		r.Marks.Get().Communities == best.Marks.Get().Communities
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
