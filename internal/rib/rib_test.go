package rib_test

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"hlpr/internal/bgp/route"
	"hlpr/internal/rib"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
	"hlpr/internal/seeded"
)

var (
	addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

	reflector, edge = addr("198.18.0.1"), addr("198.18.1.1")

	peers     = []netip.Addr{on(1, 2), on(1, 3), on(2, 2), reflector}
	addresses = append([]netip.Addr{edge, addr("198.18.1.200"), addr("192.0.2.1"), on(3, 2), on(1, 1)}, peers...)
	prefixes  = []netip.Prefix{
		prefix("0.0.0.0/0"), prefix("198.18.0.0/15"), prefix("198.18.0.0/16"), prefix("198.18.0.0/24"), prefix("198.18.1.0/24"),
		prefix("198.18.1.1/32"), prefix("192.0.2.0/24"), prefix("198.19.1.0/24"), prefix("198.19.1.2/31"),
	}
)

func on(link, host int) netip.Addr { return netip.AddrFrom4([4]byte{198, 19, byte(link), byte(host)}) }
func linkOf(a netip.Addr) int      { return int(a.As4()[2]) }
func gateway(link int) rib.Gateway { return rib.Gateway{Addr: on(link, 2), Interface: link} }

func ours(link int) nexthop.Address {
	return nexthop.Address{Interface: link, Addr: on(link, 1), Subnet: netip.PrefixFrom(on(link, 0), 24)}
}

func by(peer netip.Addr) route.NextHop { return route.NextHop{Neighbor: peer, Address: peer} }

// A router is a RIB with what it has published.
type router struct {
	*rib.RIB
	bgp      *rib.BGP
	mine     *rib.External
	nextHops nexthop.Table
	lost     map[rib.Gateway]bool
	entries  map[netip.Prefix]rib.Entry
}

func newRouter() *router {
	r := &router{RIB: rib.New(), lost: map[rib.Gateway]bool{}, entries: map[netip.Prefix]rib.Entry{}}
	r.bgp = r.AddBGP()
	r.mine, _ = r.AddExternal("mine")
	return r
}

func (r *router) up(peer netip.Addr) {
	r.NextHops.Up(peer, rib.Neighbor{Interface: linkOf(peer), NextHop4: peer, Recursive: peer == reflector, Weight: 1})
}

func (r *router) turn(limit int) (reworked int, more bool) {
	r.Track(rib.Outputs{
		NextHop: func(p netip.Prefix, row nexthop.Route) {
			r.nextHops.Delete(p)
			if row != (nexthop.Route{}) {
				r.nextHops.Set(p, row)
			}
		},
		Way:  func(netip.Addr, rib.Way) {},
		Lost: func(g rib.Gateway, lost bool) { r.lost[g] = lost },
	})
	maps.DeleteFunc(r.lost, func(_ rib.Gateway, lost bool) bool { return !lost })
	more = r.Settle(limit, func(p netip.Prefix, e rib.Entry) {
		r.entries[p] = e
		reworked++
	})
	return reworked, more
}

// settle returns how many entries were reworked.
func (r *router) settle() (total int) {
	for {
		reworked, more := r.turn(1000)
		total += reworked
		if !more {
			return total
		}
	}
}

func gatewaysOf(e rib.Entry) (gateways []rib.Gateway) {
	for s := range e.Shares.All() {
		gateways = append(gateways, s.Gateway)
	}
	if gateways == nil && e.Primary.IsValid() {
		return []rib.Gateway{e.Primary}
	}
	return gateways
}

func (r *router) check(t *rapid.T, m *reference) {
	r.settle()
	for _, a := range addresses {
		got, want := r.nextHops.Resolve(a), m.lookUp(a)
		if !slices.Equal(slices.Collect(got.Gateways.All()), want.gateways) || want.gateways != nil && got.Metric != want.metric {
			t.Fatalf("%v resolves to %v at %v, want %+v", a, slices.Collect(got.Gateways.All()), got.Metric, want)
		}
	}
	for _, p := range prefixes {
		if got, want := r.entries[p], m.entry(p); got.Source != want.source || !slices.Equal(gatewaysOf(got), want.gateways) {
			t.Fatalf("%v has a %s route through %v, want %+v", p, got.Source, gatewaysOf(got), want)
		}
	}
	if !maps.Equal(r.lost, m.lost()) {
		t.Fatalf("lost are %v, want %v", r.lost, m.lost())
	}
}

func pick[T any](t *rapid.T, from ...T) T { return rapid.SampledFrom(from).Draw(t, "pick") }

func networkEvents(r *router, m *reference) map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"link": func(t *rapid.T) {
			link, up := pick(t, 1, 2, 3), pick(t, true, true, false)
			r.SetAddress(ours(link), up)
			m.links[link] = up
			maps.DeleteFunc(m.links, func(_ int, up bool) bool { return !up })
		},
		"igp": func(t *rapid.T) {
			p := pick(t, prefixes...)
			delete(m.igp, p)
			var row nexthop.Route
			if gateways := pick(t, nil, []rib.Gateway{gateway(2)}, []rib.Gateway{gateway(3)}, []rib.Gateway{gateway(1), gateway(3)}); gateways != nil {
				row = nexthop.Route{Gateways: nexthop.SetOf(gateways...), Metric: pick[routing.Cost](t, 10, 20, 5000), Source: nexthop.IGP}
				m.igp[p] = answer{gateways, row.Metric}
			}
			r.SetIGP(p, row)
		},
		"static": func(t *rapid.T) {
			p := pick(t, prefixes...)
			delete(m.statics, p)
			if pick(t, true, true, false) {
				m.statics[p] = pick(t, append(addresses, netip.Addr{})...)
			}
			r.SetStatics(m.statics)
		},
	}
}

func TestNextHopsEntriesAndLostGatewaysAreThoseOfTheReference(t *testing.T) {
	seeded.Check(t, 1000, func(t *rapid.T) {
		r, m := newRouter(), &reference{
			map[int]bool{}, map[netip.Prefix]answer{}, map[netip.Prefix]netip.Addr{}, map[netip.Addr]bool{},
			map[netip.Prefix]route.Choice{}, map[netip.Prefix]rib.Route{},
		}
		events := networkEvents(r, m)
		events["session"] = func(t *rapid.T) {
			if peer := pick(t, peers...); m.peers[peer] {
				r.NextHops.Down(peer)
				m.peers[peer] = false
			} else {
				r.up(peer)
				m.peers[peer] = true
			}
		}
		events["bgp"] = func(t *rapid.T) {
			p, primary := pick(t, prefixes...), route.NextHop{Neighbor: pick(t, peers...), Address: pick(t, addresses...)}
			c := route.Choice{Primary: primary, Backup: pick(t, route.NextHop{}, by(peers[2])), Customer: pick(t, false, true)}
			m.bgp[p] = pick(t, c, c, route.Choice{})
			r.bgp.Set(p, m.bgp[p])
		}
		events["external"] = func(t *rapid.T) {
			p, offer := pick(t, prefixes...), rib.Route{Distance: pick[rib.Distance](t, 0, 1, 30, 45, 200), Via: pick(t, addresses...)}
			delete(m.external, p)
			if r.mine.Set(p, offer) == nil {
				m.external[p] = offer
			}
		}
		events["a little work"] = func(*rapid.T) { r.turn(1) }
		events["all the work"] = func(t *rapid.T) { r.check(t, m) }
		t.Repeat(events)
		r.check(t, m)
	})
}

func numbered(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(128 + n>>8), byte(n)}), 32)
}

func TestAnEventReworksOnlyWhatHangsOnIt(t *testing.T) {
	r, transit, peer := newRouter(), peers[2], peers[0]
	igp := func(p netip.Prefix, link int) {
		r.SetIGP(p, nexthop.Route{Gateways: nexthop.SetOf(gateway(link)), Source: nexthop.IGP})
	}
	for _, neighbor := range peers {
		r.up(neighbor)
	}
	igp(prefix("198.18.1.1/32"), 3)
	for n := range 20_000 {
		r.bgp.Set(numbered(n), route.Choice{Primary: by(transit)})
	}
	r.bgp.Set(numbered(1), route.Choice{Primary: by(peer), Backup: by(transit)})
	r.bgp.Set(numbered(2), route.Choice{Primary: route.NextHop{Neighbor: reflector, Address: edge}})
	r.settle()
	for _, c := range []struct {
		event    string
		happen   func()
		reworked int
	}{
		{"a peer goes", func() { r.NextHops.Down(peer) }, 0},
		{"it returns", func() { r.up(peer) }, 0},
		{"it moves", func() { r.NextHops.Up(peer, rib.Neighbor{Interface: 9, NextHop4: peer, Weight: 1}) }, 1},
		{"we get an address", func() { r.SetAddress(ours(7), true) }, 1},
		{"a next hop moves", func() { igp(prefix("198.18.1.1/32"), 1) }, 1},
		{"another IGP route comes", func() { igp(prefix("192.0.2.0/24"), 1) }, 0},
	} {
		c.happen()
		if got := r.settle(); got != c.reworked {
			t.Errorf("when %s, %d entries are reworked, want %d", c.event, got, c.reworked)
		}
	}
	want := routing.ListOf(rib.Recursion{NextHop: edge, Prefix: prefix("198.18.1.1/32"), Source: nexthop.IGP})
	if got := r.entries[numbered(2)]; got.Primary != gateway(1) || got.Via != want {
		t.Errorf("the reflector's route has the entry %+v", got)
	}
}

func TestAVettedRouteNeverFallsBackOnTheReflector(t *testing.T) {
	r, p := newRouter(), numbered(0)
	r.SetIGP(prefix("198.18.0.1/32"), nexthop.Route{Gateways: nexthop.SetOf(gateway(3)), Source: nexthop.IGP})
	r.up(reflector)
	r.up(peers[2])
	r.bgp.Set(p, route.Choice{Primary: route.NextHop{Neighbor: reflector, Address: edge}, Backup: by(peers[2])})
	for _, vetted := range []bool{false, true, false} {
		r.NextHops.SetVetted(vetted)
		r.settle()
		if got, want := r.entries[p].Primary, map[bool]rib.Gateway{false: gateway(3), true: gateway(2)}[vetted]; got != want {
			t.Errorf("with vetted %v the gateway is %v, want %v", vetted, got, want)
		}
	}
}

func TestANeighborIsForgottenOnceNoRouteHasIt(t *testing.T) {
	r, peer := newRouter(), peers[0]
	forget := func() (known bool) {
		r.settle()
		r.Forget(func(netip.Addr) bool { return false })
		r.settle()
		n, _ := r.NextHops.Neighbor(peer)
		known = n != (rib.Neighbor{})
		if known != r.lost[gateway(1)] {
			t.Errorf("the neighbor is %+v, and lost are %v", n, r.lost)
		}
		return known
	}
	r.up(peer)
	r.bgp.Set(numbered(0), route.Choice{Primary: by(peer)})
	r.NextHops.Down(peer)
	got := []bool{forget(), forget()}
	r.bgp.Set(numbered(0), route.Choice{})
	got = append(got, forget(), forget())
	if want := []bool{true, true, true, false}; !slices.Equal(got, want) {
		t.Errorf("it is known: %v, want %v", got, want)
	}
}

func TestABadRouteIsRefusedWithItsReason(t *testing.T) {
	r, good, via := newRouter(), prefix("192.0.2.0/24"), on(1, 2)
	r.SetAddress(ours(1), true)
	if err := r.mine.Set(good, rib.Route{Distance: 5, Via: via}); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		prefix, reason string
		rib.Route
	}{
		{"192.0.2.7/24", "bits set", rib.Route{Distance: 5, Via: via}},
		{"224.0.0.0/8", "cannot be forwarded", rib.Route{Distance: 5, Via: via}},
		{"198.18.0.0/24", "distance is 256", rib.Route{Distance: 256, Via: via}},
		{"198.18.0.0/24", "action", rib.Route{Distance: 5, Action: rib.Deliver}},
		{"198.18.0.0/24", "takes no next hop", rib.Route{Distance: 5, Action: rib.Blackhole, Via: via}},
		{"198.18.0.0/24", "needs a next hop", rib.Route{Distance: 5}},
		{"198.18.0.0/24", "cannot be a next hop", rib.Route{Distance: 5, Via: via, Backup: addr("0.0.0.0")}},
		{"2001:db8::/32", "needs an IPv6 next hop", rib.Route{Distance: 5, Via: via}},
		{"2001:db8::/32", "names its interface", rib.Route{Distance: 5, Via: addr("fe80::2")}},
	} {
		if err := r.mine.Set(prefix(c.prefix), c.Route); err == nil || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("%s %+v: got %v, want %q", c.prefix, c.Route, err, c.reason)
		}
	}
	r.settle()
	if len(r.entries) != 2 || r.entries[good].Primary != gateway(1) {
		t.Errorf("the entries are %+v, want just the subnet's and the good one", r.entries)
	}
	if _, err := r.AddExternal("bgp"); err == nil {
		t.Error("a second source may be called bgp")
	}
}
