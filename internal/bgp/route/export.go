package route

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

// A Reason says why a peer does not get a route.
type Reason string

// The reasons.
const (
	NoRoute         Reason = "we have no route that it could get"
	NoNextHop       Reason = "we have no next hop for it in this family"
	CameFromThere   Reason = "the route passes through it"
	NotReflected    Reason = "the route leaves our AS at another router"
	NotForItsKind   Reason = "only customers get a peer's or provider's route"
	KeptByCommunity Reason = "a well-known community forbids it"
	RejectedByRule  Reason = "export policy rejects it"
	StaysInside     Reason = "it is an internal route; it takes a customer's LOCAL_PREF, or an export rule that accepts it from its session"
)

// An Export is what a peer gets for a prefix, or why it gets nothing.
type Export struct {
	Attributes wire.Attributes `json:"attributes,omitzero"`
	Withheld   Reason          `json:"withheld,omitzero"`
	Rule       int             `json:"export_rule,omitzero"` // the last that matched, from 1
}

// A Group is all that export knows of a peer, but for its AS, address and next hops. Peers with equal
// Groups are an update group: one Exporter serves them all, also across a reload.
type Group struct {
	self       routing.ASN
	clusterID  netip.Addr
	localPrefs LocalPrefs
	lastResort lastResortMark
	rules      policy.Digest
	exceptions routing.List[policy.Exception] // that pass routes to it, without their To
	view       routing.ASN                    // its own, if it has a ranking

	relation routing.Relation
	prepends routing.Cost
	med      uint32

	indirect, sibling, backup, roles, asSet, client, keepNextHop bool
}

// An Exporter makes the routes for an update group.
type Exporter struct {
	Group
	chain policy.Chain
}

// Exporter returns the exporter for a peer.
func (p *Policy) Exporter(addr netip.Addr, s Settings) *Exporter {
	to := s.subject(addr)
	x := &Exporter{chain: p.Export.For(to)}
	x.Group = Group{
		self: p.Self, clusterID: p.RouterID, localPrefs: p.LocalPrefs.orDefault(), lastResort: lastResortMark(p.BackupCommunity),
		rules: x.chain.Digest(), relation: s.Relation, prepends: 1, med: s.MED,
		indirect: s.Indirect, sibling: s.Sibling, backup: s.Backup, roles: s.Roles, asSet: s.ASSet,
		client: s.ReflectorClient, keepNextHop: s.KeepNextHop,
	}
	if s.Relation == routing.Provider { // it learns the link's cost from how often our AS starts the path
		x.prepends = max(s.LinkCost, 1)
	}
	if slices.ContainsFunc(p.Rankings, func(r policy.Ranking) bool { return r.For == s.ASN }) {
		x.view = s.ASN
	}
	var passed []policy.Exception
	for _, e := range p.Exceptions {
		if e.To.Selects(to) {
			passed = append(passed, policy.Exception{Destination: e.Destination, From: e.From})
		}
	}
	x.exceptions = routing.ListOf(passed...)
	return x
}

// AdHocExporter is Exporter for a few routes of one peer. It takes rules as they are, in place of the policy's.
func (p *Policy) AdHocExporter(addr netip.Addr, s Settings, rules policy.Rules) *Exporter {
	x := p.Exporter(addr, s)
	x.view, x.chain = s.ASN, policy.Uncompiled(rules, s.subject(addr))
	return x
}

// NamesPrefixes reports whether two prefixes with equal adverts can get different routes.
func (x *Exporter) NamesPrefixes() bool { return x.chain.NamesPrefixes() }

// GetsTransit reports whether the group can get any advert of which [IsTransit] holds.
func (x *Exporter) GetsTransit() bool {
	return x.relation == routing.Customer || x.relation == routing.Internal ||
		x.sibling || x.indirect || !x.exceptions.IsZero() || x.chain.Passes()
}

// Export returns what the group gets. Its next hop is unset where each member is to get our own address.
// A member does not get it if [Exporter.Loops].
func (x *Exporter) Export(p netip.Prefix, ad *Advert) Export {
	return x.ExportOffer(p, ad.offerFor(x.view))
}

// ExportOffer is Export for one route, whichever the group's own is.
func (x *Exporter) ExportOffer(p netip.Prefix, o *Offer) Export {
	internal := x.relation == routing.Internal
	switch {
	case o.Attributes.IsZero():
		return Export{Withheld: NoRoute}
	case internal && o.Internal && !o.FromClient && !x.client:
		return Export{Withheld: NotReflected}
	case o.Attributes.HasCommunity(routing.NoAdvertise), !internal && staysInAS(o.Attributes):
		return Export{Withheld: KeptByCommunity}
	}
	outcome := x.applyRules(p, o)
	switch {
	case outcome.Action == policy.Reject:
		return Export{Withheld: RejectedByRule, Rule: outcome.Rule}
	case internal:
		return x.toInternal(o, &outcome)
	case o.Inside && !x.chain.AcceptsBySource(outcome.Rule):
		return Export{Withheld: StaysInside}
	}
	return x.toExternal(o, &outcome)
}

// Loops reports whether the group's route has come from or through one of its members.
func (x *Exporter) Loops(ad *Advert, member netip.Addr, as routing.ASN) bool {
	return Crosses(ad.offerFor(x.view), as) || x.Source(ad) == member
}

// Source returns the BGP peer that the group's route has come from, if there is one.
func (x *Exporter) Source(ad *Advert) netip.Addr {
	if o := ad.offerFor(x.view); !o.HLP {
		return o.From
	}
	return netip.Addr{}
}

// Crosses reports whether any of a route's traffic passes through an AS.
func Crosses(o *Offer, as routing.ASN) bool {
	return o.Attributes.PathContains(as) || o.Others.Contains(as)
}

// NextHops are the addresses in one next-hop attribute. Either may be unset.
type NextHops struct{ Global, LinkLocal netip.Addr }

// Fill puts these next hops into a route that an Exporter has left without one.
func (h NextHops) Fill(a wire.Attributes) wire.Attributes {
	if global, _ := a.NextHop(); global.IsValid() {
		return a
	}
	v := a.Unpack()
	v.NextHop, v.LinkLocal = h.Global, h.LinkLocal
	return v.Pack()
}

// ExportTo returns all that one member gets, given our next hops for it in the prefix's family.
func (x *Exporter) ExportTo(p netip.Prefix, ad *Advert, member netip.Addr, as routing.ASN, ours NextHops) Export {
	e := x.Export(p, ad)
	switch {
	case e.Withheld == NoRoute:
	case ours == NextHops{}:
		e = Export{Withheld: NoNextHop}
	case e.Withheld != NotReflected && x.Loops(ad, member, as):
		e = Export{Withheld: CameFromThere}
	case e.Withheld == "":
		e.Attributes = ours.Fill(e.Attributes)
	}
	return e
}

func (x *Exporter) applyRules(p netip.Prefix, o *Offer) policy.Outcome {
	if x.chain.IsEmpty() {
		return policy.Outcome{}
	}
	a := o.Attributes
	subject := policy.Route{
		Destination: cmp.Or(a.OriginAS(), x.self), Prefix: p, Communities: a.Communities(), Path: asPath(a),
		Class: o.Kind, Cost: routing.Cost(a.PathLen()), Internal: o.Internal && !o.HLP,
	}
	if a.PathLen() > 0 {
		subject.From = policy.Neighbor{Address: o.From, ASN: o.Via, Relation: o.Kind}
	} else if subject.Internal {
		subject.From.Address = o.From
	}
	return x.chain.Apply(&subject)
}
