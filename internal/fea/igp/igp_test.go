package igp_test

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/internal/fea/igp"
	"hlpr/internal/fea/rtnl"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
	"hlpr/internal/seeded"
)

// The gateway on interface n has the object n, and the group has those of interfaces 1 and 2.
const group = 9

var prefixes = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("198.18.0.1/32")}

func gateway(iface int) nexthop.Gateway {
	return nexthop.Gateway{Addr: netip.AddrFrom4([4]byte{198, 19, byte(iface), 2}), Interface: iface}
}

// A kernel has a set of paths, and works out each route from nothing.
type kernel struct {
	paths   map[row]bool
	objects map[schema.NexthopID]bool
	down    map[int]bool
}

type row struct {
	prefix netip.Prefix
	rtnl.Path
}

func (k *kernel) route(p netip.Prefix) nexthop.Route {
	for _, metric := range []uint32{10, 20} {
		var gateways []nexthop.Gateway
		for r := range k.paths {
			for iface := 1; iface <= 3; iface++ {
				id := schema.NexthopID(iface)
				leads := r.Gateway.Interface == iface || k.objects[id] && (r.Object == id || r.Object == group && iface < 3)
				if r.prefix == p && r.Metric == metric && leads && !k.down[iface] {
					gateways = append(gateways, gateway(iface))
				}
			}
		}
		if gateways != nil {
			return nexthop.Route{Gateways: nexthop.SetOf(gateways...), Metric: routing.Cost(metric), Source: nexthop.IGP}
		}
	}
	return nexthop.Route{}
}

func pick[T any](t *rapid.T, from ...T) T { return rapid.SampledFrom(from).Draw(t, "pick") }

func (k *kernel) changeRoute(t *rapid.T) rtnl.Change {
	r := row{pick(t, prefixes...), rtnl.Path{Metric: pick[uint32](t, 10, 20), Object: pick[schema.NexthopID](t, 0, 0, 1, 3, group)}}
	if !k.objects[r.Object] {
		r.Object, r.Gateway = 0, gateway(pick(t, 1, 2, 3))
	}
	c := pick(t, rtnl.Change{}, rtnl.Change{Replaces: true}, rtnl.Change{Deleted: true})
	c.Route = rtnl.ForeignRoute{Prefix: r.prefix, Paths: []rtnl.Path{r.Path}}
	maps.DeleteFunc(k.paths, func(old row, _ bool) bool {
		return old == r || c.Replaces && old.prefix == r.prefix && old.Metric == r.Metric
	})
	if !c.Deleted {
		k.paths[r] = true
	}
	return c
}

func (k *kernel) changeObject(t *rapid.T) rtnl.Change {
	id := pick[schema.NexthopID](t, 1, 2, 3, group)
	n := rtnl.Nexthop{ID: id, Gateway: gateway(int(id))}
	if id == group {
		n = rtnl.Nexthop{ID: id, Group: rtnl.Group{Members: []rtnl.Member{{ID: 1}, {ID: 2}}}}
	}
	k.objects[id] = !k.objects[id]
	maps.DeleteFunc(k.paths, func(r row, _ bool) bool { return r.Object == id })
	return rtnl.Change{Nexthop: n, Deleted: !k.objects[id]}
}

func TestTheMirrorHasTheUsableRouteOfTheLowestMetric(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		k, mirror := &kernel{map[row]bool{}, map[schema.NexthopID]bool{}, map[int]bool{}}, igp.New()
		got := map[netip.Prefix]nexthop.Route{}
		t.Repeat(map[string]func(*rapid.T){
			"route":  func(t *rapid.T) { mirror.Apply(k.changeRoute(t)) },
			"object": func(t *rapid.T) { mirror.Apply(k.changeObject(t)) },
			"link": func(t *rapid.T) {
				iface := pick(t, 1, 2, 3)
				k.down[iface] = !k.down[iface]
				mirror.TouchInterface(iface)
			},
			"": func(t *rapid.T) {
				mirror.Settle(func(iface int) bool { return !k.down[iface] }, func(p netip.Prefix, r nexthop.Route) { got[p] = r })
				for _, p := range prefixes {
					if want := k.route(p); got[p] != want {
						t.Fatalf("%v leads to %v at %v, want %v at %v",
							p, slices.Collect(got[p].Gateways.All()), got[p].Metric, slices.Collect(want.Gateways.All()), want.Metric)
					}
				}
			},
		})
	})
}
