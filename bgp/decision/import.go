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

// MaxPrepend is the most that a cost can lengthen a path at one time.
const MaxPrepend = 32

// The verdicts that only BGP routes get.
const (
	WrongFirstAS hlpdecision.Verdict = "unusable: its path does not start with the neighbor's AS"
	Leaked       hlpdecision.Verdict = "unusable: it is marked as only for customers, so this is a leak"
)

// offenses are the verdicts that are reported, after the lack of one.
var offenses = [...]hlpdecision.Verdict{"", WrongFirstAS, Leaked, hlpdecision.NotFromStub, hlpdecision.InvalidOrigin}

// imported is what becomes of some attributes from one neighbor.
type imported struct {
	heard wire.Attributes
	flaw  hlpdecision.Verdict
	rule  int
	route hlp.Route
	offer Offer
}

type attributePath wire.Attributes

func (p attributePath) Contains(as hlp.ASN) bool { return wire.Attributes(p).PathContains(as) }

var tags = [...]hlp.Tag{hlp.Customer: hlp.CustomerFPV, hlp.Peer: hlp.PeerFPV, hlp.Provider: hlp.ProviderFPV}

func (e *Engine) importRoute(addr netip.Addr, n *neighbor, p netip.Prefix, a wire.Attributes) *imported {
	in := &n.last
	if in.heard == a && !e.importsPrefixes {
		return in
	}
	med, _ := a.MED()
	*in = imported{heard: a, flaw: e.check(n, a)}
	in.route = hlp.Route{Session: hlp.Session{Neighbor: addr}, Via: n.ASN, Cost: hlp.Cost(a.PathLen()), MED: med, Origin: uint8(a.Origin())}
	in.offer = Offer{Attributes: a, From: addr, Via: n.ASN, Kind: n.Relation, Indirect: n.Indirect, Sibling: n.Sibling}
	if n.Relation == hlp.Internal {
		importInternal(in, e.config.Self)
	} else if in.route.Tag = tags[n.Relation]; in.flaw == "" {
		e.importExternal(in, n, p)
	}
	return in
}

// check returns what makes a route unusable whatever the policy, if anything does.
func (e *Engine) check(n *neighbor, a wire.Attributes) hlpdecision.Verdict {
	switch otc := a.OTC(); {
	case a.PathContains(e.config.Self):
		return hlpdecision.Loops
	case n.Relation == hlp.Internal:
	case a.FirstAS() != n.ASN:
		return WrongFirstAS
	case n.config.Roles && otc != 0 && (n.Relation == hlp.Customer || n.Relation == hlp.Peer && otc != n.ASN):
		return Leaked
	case n.Stub && firstRun(a) != a.PathLen():
		return hlpdecision.NotFromStub
	}
	return ""
}

// firstRun counts how often a path starts with its first AS.
func firstRun(a wire.Attributes) (times int) {
	first := a.FirstAS()
	for as := range a.ASes() {
		if as != first {
			return min(times, a.PathLen()-1)
		}
		times++
	}
	return times
}

// importInternal takes a route as the router at its exit has ranked it.
func importInternal(in *imported, self hlp.ASN) {
	r, a := &in.route, in.heard
	preference, _ := a.LocalPref()
	setRank(r, preference)
	kind := hlp.Provider
	if a.PathLen() == 0 {
		kind, r.BackupLevel, r.Standing = hlp.Customer, 0, hlp.FromCustomer
	} else if a.OTC() == 0 && (r.Standing == hlp.FromCustomer || r.Standing == hlp.Withdrawn) {
		kind = hlp.Customer
	}
	r.Via, r.Tag = cmp.Or(a.FirstAS(), self), tags[kind]
	in.offer.Via, in.offer.Kind, in.offer.Internal = r.Via, kind, true
}

func (e *Engine) importExternal(in *imported, n *neighbor, p netip.Prefix) {
	r, a := &in.route, in.heard
	from := policy.Neighbor{Address: r.Neighbor, ASN: n.ASN, Relation: n.Relation}
	// A customer states its link's cost by prepending, within our bounds. Any other link costs what we say.
	longer := int(n.Cost) - 1
	if n.Relation == hlp.Customer {
		stated := hlp.Cost(firstRun(a))
		longer = int(min(max(stated, n.config.MinCost), cmp.Or(n.config.MaxCost, stated))) - int(stated)
		if longer < 0 { // the run may go on into sets, which stay
			longer = max(longer, 1-len(a.Path()[0].ASes))
		}
	}
	longer = min(longer, MaxPrepend)

	outcome := policy.Outcome{Communities: a.Communities()}
	if len(e.config.Policy.Import) > 0 {
		outcome = e.config.Policy.Import.Apply(&policy.Route{
			From: from, Destination: a.OriginAS(), Prefix: p, Communities: outcome.Communities, Path: attributePath(a),
			Class: n.Relation, Cost: hlp.Cost(a.PathLen() + longer),
		})
		if in.rule = outcome.Rule; outcome.Action == policy.Reject {
			in.flaw = hlpdecision.Filtered
			return
		}
	}
	longer = min(longer+int(min(outcome.AddCost, MaxPrepend)), MaxPrepend)
	r.Cost, r.Preference, r.Standing = hlp.Cost(a.PathLen()+longer), outcome.Preference, e.standing(from, a)
	if d := e.config.Policy.Decision; n.Backup || outcome.Backup || d.IsBackup(outcome.Communities) {
		r.BackupLevel, outcome.Communities = 1, d.AsBackup(outcome.Communities)
	}

	in.offer.LocalPref, in.offer.OnlyToCustomers = localPref(r), n.config.Roles && n.Relation != hlp.Customer
	setRank(r, in.offer.LocalPref) // so that no internal neighbor ranks it higher than we do
	if longer != 0 || outcome.Communities != a.Communities() {
		v := a.Unpack()
		v.Path, v.Communities = v.Path.Prepend(n.ASN, max(longer, 0)), outcome.Communities
		v.Path[0].ASes = v.Path[0].ASes[max(-longer, 0):]
		in.offer.Attributes = v.Pack()
	}
}

func (e *Engine) standing(from policy.Neighbor, a wire.Attributes) hlp.Standing {
	excepted := func(prefersThis bool) bool {
		return slices.ContainsFunc(e.config.Policy.Exceptions, func(x policy.Exception) bool {
			return x.Prefers() && x.Destination == a.OriginAS() && (!prefersThis || x.From.Selects(from))
		})
	}
	switch {
	case from.Relation == hlp.Customer && excepted(false):
		return hlp.Withdrawn
	case from.Relation == hlp.Customer:
		return hlp.FromCustomer
	case excepted(true):
		return hlp.Preferred
	}
	return hlp.Ordinary
}
