package decision

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/policy"
)

// An Exporter makes the routes for one neighbor.
type Exporter struct {
	Self   hlp.ASN
	Policy policy.Policy
	To     hlpdecision.Neighbor
	// Cost is that of the link. A provider learns it from how often our AS starts the path.
	Cost hlp.Cost
	MED  uint32

	// These are our addresses for the neighbor to send packets to. IPv4 may have IPv6 ones.
	NextHop4, NextHop6 NextHops
}

// NextHops are the addresses in one next-hop attribute. Either may be unset.
type NextHops struct{ Global, LinkLocal netip.Addr }

// A Reason says why a neighbor does not get a route.
type Reason string

// The reasons.
const (
	NoRoute        Reason = "we have no route that it could get"
	NoNextHop      Reason = "we have no next hop for it in this family"
	CameFromThere  Reason = "the route passes through it"
	NotReflected   Reason = "the route leaves our AS at another router"
	NotForItsKind  Reason = "only customers get a peer's or provider's route"
	KeptByLabel    Reason = "a well-known community forbids it"
	RejectedByRule Reason = "export policy rejects it"
)

// An Export is what a neighbor gets for a prefix, or why it gets nothing.
type Export struct {
	Attributes wire.Attributes `json:"attributes,omitzero"`
	Withheld   Reason          `json:"withheld,omitzero"`
	Rule       int             `json:"export_rule,omitzero"` // the last that matched, from 1
}

// Export returns what the neighbor gets. Unless a rule names prefixes, only the prefix's family matters.
func (x *Exporter) Export(p netip.Prefix, ad *Advert) Export {
	return x.export(p, ad.offerFor(x.To.ASN))
}

func (x *Exporter) export(p netip.Prefix, ad *Offer) Export {
	a, hops := ad.Attributes, x.NextHop6
	if p.Addr().Is4() {
		hops = x.NextHop4
	}
	internal := x.To.Relation == hlp.Internal
	switch {
	case a.IsZero():
		return Export{Withheld: NoRoute}
	case hops == NextHops{}:
		return Export{Withheld: NoNextHop}
	case internal && ad.Internal:
		return Export{Withheld: NotReflected}
	case a.PathContains(x.To.ASN) || ad.Others.Contains(x.To.ASN):
		return Export{Withheld: CameFromThere}
	case a.HasCommunity(hlp.NoAdvertise) || !internal && confined(a):
		return Export{Withheld: KeptByLabel}
	case !internal:
		return x.exportExternal(p, ad, hops)
	}
	v := x.unpack(ad, hops)
	if v.LocalPref, v.HasLocalPref = ad.LocalPref, true; ad.Others.Len() > 0 && v.Path[0].ASes[0] != ad.Via {
		v.Path = v.Path.Prepend(ad.Via, 1) // the first AS tells our mates where the route leaves
	}
	return Export{Attributes: v.Pack()}
}

var noExportSubconfed = hlp.Community{Parts: [3]uint32{0xffff, 0xff03}}

func confined(a wire.Attributes) bool {
	return a.HasCommunity(hlp.NoAdvertise) || a.HasCommunity(hlp.NoExport) || a.HasCommunity(noExportSubconfed)
}

// unpack puts the ASes of all routes in use into the path, so that each of them can tell a loop.
// The origin stays last, where origin validation looks for it.
func (x *Exporter) unpack(ad *Offer, hops NextHops) wire.Values {
	v := ad.Attributes.Unpack()
	if v.NextHop, v.LinkLocal = hops.Global, hops.LinkLocal; ad.OnlyToCustomers {
		v.OTC = cmp.Or(v.OTC, ad.Via)
	}
	if ad.Others.Len() > 0 {
		v.Path = v.Path.BeforeOrigin(wire.Segment{Set: x.To.ASSet, ASes: ad.Others.ASes()})
	}
	return v
}

func (x *Exporter) exportExternal(p netip.Prefix, ad *Offer, hops NextHops) Export {
	a, self := ad.Attributes, x.Self
	var outcome policy.Outcome
	if len(x.Policy.Export) > 0 {
		subject := policy.Route{
			To: x.To.Neighbor, Destination: cmp.Or(a.OriginAS(), self), Prefix: p, Communities: a.Communities(), Path: attributePath(a),
			Class: ad.Kind, Cost: hlp.Cost(a.PathLen()),
		}
		if a.PathLen() > 0 {
			subject.From = policy.Neighbor{Address: ad.From, ASN: ad.Via, Relation: ad.Kind}
		}
		if outcome = x.Policy.Export.Apply(&subject); outcome.Action == policy.Reject {
			return Export{Withheld: RejectedByRule, Rule: outcome.Rule}
		}
	}
	passed := x.To.Relation != hlp.Customer && (ad.Kind != hlp.Customer || a.OTC() != 0)
	asked := passed && (outcome.Action == policy.Pass || x.passesOn(ad))
	if passed && !asked && !x.To.Sibling {
		return Export{Withheld: NotForItsKind, Rule: outcome.Rule}
	}

	v := x.unpack(ad, hops)
	if asked { // the operator wants what the mark would forbid
		v.OTC = 0
	} else if passed { // to a sibling, which passes up whatever has no mark
		v.OTC = self
	}
	if x.To.Roles && x.To.Relation != hlp.Provider {
		v.OTC = cmp.Or(v.OTC, self)
	}
	if outcome.Rule != 0 {
		v.Communities = outcome.Communities
	}
	if outcome.Backup || x.To.Backup {
		v.Communities = x.Policy.Decision.AsBackup(v.Communities)
	}
	v.Path, v.HasLocalPref = v.Path.Prepend(self, x.prepends(outcome)), false
	v.MED = cmp.Or(outcome.MED, x.MED)
	v.HasMED = v.MED != 0
	return Export{Attributes: v.Pack(), Rule: outcome.Rule}
}

// prepends returns how often our AS starts the path. BGP has no standard mark for a last resort, so that gets a long path.
func (x *Exporter) prepends(outcome policy.Outcome) int {
	const lastResort = 8
	times := outcome.AddCost.Plus(1)
	if x.To.Relation == hlp.Provider {
		times = outcome.AddCost.Plus(max(x.Cost, 1))
	}
	if outcome.Backup || x.To.Backup {
		times = times.Plus(lastResort)
	}
	return int(min(times, MaxPrepend))
}

// passesOn reports whether a peer's or provider's route goes to this peer or provider nonetheless.
func (x *Exporter) passesOn(ad *Offer) bool {
	// A sibling's route is its customer's unless it has come down or across, which leaves a mark.
	if ad.Sibling && ad.Attributes.OTC() == 0 || ad.Indirect && x.To.Indirect {
		return true
	}
	return slices.ContainsFunc(x.Policy.Exceptions, func(e policy.Exception) bool {
		from := e.From.Selects(policy.Neighbor{Address: ad.From, ASN: ad.Via})
		return from && e.Destination == ad.Attributes.OriginAS() && e.To.Selects(x.To.Neighbor)
	})
}

func passesAny(p policy.Policy) bool {
	return slices.ContainsFunc(p.Exceptions, func(x policy.Exception) bool { return !x.Prefers() }) ||
		slices.ContainsFunc(p.Export, func(r policy.Rule) bool { return r.Action == policy.Pass })
}
