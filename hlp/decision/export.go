package decision

import (
	"iter"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/flat"
)

// classes are the classes of neighbor that get FPVs.
var classes = [...]target{
	{Neighbor: policy.Neighbor{Relation: hlp.Customer}, class: hlp.Customers},
	{Neighbor: policy.Neighbor{Relation: hlp.Peer}, class: hlp.Peers},
	{Neighbor: policy.Neighbor{Relation: hlp.Peer}, class: hlp.IndirectPeers},
	{Neighbor: policy.Neighbor{Relation: hlp.Provider}, class: hlp.Providers},
}

func classIndex(to hlp.Recipient) int {
	return slices.IndexFunc(classes[:], func(t target) bool { return to == hlp.Recipient{Class: t.class} })
}

type recipientFPV struct {
	to  hlp.Recipient
	fpv hlp.FPV
}

type extraFPV struct{ to, fpv flat.Ref }

// A telling is where one class stands with one destination.
type telling struct {
	assumed  hlp.FPV // what it works out without an FPV
	truth    hlp.FPV
	believed hlp.FPV // what it is to believe from now on
	explicit bool    // and that takes an FPV
	rule     int
}

// Adopt takes over what was told before a restart, so that hidden changes stay hidden.
func (e *Engine) Adopt(to hlp.Recipient, dest hlp.ASN, fpv hlp.FPV) {
	e.revealing = false
	if d, i := e.touch(dest), classIndex(to); i >= 0 {
		e.fpvs.Replace(&d.told[i], fpv)
	} else {
		e.fpvs.Replace(&e.extra(d, to).fpv, fpv)
	}
}

// Told yields the FPVs that are out with a recipient.
func (e *Engine) Told(to hlp.Recipient) iter.Seq2[hlp.ASN, hlp.FPV] {
	return func(yield func(hlp.ASN, hlp.FPV) bool) {
		for at := range e.destinations.All() {
			dest := e.destinations.Key(at)
			if fpv, told := e.Tells(to, dest); told && !yield(dest, fpv) {
				return
			}
		}
	}
}

// Tells returns the FPV for one destination that is out with a recipient, if there is one.
func (e *Engine) Tells(to hlp.Recipient, dest hlp.ASN) (hlp.FPV, bool) {
	var told flat.Ref
	if at, known := e.destinations.Find(dest); !known {
		return hlp.FPV{}, false
	} else if i := classIndex(to); i >= 0 {
		told = e.destinations.At(at).told[i]
	} else if x := e.findExtra(e.destinations.At(at), to); x != nil {
		told = x.fpv
	}
	return e.fpvs.Value(told), told != 0
}

func (e *Engine) findExtra(d *destination, to hlp.Recipient) *extraFPV {
	return e.extras.Find(d.extras, func(x *extraFPV) bool { return e.recipients.Value(x.to) == to })
}

func (e *Engine) extra(d *destination, to hlp.Recipient) *extraFPV {
	if x := e.findExtra(d, to); x != nil {
		return x
	}
	return e.extras.Push(&d.extras, extraFPV{to: e.recipients.Acquire(to)})
}

// export updates what is told of one destination. A neighbor's own FPV comes before that of its class and
// goes after it, so that it never sees what was not meant for it.
func (e *Engine) export(s *study, out Output) {
	var tellings [len(classes)]telling
	for i := range classes {
		e.tell(s, i, &tellings[i])
	}
	for i := range e.singledOut {
		to := &e.singledOut[i]
		if fpv, _, differs := e.override(s, to, &tellings[classIndex(hlp.Recipient{Class: to.class})]); differs {
			s.extraFPVs = append(s.extraFPVs, recipientFPV{hlp.Recipient{Neighbor: to.Address}, fpv})
		}
	}

	for _, x := range s.extraFPVs {
		if e.fpvs.Replace(&e.extra(s.destination, x.to).fpv, x.fpv) {
			out.Announce(x.to, s.dest, x.fpv)
		}
	}
	for i := range tellings {
		if t, told := &tellings[i], &s.told[i]; t.explicit && e.fpvs.Replace(told, t.believed) {
			out.Announce(hlp.Recipient{Class: classes[i].class}, s.dest, t.believed)
		} else if !t.explicit && *told != 0 {
			e.fpvs.Release(*told)
			*told = 0
			out.Withdraw(hlp.Recipient{Class: classes[i].class}, s.dest)
		}
	}
	for x := range e.extras.All(s.extras) {
		to := e.recipients.Value(x.to)
		if !slices.ContainsFunc(s.extraFPVs, func(wanted recipientFPV) bool { return wanted.to == to }) {
			gone, _ := e.extras.Delete(&s.extras, func(other *extraFPV) bool { return other == x })
			e.fpvs.Release(gone.fpv)
			e.recipients.Release(gone.to)
			out.Withdraw(to, s.dest)
		}
	}
}

// tell works out what the ith class is to believe. It leaves t zero if nobody is in that class.
func (e *Engine) tell(s *study, i int, t *telling) {
	to := &classes[i]
	if !(e.audience | e.classesUp).Includes(to.class) {
		return
	}
	t.assumed = e.assumed(s, to.class)
	t.truth, t.rule = e.advert(s, &s.best, to)
	t.believed, t.explicit = e.fpvs.Value(s.told[i]), s.told[i] != 0
	if e.group.Leader.IsValid() {
		t.believed, t.explicit = e.matesTold[mateKey{hlp.Recipient{Class: to.class, Neighbor: e.group.Leader}, s.dest}]
	}
	if !t.explicit {
		t.believed = t.assumed
	}
	if !e.hides(s, to, t) {
		t.believed, t.explicit = t.truth, t.truth != t.assumed
	}
	t.explicit = t.explicit || e.group.Apart && t.believed != hlp.NoRoute
}

// assumed returns what a class works out from link state.
func (e *Engine) assumed(s *study, class hlp.Audience) hlp.FPV {
	switch {
	case class == hlp.Providers && (!e.group.Opaque || s.dest == e.Self):
		return hlp.FPV{Cost: s.down}
	case class != hlp.Customers || e.group.Flooding(e.Scope) != hlp.Hierarchy:
		return hlp.NoRoute
	case s.down != hlp.Infinite:
		return hlp.FPV{Cost: s.down}
	}
	return hlp.FPV{Cost: s.up}
}

func (e *Engine) hides(s *study, to *target, t *telling) bool {
	switch leads := !e.group.Leader.IsValid(); {
	case to.class == hlp.Providers: // to them an FPV stands in for LSAs, which are never hidden
		return false
	case leads && (e.revealing || e.WarmingUp && t.explicit && t.truth.Cost < t.believed.Cost):
		return false
	case t.rule != 0 && e.group.Exists() && e.applyExport(s, &s.best, to, netip.Prefix{}).AddCost != 0:
		return false // the leader may not have this rule
	case !t.explicit && (t.rule != 0 || s.down != hlp.Infinite): // only policy makes such a route differ from link state
		return false
	}
	return e.threshold().Hides(t.believed, t.truth, to.Relation.Reverse())
}

// override returns the FPV for a neighbor that policy singles out, and whether it differs from its class's.
func (e *Engine) override(s *study, to *target, class *telling) (fpv hlp.FPV, rule int, differs bool) {
	fpv, rule = e.advert(s, s.routeFor(to), to)
	differs = fpv != class.truth
	if fpv.Cost == class.truth.Cost && fpv.Path == class.truth.Path { // what is hidden from its class is hidden from it
		fpv.Cost, fpv.Path = class.believed.Cost, class.believed.Path
	}
	return fpv, rule, differs
}
