package route_test

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
	"hlpr/internal/seeded"
)

const self routing.ASN = 64500

var (
	addr   = netip.MustParseAddr
	ourID  = addr("192.0.2.100")
	ourHop = addr("198.19.0.1")
	scheme = route.LocalPrefs{Customer: 200, Peer: 150, Provider: 100}
	tag    = routing.Community{Parts: [3]uint32{64500, 1}}
)

type neighbor struct {
	addr netip.Addr
	route.Settings
}

func one[T any](t *rapid.T, of ...T) T { return rapid.SampledFrom(of).Draw(t, "") }

func drawNeighbor(t *rapid.T, host byte) neighbor {
	n := neighbor{netip.AddrFrom4([4]byte{198, 19, 0, host}), route.Settings{ASN: self, Relation: routing.Internal}}
	if one(t, false, true) {
		n.ReflectorClient = one(t, false, false, true)
		return n
	}
	n.ASN, n.Relation = routing.ASN(host), one(t, routing.Customer, routing.Peer, routing.Provider)
	n.Roles, n.MED = one(t, false, true), one[uint32](t, 0, 9)
	return n
}

// A passage is one path's way through a router.
type passage struct {
	from, to neighbor
	prefix   netip.Prefix
	received wire.Values
	rule     policy.Rule // on export
}

func drawPassage(t *rapid.T) passage {
	x := passage{from: drawNeighbor(t, 2), to: drawNeighbor(t, 3)}
	x.prefix = netip.MustParsePrefix(one(t, "198.18.0.0/24", "198.18.0.0/29", "0.0.0.0/0", "2001:db8::/48", "2001:db8::/64"))
	v := wire.Values{NextHop: addr("203.0.113.1"), MED: one[uint32](t, 0, 5), OTC: one[routing.ASN](t, 0, 0, 0, 2, 7)}
	v.HasMED, v.Communities = v.MED != 0, routing.CommunitiesOf(one(t, tag, tag, tag, tag, routing.NoExport, routing.NoAdvertise))
	if x.from.Internal() {
		v.Path, v.LocalPref, v.HasLocalPref = wire.Sequence(one(t, nil, []routing.ASN{7}, []routing.ASN{7, 3})...), one[uint32](t, 90, 100, 150, 200, 300), true
		v.OriginatorID, v.ClusterList = one(t, netip.Addr{}, addr("192.0.2.7")), one(t, nil, []netip.Addr{addr("192.0.2.8")})
	} else {
		v.Path = wire.Sequence(one(t, []routing.ASN{2}, []routing.ASN{2, 7}, []routing.ASN{2, 3})...)
	}
	x.received = v
	x.rule = one(t, policy.Rule{Action: policy.Accept}, policy.Rule{Action: policy.Reject}, policy.Rule{MED: new(uint32(77))})
	x.rule.To = one(t, nil, policy.Selectors{{Address: x.to.addr}}, policy.Selectors{{Relation: routing.Internal}}, policy.Selectors{{ASN: 99}})
	return x
}

// expected follows RFC 4271, 5.1, and RFCs 1997, 4456 and 9234, and the manual's rule for what is a customer's.
func (x *passage) expected() (v wire.Values, sent bool) {
	v = x.received
	v.NextHop = ourHop
	var path []routing.ASN
	for _, segment := range v.Path {
		path = append(path, segment.ASes...)
	}
	ruled := x.rule.To == nil && !x.to.Internal() ||
		x.rule.To != nil && (x.rule.To[0].Address == x.to.addr || x.rule.To[0].Relation == x.to.Relation)
	leaked := x.from.Roles && v.OTC != 0 && (x.from.Relation == routing.Customer || x.from.Relation == routing.Peer && v.OTC != x.from.ASN)
	if leaked || ruled && x.rule.Action == policy.Reject || v.Communities.Contains(routing.NoAdvertise) || slices.Contains(path, x.to.ASN) {
		return v, false
	}
	if x.from.Roles && x.from.Relation != routing.Customer && v.OTC == 0 {
		v.OTC = x.from.ASN
	}
	if x.to.Internal() {
		sent = x.expectInside(&v)
	} else {
		sent = x.expectOutside(&v, path)
	}
	if ruled && x.rule.MED != nil {
		v.MED, v.HasMED = *x.rule.MED, true
	}
	return v, sent
}

func (x *passage) expectInside(v *wire.Values) (sent bool) {
	if !x.from.Internal() {
		v.LocalPref = map[routing.Relation]uint32{routing.Customer: 200, routing.Peer: 150, routing.Provider: 100}[x.from.Relation]
		v.HasLocalPref = true
		return true
	}
	v.NextHop, v.ClusterList = x.received.NextHop, slices.Concat([]netip.Addr{ourID}, v.ClusterList)
	if !v.OriginatorID.IsValid() {
		v.OriginatorID = x.from.addr
	}
	return x.from.ReflectorClient || x.to.ReflectorClient
}

func (x *passage) expectOutside(v *wire.Values, path []routing.ASN) (sent bool) {
	ours := x.from.Relation == routing.Customer || x.from.Internal() && v.LocalPref >= scheme.Customer
	if len(path) == 0 && !ours {
		ours = x.prefix.Bits() == 24 || x.prefix.Bits() == 48
		if !ours {
			return false
		}
	}
	if v.Communities.Contains(routing.NoExport) || x.to.Relation != routing.Customer && (!ours || v.OTC != 0) {
		return false
	}
	if x.to.Roles && x.to.Relation != routing.Provider && v.OTC == 0 {
		v.OTC = self
	}
	v.Path = wire.Sequence(slices.Concat([]routing.ASN{self}, path)...)
	v.MED, v.HasMED = x.to.MED, x.to.MED != 0
	v.LocalPref, v.HasLocalPref, v.OriginatorID, v.ClusterList = 0, false, netip.Addr{}, nil
	return true
}

func TestWhatAPeerGetsFollowsTheRFCs(t *testing.T) {
	seeded.Check(t, 20_000, func(t *rapid.T) {
		x := drawPassage(t)
		p := route.Policy{Self: self, RouterID: ourID, LocalPrefs: scheme, Export: policy.Compile(policy.Rules{x.rule}, policy.Export, nil)}
		importer := p.Importer(x.from.addr, route.Peer{Settings: x.from.Settings, RouterID: x.from.addr}, x.from.ReflectorClient || x.to.ReflectorClient)
		var advert route.Advert
		if path, flaw := importer.Import(x.prefix, x.received.Pack()); flaw == 0 {
			advert.Offer = path.Offer
		}
		exporter := p.Exporter(x.to.addr, x.to.Settings)
		got := exporter.ExportTo(x.prefix, &advert, x.to.addr, x.to.ASN, route.NextHops{Global: ourHop})

		want, sent := x.expected()
		if sent != (got.Withheld == "") || sent && !reflect.DeepEqual(got.Attributes.Unpack(), want.Pack().Unpack()) {
			t.Fatalf("from %+v to %+v, %v with %v gives %v %s; want %v, %v", x.from, x.to, x.prefix, x.received.Pack(), got.Attributes, got.Withheld, sent, want.Pack())
		}
		if sent && route.IsTransit(&advert) && !exporter.GetsTransit() {
			t.Fatalf("%+v is said to get no transit, and gets %v", x.to, got.Attributes)
		}
	})
}

func TestNoLocalPrefOfARuleMakesTheNextRouterLeak(t *testing.T) {
	prefix, inside := netip.MustParsePrefix("198.18.0.0/24"), route.Settings{ASN: self, Relation: routing.Internal}
	pass := func(p route.Policy, from, to route.Settings, a wire.Attributes) route.Export {
		importer := p.Importer(addr("198.19.0.2"), route.Peer{Settings: from}, false)
		path, _ := importer.Import(prefix, a)
		return p.Exporter(addr("198.19.0.3"), to).Export(prefix, &route.Advert{Offer: path.Offer})
	}
	for _, s := range []route.LocalPrefs{{}, scheme} {
		for _, localPref := range []uint32{0, 66, 100, 166, 200, 999, 20_000, 40_000, 60_000, 1 << 31} {
			rules := policy.Compile(policy.Rules{{LocalPref: &localPref}}, policy.Import, nil)
			provider := route.Settings{ASN: 2, Relation: routing.Provider}
			sent := pass(route.Policy{Self: self, LocalPrefs: s, Import: rules}, provider, inside, wire.Values{Path: wire.Sequence(2)}.Pack()).Attributes
			next := pass(route.Policy{Self: self, LocalPrefs: s}, inside, route.Settings{ASN: 3, Relation: routing.Provider}, sent)
			if got, _ := sent.LocalPref(); got != localPref || next.Withheld != route.NotForItsKind {
				t.Errorf("a provider's route is given %d and sent with %d; the next router's provider gets %v", localPref, got, next)
			}
		}
	}
}

func TestTheDefaultLocalPrefOfOtherRoutersIsNoCustomersUnderAnySchemeAboveIt(t *testing.T) {
	for customer := uint32(101); customer <= 400; customer++ {
		for others := uint32(3); others+3 <= customer; others++ {
			s := route.LocalPrefs{Customer: customer, Peer: others, Provider: others}
			if tier, inScheme := s.TierOf(100); s.HasRoom() && (tier != route.Ordinary || inScheme != (others == 100)) {
				t.Fatalf("under %v it is of tier %d", s, tier)
			}
		}
	}
}

func TestOnlyARuleThatNamesItsSessionLetsAnInternalRouteOut(t *testing.T) {
	prefix, inside := netip.MustParsePrefix("0.0.0.0/0"), route.Peer{Settings: route.Settings{ASN: self, Relation: routing.Internal}}
	internal, customers := policy.Selectors{{Relation: routing.Internal}}, policy.Selectors{{Relation: routing.Customer}}
	for _, c := range []struct {
		rule policy.Rule
		gets []routing.Relation
	}{
		{policy.Rule{Action: policy.Accept}, nil},
		{policy.Rule{From: customers, Action: policy.Accept}, nil},
		{policy.Rule{From: internal, AddCost: 1}, nil},
		{policy.Rule{From: internal, To: customers, Action: policy.Accept}, []routing.Relation{routing.Customer}},
		{policy.Rule{From: internal, Action: policy.Accept}, []routing.Relation{routing.Customer, routing.Provider}},
	} {
		p := route.Policy{Self: self, Export: policy.Compile(policy.Rules{c.rule}, policy.Export, nil)}
		importer := p.Importer(addr("198.19.0.2"), inside, false)
		path, _ := importer.Import(prefix, wire.Values{}.Pack())
		advert := route.Advert{Offer: path.Offer}
		for _, to := range []routing.Relation{routing.Customer, routing.Provider} {
			got := p.Exporter(addr("198.19.0.3"), route.Settings{ASN: 3, Relation: to}).Export(prefix, &advert)
			if (got.Withheld == "") != slices.Contains(c.gets, to) || route.IsTransit(&advert) {
				t.Errorf("under %+v, a %v gets %+v", c.rule, to, got)
			}
		}
	}
}
