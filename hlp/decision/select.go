package decision

import (
	"hlpr/hlp"
	"hlpr/internal/flat"
)

// An Algorithm ranks routes. HLP is free of loops only if it prefers customer routes to all others.
type Algorithm interface {
	// Choose returns the index of the best of one or more routes.
	// The route in use is at index current, which is negative if it is not among them.
	Choose(routes []hlp.Route, current int) int
}

// Standard is the selection order of [hlp.Route.Compare].
type Standard struct{}

// Choose implements Algorithm.
func (Standard) Choose(routes []hlp.Route, _ int) int {
	best := 0
	for i := 1; i < len(routes); i++ {
		if routes[i].Compare(&routes[best]) < 0 {
			best = i
		}
	}
	return best
}

// A candidate goes with the route at the same index.
type candidate struct {
	from   flat.Slot
	onward hlp.Cost // from the neighbor to the destination
}

// gather lists the route of each neighbor in e.routes and e.candidates. It returns the cost that link
// state alone suggests for us, which is what a customer works out from our LSAs.
func (e *Engine) gather(d *destination) (suggested hlp.Cost) {
	e.routes, e.candidates = e.routes[:0], e.candidates[:0]
	down, up := hlp.Infinite, hlp.Infinite
	for via, onward := range e.offers.Value(d.offers).All() {
		for _, at := range e.sessions[via] {
			switch n := e.byAddress.At(at); n.Relation {
			case hlp.Customer:
				down = min(down, onward.Plus(n.Cost))
				e.consider(at, hlp.CustomerLSA, hlp.FPV{Cost: onward})
			case hlp.Provider:
				up = min(up, onward.Plus(n.Cost))
				if e.heard.Find(d.heard, func(h *heardFPV) bool { return h.from == at }) == nil {
					e.consider(at, hlp.ProviderLSA, hlp.FPV{Cost: onward})
				} else {
					e.reject(at, hlp.ProviderLSA, hlp.FPV{Cost: onward}, Overridden)
				}
			case hlp.Peer: // link state never leads through a peer
			}
		}
	}
	for h := range e.heard.All(d.heard) {
		switch e.byAddress.At(h.from).Relation {
		case hlp.Peer:
			e.consider(h.from, hlp.PeerFPV, e.fpvs.Value(h.fpv))
		case hlp.Provider:
			e.consider(h.from, hlp.ProviderFPV, e.fpvs.Value(h.fpv))
		case hlp.Customer: // a customer speaks through link state
		}
	}
	if down != hlp.Infinite {
		return down
	}
	return up
}

func (e *Engine) consider(from flat.Slot, tag hlp.Tag, fpv hlp.FPV) {
	switch n := e.byAddress.At(from); {
	case fpv.Cost == hlp.Infinite:
		e.reject(from, tag, fpv, Denied)
	case fpv.CanLoop(n.Relation) && (fpv.Path.Len() >= hlp.MaxPathLen || fpv.Path.Contains(e.Self)):
		e.reject(from, tag, fpv, Loops)
	case e.suspended[n.ASN]:
		e.reject(from, tag, fpv, Suspended)
	default:
		e.candidates, e.routes = append(e.candidates, candidate{from, fpv.Cost}), append(e.routes, e.route(from, tag, fpv))
	}
}

func (e *Engine) reject(from flat.Slot, tag hlp.Tag, fpv hlp.FPV, why Verdict) {
	if e.rejected != nil {
		e.rejected(from, tag, fpv, why)
	}
}

func (e *Engine) route(from flat.Slot, tag hlp.Tag, fpv hlp.FPV) hlp.Route {
	n := e.byAddress.At(from)
	return hlp.Route{
		Neighbor:    e.byAddress.Key(from),
		Via:         n.ASN,
		Tag:         tag,
		Cost:        fpv.Cost.Plus(n.Cost),
		Path:        fpv.Path,
		PeeringHops: uint8(fpv.PeeringHops(n.Relation)),
	}
}

// choose picks the best of the gathered routes, and a backup. It uses up the gathered lists.
func (e *Engine) choose(d *destination) (hlp.Choice, selected) {
	current := -1
	for i, c := range e.candidates {
		if c.from+1 == d.current {
			current = i
		}
	}
	if d.current = 0; len(e.routes) == 0 {
		return hlp.Choice{}, selected{}
	}
	winner := e.Algorithm.Choose(e.routes, current)
	from := e.candidates[winner].from
	choice := hlp.Choice{Route: e.routes[winner]}
	d.current = from + 1

	backups := e.routes[:0]
	for i, c := range e.candidates {
		if i != winner && e.safeBackup(&choice.Route, &e.routes[i], c) {
			backups = append(backups, e.routes[i])
		}
	}
	if len(backups) > 0 {
		choice.Backup = backups[e.Algorithm.Choose(backups, -1)].Neighbor
	}
	return choice, selected{choice.Route, e.byAddress.At(from).Indirect}
}

// safeBackup reports whether a packet sent along backup cannot come back to us, even before anybody
// has heard that best is gone.
func (e *Engine) safeBackup(best, backup *hlp.Route, c candidate) bool {
	if best.Tag != hlp.CustomerLSA {
		return true // peers and providers know no route through us, short of one whose path shows it
	}
	switch backup.Tag {
	case hlp.CustomerLSA:
		return true
	case hlp.PeerFPV:
		return backup.PeeringHops == 1 && !e.byAddress.At(c.from).above
	case hlp.ProviderLSA:
		return c.onward <= best.Cost && c.onward < hlp.MaxCost // a way through us would cost it more
	default:
		return false // a provider's FPV may hide that its route now leads through us
	}
}
