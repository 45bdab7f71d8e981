package decision

import (
	"iter"
	"slices"

	"hlpr/hlp"
)

// classes are the classes of neighbor that get FPVs.
var classes = [...]hlp.Audience{hlp.Customers, hlp.Peers, hlp.IndirectPeers}

type selected struct {
	hlp.Route
	indirect bool // its neighbor is marked for indirect peering
}

// Adopt takes over what a class was told before a restart, so that hidden changes stay hidden.
func (e *Engine) Adopt(to hlp.Audience, dest hlp.ASN, fpv hlp.FPV) {
	if i := slices.Index(classes[:], to); i >= 0 {
		e.fpvs.Replace(&e.touch(dest).told[i], fpv)
	}
}

// Told yields the FPVs that a class of neighbor has been told, which is what a new session gets.
func (e *Engine) Told(to hlp.Audience) iter.Seq2[hlp.ASN, hlp.FPV] {
	return func(yield func(hlp.ASN, hlp.FPV) bool) {
		i := slices.Index(classes[:], to)
		if i < 0 {
			return
		}
		for at, d := range e.destinations.All() {
			if d.told[i] != 0 && !yield(e.destinations.Key(at), e.fpvs.Value(d.told[i])) {
				return
			}
		}
	}
}

// exportSelf offers the route to ourselves, which is a customer route that costs nothing.
func (e *Engine) exportSelf(d *destination, out Output) {
	e.export(e.Self, d, selected{Route: hlp.Route{Tag: hlp.CustomerLSA}}, 0, out)
}

// export updates what each class is told of one destination.
func (e *Engine) export(dest hlp.ASN, d *destination, best selected, suggested hlp.Cost, out Output) {
	for i, class := range classes {
		told := &d.told[i]
		if !e.Audience.Includes(class) && *told == 0 {
			continue
		}
		believed, assumed := e.belief(d, i, suggested)
		truth, weAre := e.advert(class, &best), hlp.Peer
		if class == hlp.Customers {
			weAre = hlp.Provider
		}
		if !e.Audience.Includes(class) { // its last neighbor has been removed
			believed, truth, assumed = hlp.NoRoute, hlp.NoRoute, hlp.NoRoute
		}

		improves := e.WarmingUp && *told != 0 && truth.Cost < believed.Cost
		switch {
		case e.Threshold.Hides(believed, truth, weAre) && !improves:
		case truth != assumed:
			if e.fpvs.Replace(told, truth) {
				out.Announce(class, dest, truth)
			}
		case *told != 0:
			e.fpvs.Release(*told)
			*told = 0
			out.Withdraw(class, dest)
		}
	}
}

// belief returns what the ith class believes of our route, and what it would assume without an FPV.
func (e *Engine) belief(d *destination, i int, suggested hlp.Cost) (believed, assumed hlp.FPV) {
	if assumed = hlp.NoRoute; classes[i] == hlp.Customers && e.Scope == hlp.Hierarchy {
		assumed.Cost = suggested
	}
	if d.told[i] != 0 {
		return e.fpvs.Value(d.told[i]), assumed
	}
	return assumed, assumed
}

// advert is the export rule: the FPV that describes our route to a class, or NoRoute if it is not theirs to use.
func (e *Engine) advert(to hlp.Audience, best *selected) hlp.FPV {
	switch {
	case !best.Exists():
		return hlp.NoRoute
	case best.Tag == hlp.PeerFPV && (to == hlp.Customers || to == hlp.IndirectPeers && best.indirect):
		return hlp.FPV{Cost: best.Cost, Path: e.extend(best.Path)}
	case to == hlp.Customers:
		return hlp.FPV{Cost: best.Cost, Path: best.Path}
	case best.Tag == hlp.CustomerLSA:
		return hlp.FPV{Cost: best.Cost, Path: e.ourPath}
	}
	return hlp.NoRoute
}

// extend puts us in front of a path.
func (e *Engine) extend(path hlp.Path) hlp.Path {
	if e.extended.to.Len() == 0 || e.extended.from != path {
		e.extended.from, e.extended.to = path, e.ourPath.Then(path)
	}
	return e.extended.to
}
