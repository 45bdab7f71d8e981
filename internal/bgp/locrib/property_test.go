package locrib_test

import (
	"maps"
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/locrib"
	"hlpr/internal/bgp/route"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
	"hlpr/internal/seeded"
)

var (
	somePrefixes = prefixes("198.18.1.0/24", "198.18.2.0/24", "2001:db8:1::/48")
	igpPrefixes  = prefixes("0.0.0.0/0", "203.0.113.0/24", "203.0.113.1/32", "203.0.113.2/32", "2001:db8:ff::/64", "2001:db8:ff::1/128")
	loopbacks    = []netip.Addr{addr("203.0.113.1"), addr("203.0.113.2"), addr("203.0.113.3"), addr("2001:db8:ff::1"), addr("2001:db8:ff::2")}
	routerIDs    = []netip.Addr{addr("192.0.2.1"), addr("192.0.2.2"), addr("192.0.2.3")}
	localPrefs   = []uint32{100, 150, 200, 30_000, 60_000}
	schemes      = []route.LocalPrefs{route.DefaultLocalPrefs, {Customer: 200, Peer: 150, Provider: 100}}

	// The two providers are one AS.
	somePeers = []route.Settings{
		{ASN: 1, Relation: routing.Customer}, {ASN: 2, Relation: routing.Peer}, {ASN: 3, Relation: routing.Provider}, {ASN: 3, Relation: routing.Provider},
		{ASN: self, Relation: routing.Internal}, {ASN: self, Relation: routing.Internal}, {ASN: self, Relation: routing.Internal},
	}
)

// A trial gives the same random input to a RIB and to the reference.
type trial struct {
	*world
	rib     *locrib.RIB
	table   nexthop.Table
	decided map[netip.Prefix]outcome // only from what the RIB has called stale
}

func one[T any](t *rapid.T, of []T) T { return rapid.SampledFrom(of).Draw(t, "") }

func upTo(t *rapid.T, most int) int { return rapid.IntRange(0, most).Draw(t, "") }

func (x *trial) announce(t *rapid.T) {
	i := upTo(t, len(somePeers)-1)
	k := pathKey{peerAddress(i), one(t, somePrefixes), route.PathID(upTo(t, 1))}
	v := wire.Values{Origin: wire.Origin(upTo(t, 3) / 3), MED: uint32(upTo(t, 2)), NextHop: peerAddress(one(t, []int{i, i, 2}))}
	v.HasMED = v.MED != 0
	path := []routing.ASN{somePeers[i].ASN, one(t, []routing.ASN{7, 7, 7, 8, self})}[:1+upTo(t, 1)]
	if somePeers[i].Internal() {
		path[0] = one(t, []routing.ASN{3, 4})
		path = path[min(upTo(t, 5)/5*2, len(path)):]
		v.NextHop, v.LocalPref, v.HasLocalPref = one(t, loopbacks), one(t, localPrefs), upTo(t, 5) > 0
		v.OriginatorID, v.ClusterList = one(t, []netip.Addr{{}, {}, routerIDs[0], routerIDs[2], ourID}), routerIDs[:upTo(t, 2)]
	}
	v.Path = wire.Sequence(path...)
	x.paths[k] = v
	x.rib.Update(k.from, k.prefix, k.id, v.Pack())
}

func (x *trial) withdraw(t *rapid.T) {
	k := pathKey{peerAddress(upTo(t, len(somePeers)-1)), one(t, somePrefixes), route.PathID(upTo(t, 1))}
	delete(x.paths, k)
	x.rib.Update(k.from, k.prefix, k.id, wire.Attributes{})
}

func (x *trial) establish(t *rapid.T, i int) {
	peer := route.Peer{Settings: somePeers[i], RouterID: one(t, routerIDs), Interface: 1}
	if peer.Internal() {
		peer.LinkCost = routing.Cost(upTo(t, 3) / 3)
	}
	x.peers[peerAddress(i)] = peer
	x.rib.SetPeer(peerAddress(i), peer)
}

func (x *trial) flap(t *rapid.T) {
	i := upTo(t, len(somePeers)-1)
	switch from := peerAddress(i); upTo(t, 4) {
	case 0:
		delete(x.peers, from)
		x.rib.SetPeer(from, route.Peer{})
	case 1:
		maps.DeleteFunc(x.paths, func(k pathKey, _ wire.Values) bool { return k.from == from })
		x.rib.Flush(from)
	default:
		x.establish(t, i)
	}
}

func (x *trial) reroute(t *rapid.T) {
	p, metric := one(t, igpPrefixes), routing.Cost(upTo(t, 3))
	if metric == 3 {
		delete(x.igp, p)
		x.table.Delete(p)
	} else {
		x.igp[p] = metric
		x.table.Set(p, nexthop.Route{Gateways: nexthop.SetOf(nexthop.Gateway{Addr: p.Addr().Next(), Interface: 1}), Metric: metric})
	}
	x.rib.TrackNextHops(&x.table)
}

func (x *trial) reload(t *rapid.T) {
	x.scheme, x.rules = one(t, schemes), nil
	var rules policy.Rules
	for range upTo(t, 3) {
		r := rule{prefix: one(t, somePrefixes)}
		compiled := policy.Rule{Prefixes: []policy.PrefixRange{policy.Exactly(r.prefix)}, Action: policy.Reject}
		if i := upTo(t, len(somePeers)); i > 0 {
			r.from = peerAddress(i - 1)
			compiled.From = policy.Selectors{{Address: r.from}}
		}
		if upTo(t, 2) > 0 {
			r.localPref = one(t, localPrefs)
			compiled.Action, compiled.LocalPref = "", new(r.localPref)
		}
		x.rules, rules = append(x.rules, r), append(rules, compiled)
	}
	c := config()
	c.Policy.LocalPrefs, c.Policy.Import = x.scheme, policy.Compile(rules, policy.Import, nil)
	x.rib.Configure(c)
}

func (x *trial) decide(p netip.Prefix) {
	choice, advert := x.rib.Select(p)
	x.decided[p] = outcome{}
	if choice.Exists() {
		x.decided[p] = outcome{choice.Primary, choice.Backup, advert.LocalPref, advert.Attributes.Path().String()}
	}
}

func (x *trial) check(t *rapid.T) {
	for limit := 1 + upTo(t, 3); x.rib.Drain(limit, x.decide); {
		continue
	}
	for _, p := range somePrefixes {
		if got, want := x.decided[p], x.outcome(p); got != want {
			t.Fatalf("%v has %+v, want %+v among %+v", p, got, want, x.contenders(p))
		}
		explained := x.rib.Explain(p)
		if len(explained.Candidates) != len(x.contenders(p)) || explained.Choice.Primary != x.decided[p].primary {
			t.Fatalf("%v is explained as %+v", p, explained)
		}
		for i, c := range explained.Candidates {
			if (c.Loss == 0) != (i == 0) || c.Loss == locrib.LostByAlgorithm {
				t.Fatalf("candidate %d of %v has the loss %d", i, p, c.Loss)
			}
		}
	}
}

func TestSelectionFollowsTheRFCsThroughAnyChanges(t *testing.T) {
	seeded.Check(t, 1000, func(t *rapid.T) {
		x := &trial{rib: locrib.New(config()), decided: map[netip.Prefix]outcome{}, world: &world{
			peers: map[netip.Addr]route.Peer{}, igp: map[netip.Prefix]routing.Cost{}, paths: map[pathKey]wire.Values{},
		}}
		x.reload(t)
		for i := range somePeers {
			x.establish(t, i)
			x.reroute(t)
		}
		halfTurn := func(*rapid.T) { x.rib.Drain(1, x.decide) }
		events := []func(*rapid.T){x.announce, x.announce, x.announce, x.announce, x.withdraw, x.flap, x.reroute, x.reload, halfTurn, x.check}
		for range 80 {
			one(t, events)(t)
		}
		x.check(t)
	})
}
