package locrib_test

import (
	"net/netip"
	"testing"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/locrib"
	"hlpr/internal/bgp/route"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

const self routing.ASN = 64500

var (
	addr  = netip.MustParseAddr
	ourID = addr("192.0.2.100")
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func config() locrib.Config {
	return locrib.Config{Policy: route.Policy{Self: self, RouterID: ourID}, Algorithm: locrib.Standard}
}

func peerAddress(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 19 - byte(i>>16), byte(i >> 8), byte(i)})
}

// nthPrefix numbers the /24s. None of them gets a packet.
func nthPrefix(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(i >> 8), byte(i), 0}), 24)
}

// A router is a RIB whose peers are numbered.
type router struct{ *locrib.RIB }

func (r router) establish(i int, s route.Settings) {
	r.SetPeer(peerAddress(i), route.Peer{Settings: s, RouterID: peerAddress(i), Interface: 1})
}

func (r router) announce(i int, p netip.Prefix, v wire.Values) {
	if !v.NextHop.IsValid() && !v.LinkLocal.IsValid() {
		v.NextHop = peerAddress(i)
	}
	r.Update(peerAddress(i), p, 0, v.Pack())
}

// settle returns how many prefixes were decided again.
func (r router) settle() (decided int) {
	for r.Drain(100, func(p netip.Prefix) { r.Select(p); decided++ }) {
		continue
	}
	return decided
}

var (
	transit  = route.Settings{ASN: 1, Relation: routing.Provider}
	exchange = route.Settings{ASN: 2, Relation: routing.Peer}
	internal = route.Settings{ASN: self, Relation: routing.Internal}
)

func igpRoute(gateway string, metric routing.Cost) nexthop.Route {
	return nexthop.Route{Gateways: nexthop.SetOf(nexthop.Gateway{Addr: addr(gateway), Interface: 1}), Metric: metric, Source: nexthop.IGP}
}

func TestAnEventCostsOnlyThePrefixesThatHangOnIt(t *testing.T) {
	const table = 5000
	r, igp := router{locrib.New(config())}, &nexthop.Table{}
	r.establish(1, transit)
	r.establish(2, exchange)
	r.establish(3, internal)
	for i := range table {
		r.announce(1, nthPrefix(i), wire.Values{Path: wire.Sequence(1)})
	}
	r.announce(2, nthPrefix(7), wire.Values{Path: wire.Sequence(2)})
	for i, exit := range []string{"203.0.113.1", "203.0.113.1", "203.0.113.2"} {
		r.announce(3, nthPrefix(1000*i), wire.Values{Path: wire.Sequence(3), NextHop: addr(exit)})
	}
	reroute := func(prefix, gateway string, metric routing.Cost) func() {
		return func() {
			igp.Set(netip.MustParsePrefix(prefix), igpRoute(gateway, metric))
			r.TrackNextHops(igp)
		}
	}
	reload := func(rules ...policy.Rule) func() {
		c := config()
		c.Policy.Import = policy.Compile(rules, policy.Import, nil)
		return func() { r.Configure(c) }
	}
	ofPeers := policy.Rule{From: policy.Selectors{{Relation: routing.Peer}}, Backup: true}
	reroute("203.0.113.0/24", "198.19.9.1", 5)()
	r.settle()

	for _, step := range []struct {
		name  string
		event func()
		want  int
	}{
		{"a reload that changes nothing", reload(), 0},
		{"a rule for one peer", reload(ofPeers), 1},
		{"a rule ahead of that, for nobody here", reload(policy.Rule{From: policy.Selectors{{ASN: 9}}, Backup: true}, ofPeers), 0},
		{"an unrelated IGP route", reroute("192.0.2.0/24", "198.19.9.1", 1), 0},
		{"another gateway at the same metric", reroute("203.0.113.0/24", "198.19.9.2", 5), 0},
		{"another metric to one exit", reroute("203.0.113.1/32", "198.19.9.2", 6), 2},
		{"a degraded peer", func() { r.Degrade(map[netip.Addr]bool{peerAddress(2): true}) }, 1},
		{"a VRP", func() { r.RevisitWithin(netip.PrefixFrom(nthPrefix(8).Addr(), 22).Overlaps) }, 4},
		{"the loss of a small peer", func() { r.SetPeer(peerAddress(2), route.Peer{}) }, 1},
		{"the loss of the transit", func() { r.SetPeer(peerAddress(1), route.Peer{}) }, table},
	} {
		step.event()
		if got := r.settle(); got != step.want {
			t.Errorf("after %s, %d prefixes were decided; want %d", step.name, got, step.want)
		}
	}
}

func TestTheLossOfATableHoldsUpNeitherAnUpdateNorASmallPeer(t *testing.T) {
	const table, limit = 20_000, 1024
	r := router{locrib.New(config())}
	r.establish(1, transit)
	r.establish(2, exchange)
	for i := range table {
		r.announce(1, nthPrefix(i), wire.Values{Path: wire.Sequence(1)})
	}
	r.announce(2, nthPrefix(table), wire.Values{Path: wire.Sequence(2)})
	r.settle()

	r.SetPeer(peerAddress(1), route.Peer{})
	r.SetPeer(peerAddress(2), route.Peer{})
	r.announce(3, nthPrefix(table+1000), wire.Values{Path: wire.Sequence(3)})
	first := map[netip.Prefix]bool{}
	more := r.Drain(limit, func(p netip.Prefix) { first[p] = true })
	if !more || len(first) > 2*limit || !first[nthPrefix(table)] || !first[nthPrefix(table+1000)] {
		t.Errorf("the first turn took %d prefixes: the small peer's %v, the update %v", len(first), first[nthPrefix(table)], first[nthPrefix(table+1000)])
	}
}

func TestAPathIsFiledUnderItsOwnPeerAfterManyHaveComeAndGone(t *testing.T) {
	r, p := router{locrib.New(config())}, nthPrefix(0)
	r.establish(0, transit)
	r.announce(0, p, wire.Values{Path: wire.Sequence(1, 2)})
	for i := 1; i <= 1<<16+1; i++ {
		r.establish(i, exchange)
		r.announce(i, p, wire.Values{Path: wire.Sequence(2)})
		if choice, _ := r.Select(p); choice.Primary.Neighbor != peerAddress(i) || choice.Backup.Neighbor != peerAddress(0) {
			t.Fatalf("with peer %d, the choice is %+v", i, choice)
		}
		r.SetPeer(peerAddress(i), route.Peer{})
		r.Update(peerAddress(i), p, 0, wire.Attributes{})
	}
	if peers := locrib.Peers(r.RIB); peers != 1 {
		t.Errorf("%d peers are remembered", peers)
	}
}

func TestAListedPeersPathsWaitForItsRules(t *testing.T) {
	r, listed := router{locrib.New(config())}, transit
	listed.Listed = true
	r.establish(1, listed)
	r.announce(1, nthPrefix(0), wire.Values{Path: wire.Sequence(1)})
	if choice, _ := r.Select(nthPrefix(0)); choice.Exists() {
		t.Errorf("before the configuration has the peer, the choice is %+v", choice)
	}
	r.settle()
	c := config()
	c.Listed = map[netip.Addr]route.Settings{peerAddress(1): listed}
	r.Configure(c)
	decided := r.settle()
	if choice, _ := r.Select(nthPrefix(0)); decided != 1 || !choice.Exists() {
		t.Errorf("afterwards %d prefixes were decided, and the choice is %+v", decided, choice)
	}
}

func TestOnlyTheExitItselfStandsInForANextHopThatDoesNotResolve(t *testing.T) {
	p, unknown, other, linkLocal := netip.MustParsePrefix("2001:db8:1::/48"), addr("2001:db8:9::1"), addr("2001:db8:ff::1"), addr("fe80::2")
	igp := &nexthop.Table{}
	igp.Set(netip.PrefixFrom(other, 128), igpRoute("fe80::9", 1))
	for name, c := range map[string]struct {
		values      wire.Values
		other, want netip.Addr
	}{
		"alone":                     {values: wire.Values{NextHop: unknown}},
		"IPv4 in IPv6's clothes":    {values: wire.Values{NextHop: addr("::ffff:198.19.0.1")}},
		"with a link-local address": {values: wire.Values{LinkLocal: linkLocal}, want: linkLocal},
		"with another router's":     {values: wire.Values{NextHop: unknown, LinkLocal: linkLocal}},
		"with an other_address":     {values: wire.Values{NextHop: unknown, LinkLocal: linkLocal}, other: other, want: other},
		"reflected":                 {values: wire.Values{NextHop: unknown, LinkLocal: linkLocal, OriginatorID: addr("192.0.2.9")}, other: other},
	} {
		r, settings := router{locrib.New(config())}, internal
		settings.OtherAddress = c.other
		r.TrackNextHops(igp)
		r.establish(1, settings)
		r.announce(1, p, c.values)
		if choice, _ := r.Select(p); choice.Primary.Address != c.want || choice.Exists() != c.want.IsValid() {
			t.Errorf("%s: the choice is %+v, want %v", name, choice, c.want)
		}
	}
}

func TestTwoSessionsWithOneNextHopAreOneGateway(t *testing.T) {
	c, p := config(), nthPrefix(0)
	for _, c.Multipath = range []int{0, 4} {
		r := router{locrib.New(c)}
		for i, as := range []routing.ASN{1, 1, 2} {
			r.establish(i, route.Settings{ASN: as, Relation: routing.Provider})
			r.announce(i, p, wire.Values{Path: wire.Sequence(as), NextHop: peerAddress(int(as))})
		}
		second := route.NextHop{Neighbor: peerAddress(2), Address: peerAddress(2)}
		if choice, _ := r.Select(p); (choice.Backup == second) == (choice.Equals == routing.ListOf(second)) {
			t.Errorf("with multipath %d, the choice is %+v", c.Multipath, choice)
		}
	}
}

func TestStrayValuesOfLocalPrefAreCountedWhileTheyLast(t *testing.T) {
	r := router{locrib.New(config())}
	r.establish(1, internal)
	for i, localPref := range []uint32{200, 200, 60_000, 30_010} {
		r.announce(1, nthPrefix(i), wire.Values{Path: wire.Sequence(3), LocalPref: localPref, HasLocalPref: true})
	}
	r.announce(1, nthPrefix(9), wire.Values{LocalPref: 100, HasLocalPref: true}) // an aggregate is ours, whatever its value
	r.Update(peerAddress(1), nthPrefix(0), 0, wire.Attributes{})
	r.settle()
	if got := r.StrayLocalPrefs(); len(got) != 1 || got[0] != (locrib.StrayLocalPref{Neighbor: peerAddress(1), Paths: 1, Example: 200}) {
		t.Errorf("got %+v", got)
	}
	c := config()
	c.Policy.LocalPrefs = route.LocalPrefs{Customer: 60_000, Peer: 30_010, Provider: 200}
	r.Configure(c)
	r.settle()
	if got := r.StrayLocalPrefs(); len(got) != 0 {
		t.Errorf("under the network's scheme, got %+v", got)
	}
}
