package route

import (
	"cmp"
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

// An Importer turns what one peer sends into paths.
type Importer struct {
	Terms
	chain policy.Chain
}

// Terms are all that import knows of a peer. While they stay equal, so do its paths, but for their Rule.
type Terms struct {
	self       routing.ASN
	ourID      netip.Addr
	localPrefs LocalPrefs
	lastResort lastResortMark
	rules      policy.Digest
	exceptions routing.List[policy.Exception] // those that prefer a neighbor, if they concern this one
	reflects   bool

	from     netip.Addr
	routerID netip.Addr
	peer     Settings // without those that only concern export
}

// Importer returns the importer for a peer. It keeps the attributes of reflection only on a router that reflects.
func (p *Policy) Importer(addr netip.Addr, peer Peer, reflects bool) Importer {
	from := peer.subject(addr)
	in := Importer{chain: p.Import.For(from)}
	in.Terms = Terms{
		self: p.Self, ourID: p.RouterID, localPrefs: p.LocalPrefs.orDefault(), lastResort: lastResortMark(p.BackupCommunity),
		rules: in.chain.Digest(), reflects: reflects && peer.Internal(), from: addr, routerID: peer.RouterID, peer: peer.Settings,
	}
	in.peer.MED, in.peer.ASSet, in.peer.KeepNextHop = 0, false, false
	var preferring []policy.Exception
	for _, e := range p.Exceptions {
		if e.Prefers() && (peer.Relation == routing.Customer || e.From.Selects(from)) {
			preferring = append(preferring, e)
		}
	}
	in.exceptions = routing.ListOf(preferring...)
	return in
}

// DependsOnPrefix reports whether two prefixes with these attributes can give different paths.
func (in *Importer) DependsOnPrefix(a wire.Attributes) bool {
	return in.chain.NamesPrefixes() || in.peer.Internal() && a.PathLen() == 0
}

// Import returns the path for what the peer has sent, without its ID and metric. One with a flaw is only for showing.
func (in *Importer) Import(p netip.Prefix, a wire.Attributes) (Path, Flaw) {
	path := Path{
		Offer:  Offer{Attributes: a, From: in.from, Via: in.peer.ASN, Kind: in.peer.Relation, Indirect: in.peer.Indirect, Sibling: in.peer.Sibling},
		Length: a.PathLen(), Origin: a.Origin(), RouterID: in.routerID, Tier: Ordinary,
	}
	path.MED, _ = a.MED()
	if in.peer.Internal() {
		flaw := in.fromInternal(p, &path)
		return path, flaw
	}
	flaw := in.check(a)
	if flaw == 0 {
		flaw = in.fromExternal(p, &path)
	}
	return path, flaw
}

// check returns what makes an external path unusable whatever the rules say.
func (in *Importer) check(a wire.Attributes) Flaw {
	peer, otc := &in.peer, a.OTC()
	switch {
	case a.PathContains(in.self):
		return ASLoop
	case a.FirstAS() == 0, a.FirstAS() != peer.ASN && !peer.RouteServer:
		return WrongFirstAS
	case peer.Roles && otc != 0 && (peer.Relation == routing.Customer || peer.Relation == routing.Peer && otc != peer.ASN):
		return Leaked
	case peer.Stub && firstRun(a) != a.PathLen():
		return NotFromStub
	}
	return 0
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

func (in *Importer) applyRules(p netip.Prefix, path *Path, length int) policy.Outcome {
	a := path.Attributes
	if in.chain.IsEmpty() {
		return policy.Outcome{Communities: a.Communities()}
	}
	subject := policy.Route{
		From: in.peer.subject(in.from), Destination: a.OriginAS(), Prefix: p, Communities: a.Communities(), Path: asPath(a),
		Class: path.Kind, Cost: routing.Cost(length),
	}
	if length == 0 {
		subject.Destination = in.self
	}
	outcome := in.chain.Apply(&subject)
	path.Rule, path.Preference = outcome.Rule, outcome.Preference
	return outcome
}

func (in *Importer) fromExternal(p netip.Prefix, path *Path) Flaw {
	a := path.Attributes
	longer := in.linkLength(a)
	outcome := in.applyRules(p, path, path.Length+longer)
	if outcome.Action == policy.Reject {
		return Filtered
	}
	longer = min(longer+int(min(outcome.AddCost, MaxPrepend)), MaxPrepend)

	path.Via = a.FirstAS()
	path.Length += longer
	path.OnlyToCustomers = in.peer.Roles && in.peer.Relation != routing.Customer
	path.Tier = in.tierOf(a)
	if in.peer.Backup || outcome.Backup || in.lastResort.isIn(outcome.Communities) {
		path.Tier = lastResortOf(path.Kind)
		outcome.Communities = in.lastResort.addTo(outcome.Communities)
	}
	path.LocalPref = finalLocalPref(in.localPrefs.Of(path.Tier, path.Kind), &outcome)

	if longer != 0 || outcome.Communities != a.Communities() {
		v := a.Unpack()
		v.Communities = outcome.Communities
		v.Path = v.Path.Prepend(path.Via, max(longer, 0))
		v.Path[0].ASes = v.Path[0].ASes[max(-longer, 0):]
		path.Attributes = v.Pack()
	}
	return 0
}

// linkLength returns by how much the link lengthens a path, or shortens it. A customer states its link's cost
// by prepending, within our bounds. Any other link costs what we say.
func (in *Importer) linkLength(a wire.Attributes) int {
	if in.peer.Relation != routing.Customer {
		return min(int(max(in.peer.LinkCost, 1))-1, MaxPrepend)
	}
	stated := routing.Cost(firstRun(a))
	longer := int(min(max(stated, in.peer.MinCost), cmp.Or(in.peer.MaxCost, stated))) - int(stated)
	if longer < 0 { // the run may go on into sets, which stay
		return max(longer, 1-len(a.Path()[0].ASes))
	}
	return min(longer, MaxPrepend)
}

func (in *Importer) tierOf(a wire.Attributes) Tier {
	_, excepted := in.exceptions.Find(func(e policy.Exception) bool { return e.Destination == a.OriginAS() })
	switch customer := in.peer.Relation == routing.Customer; {
	case customer && excepted:
		return Withdrawn
	case customer:
		return FromCustomer
	case excepted:
		return Preferred
	}
	return Ordinary
}

func lastResortOf(kind routing.Relation) Tier {
	if kind == routing.Customer {
		return CustomerLastResort
	}
	return LastResort
}

func finalLocalPref(preset uint32, outcome *policy.Outcome) uint32 {
	if outcome.LocalPref != nil {
		preset = *outcome.LocalPref
	}
	return Plus(preset, outcome.Preference)
}
