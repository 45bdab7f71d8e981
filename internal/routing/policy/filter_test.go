package policy_test

import (
	"net/netip"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
	"hlpr/internal/seeded"
)

var neighbors = []policy.Neighbor{
	{Address: netip.MustParseAddr("198.19.0.1"), ASN: 1, Relation: routing.Customer},
	{Address: netip.MustParseAddr("198.19.0.2"), ASN: 1, Relation: routing.Customer},
	{Address: netip.MustParseAddr("198.19.0.3"), ASN: 2, Relation: routing.Provider},
	{Address: netip.MustParseAddr("198.19.0.4"), ASN: 9, Relation: routing.Internal},
}

func one[T any](t *rapid.T, of ...T) T { return rapid.SampledFrom(of).Draw(t, "") }

func some[T any](t *rapid.T, draw func(*rapid.T) T) []T {
	return rapid.SliceOfN(rapid.Custom(draw), 0, 3).Draw(t, "")
}

func drawPrefix(t *rapid.T) netip.Prefix {
	addr := netip.MustParseAddr(one(t, "198.18.0.0", "198.18.0.128", "198.18.1.0", "198.19.0.0", "2001:db8::", "2001:db8:0:1::"))
	p, _ := addr.Prefix(min(one(t, 0, 15, 16, 24, 25, 32, 63, 64, 128), addr.BitLen()))
	return p
}

func drawRange(t *rapid.T) policy.PrefixRange {
	p := drawPrefix(t)
	shortest := min(p.Bits()+one(t, 0, 0, 1, 9), p.Addr().BitLen())
	return policy.PrefixRange{Within: p, Shortest: shortest, Longest: min(shortest+one(t, 0, 1, 8, 128), p.Addr().BitLen())}
}

func drawSelector(t *rapid.T) policy.Selector {
	n := one(t, neighbors...)
	return one(t, policy.Selector{Address: n.Address}, policy.Selector{ASN: n.ASN}, policy.Selector{Relation: n.Relation})
}

func drawCommunity(t *rapid.T) routing.Community {
	return routing.Community{Parts: [3]uint32{1, one[uint32](t, 1, 2)}}
}

func drawRules(t *rapid.T, d policy.Direction) policy.Rules {
	return some(t, func(t *rapid.T) policy.Rule {
		r := policy.Rule{
			From: some(t, drawSelector), Prefixes: some(t, drawRange), Communities: some(t, drawCommunity), AddCommunities: some(t, drawCommunity),
			Action: one(t, "", "", policy.Accept, policy.Reject), AddCost: one[routing.Cost](t, 0, 1), LocalPref: one(t, nil, new(uint32(7))),
		}
		if d == policy.Export {
			r.To = some(t, drawSelector)
		}
		return r
	})
}

func TestCompiledRulesDoWhatTheRulesSay(t *testing.T) {
	seeded.Check(t, 3000, func(t *rapid.T) {
		d := one(t, policy.Import, policy.Export)
		before := policy.Compile(drawRules(t, d), d, nil)
		rules := drawRules(t, d)
		filter := policy.Compile(rules, d, before)
		for range 10 {
			n := one(t, neighbors...)
			r := policy.Route{From: n, Prefix: drawPrefix(t), Communities: routing.CommunitiesOf(some(t, drawCommunity)...)}
			if d == policy.Export {
				r.From, r.To = one(t, neighbors[:3]...), n
				r.Internal = one(t, false, true)
			}
			chain, old, want := filter.For(n), before.For(n), rules.Apply(&r)
			if got := chain.Apply(&r); !reflect.DeepEqual(got, want) {
				t.Fatalf("%+v gets %+v, want %+v", r, got, want)
			}
			earlier := old.Apply(&r)
			earlier.Rule = want.Rule
			if old.Digest() == chain.Digest() && !reflect.DeepEqual(earlier, want) {
				t.Fatalf("%+v gets %+v and %+v from chains with one digest", r, earlier, want)
			}
		}
	})
}
