package route

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

// MaxPrepend is the most that a cost can lengthen a path at one time.
const MaxPrepend = 32

// lastResortPrepends makes a path long, since BGP has no standard mark for a last resort.
const lastResortPrepends = 8

// unpack starts the attributes that go out. It puts the ASes of all routes in use into the path, so that each of
// them can tell a loop. The origin stays last, where origin validation looks for it.
func (x *Exporter) unpack(o *Offer, outcome *policy.Outcome) wire.Values {
	v := o.Attributes.Unpack()
	v.LinkLocal = netip.Addr{}
	if reflected := o.Internal && x.relation == routing.Internal; !reflected && !x.keepNextHop {
		v.NextHop = netip.Addr{}
	}
	if o.OnlyToCustomers {
		v.OTC = cmp.Or(v.OTC, o.Via)
	}
	if o.Others.Len() > 0 {
		v.Path = v.Path.BeforeOrigin(wire.Segment{Set: x.asSet, ASes: o.Others.ASes()})
	}
	if outcome.Rule != 0 {
		v.Communities = outcome.Communities
	}
	return v
}

func (x *Exporter) toInternal(o *Offer, outcome *policy.Outcome) Export {
	v := x.unpack(o, outcome)
	v.LocalPref, v.HasLocalPref = o.LocalPref, true
	if outcome.LocalPref != nil {
		v.LocalPref = *outcome.LocalPref
	}
	if tier, _ := x.localPrefs.TierOf(v.LocalPref); tier.isCustomers() && o.Kind != routing.Customer && !o.Inside {
		v.OTC = cmp.Or(v.OTC, o.Via) // or the next router would take it for a customer's, and leak it
	}
	if outcome.MED != 0 {
		v.MED, v.HasMED = outcome.MED, true
	}
	if o.Others.Len() > 0 && v.Path[0].ASes[0] != o.Via {
		v.Path = v.Path.Prepend(o.Via, 1) // the first AS tells internal peers where the route leaves
	}
	if o.Internal {
		v.ClusterList = slices.Insert(v.ClusterList, 0, x.clusterID)
	}
	return Export{Attributes: v.Pack(), Rule: outcome.Rule}
}

func (x *Exporter) toExternal(o *Offer, outcome *policy.Outcome) Export {
	transit := x.relation != routing.Customer && (o.Kind != routing.Customer && !o.Inside || o.Attributes.OTC() != 0)
	asked := transit && (outcome.Action == policy.Pass || x.passesOn(o))
	if transit && !asked && !x.sibling {
		return Export{Withheld: NotForItsKind, Rule: outcome.Rule}
	}

	v := x.unpack(o, outcome)
	if asked { // the operator wants what the mark would forbid
		v.OTC = 0
	} else if transit { // to a sibling, which passes up whatever has no mark
		v.OTC = x.self
	}
	if x.roles && x.relation != routing.Provider {
		v.OTC = cmp.Or(v.OTC, x.self)
	}
	prepends := outcome.AddCost.Plus(x.prepends)
	if outcome.Backup || x.backup {
		v.Communities = x.lastResort.addTo(v.Communities)
		prepends = prepends.Plus(lastResortPrepends)
	}
	v.Path = v.Path.Prepend(x.self, int(min(prepends, MaxPrepend)))
	v.MED = cmp.Or(outcome.MED, x.med)
	v.HasMED = v.MED != 0
	v.HasLocalPref, v.OriginatorID, v.ClusterList = false, netip.Addr{}, nil
	return Export{Attributes: v.Pack(), Rule: outcome.Rule}
}

// passesOn reports whether a peer's or provider's route goes to this peer or provider nonetheless.
func (x *Exporter) passesOn(o *Offer) bool {
	// A sibling's route is its customer's unless it has come down or across, which leaves a mark.
	if o.Sibling && o.Attributes.OTC() == 0 || o.Indirect && x.indirect {
		return true
	}
	_, excepted := x.exceptions.Find(func(e policy.Exception) bool {
		return e.Destination == o.Attributes.OriginAS() && e.From.Selects(policy.Neighbor{Address: o.From, ASN: o.Via})
	})
	return excepted
}
