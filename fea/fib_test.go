package fea

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"pgregory.net/rapid"

	"hlpr/configs"
	"hlpr/internal/fea/rtnl"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
	"hlpr/internal/seeded"
)

// A rig is a fib on a fake kernel with four interfaces.
type rig struct {
	*fib
	t   interface{ Fatal(...any) }
	k   *fakeKernel
	now time.Time
}

var loopback = netip.MustParsePrefix("192.0.2.1/32")

func newRig(t interface{ Fatal(...any) }, maxNexthops int) *rig {
	r := &rig{t: t, k: &fakeKernel{dryRun: newDryRun(), down: map[int]bool{}}}
	r.start(maxNexthops)
	return r
}

func (r *rig) check(err error) {
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) start(maxNexthops int) {
	r.fib = newFIB(zerolog.Nop(), newRows[schema.NexthopID, schema.KernelGroup](), func(rtnl.Table) (routeRows, rows[netip.Prefix, string]) {
		return newRows[netip.Prefix, schema.KernelRoute](), newRows[netip.Prefix, string]()
	})
	r.configure(configs.FIB{MaxNexthops: maxNexthops}, r.k)
	for iface := 1; iface <= 4; iface++ {
		if !r.k.down[iface] {
			r.setInterface(iface, "eth")
		}
	}
	a := r.newAudit()
	r.check(a.read(r.k))
	_, err := r.adopt(a, func() {})
	r.check(err)
}

// restart has another fib adopt the kernel, and get the same tables.
func (r *rig) restart() {
	old := r.fib
	r.start(old.MaxNexthops)
	for p, e := range old.entries.All() {
		r.setEntry(p, e)
	}
	for g := range old.lost {
		r.setLost(g, true)
	}
	r.setNextHop(loopback, nexthop.Route{Gateways: old.nextHops[loopback]})
}

func (r *rig) setLink(iface int, up bool) {
	if up {
		delete(r.k.down, iface)
		r.setInterface(iface, "eth")
		return
	}
	r.k.setDown(iface)
	r.noticeInterface(rtnl.InterfaceEvent{Index: iface, Damaged: true})
	r.setInterface(iface, "")
}

func (r *rig) turn() (more bool) {
	if r.failOverDue() {
		r.check(r.failOver())
		return true
	}
	r.now = r.now.Add(time.Second)
	more, err := r.write(r.now)
	r.check(err)
	return more
}

// cost returns what the kernel does from an event until all has settled.
func (r *rig) cost(event func()) work {
	r.k.work = work{}
	event()
	for r.turn() {
		continue
	}
	return r.k.work
}

func gateway(iface, host int) rib.Gateway {
	return rib.Gateway{Addr: netip.AddrFrom4([4]byte{198, 19, byte(iface<<4 | host>>8), byte(host)}), Interface: iface}
}

func numbered(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, byte(18 + n>>16), byte(n >> 8), byte(n)}), 32)
}

func direct(primary, backup rib.Gateway) rib.Entry {
	return rib.Entry{Source: rib.FromBGP, Action: rib.Forward, Primary: primary, Backup: backup}
}

func shared(gateways ...rib.Gateway) rib.Entry {
	e := direct(gateways[0], rib.Gateway{})
	if len(gateways) > 1 {
		var shares []rib.Share
		for _, g := range gateways {
			shares = append(shares, rib.Share{Gateway: g, Weight: 1})
		}
		e.Shares = routing.ListOf(shares...)
	}
	return e
}

// recursive is the entry for a next hop that the IGP reaches through some gateways.
func recursive(backup rib.Gateway, gateways ...rib.Gateway) rib.Entry {
	e := shared(gateways...)
	e.Via = routing.ListOf(rib.Recursion{NextHop: loopback.Addr(), Prefix: loopback, Source: nexthop.IGP})
	if len(gateways) == 1 && backup != gateways[0] {
		e.Backup = backup
	}
	return e
}

func (r *rig) fill(from, count int, e rib.Entry) {
	for n := from; n < from+count; n++ {
		r.setEntry(numbered(n), e)
	}
}

// expected works out, from an entry alone, the gateways that should take its packets.
func (r *rig) expected(e rib.Entry) []rib.Gateway {
	all := []rib.Gateway{e.Primary, e.Backup}
	if !e.Shares.IsZero() {
		all = nil
		for s := range e.Shares.All() {
			all = append(all, s.Gateway)
		}
	}
	all = slices.DeleteFunc(all, func(g rib.Gateway) bool { return !g.IsValid() || r.k.down[g.Interface] })
	if sound := slices.DeleteFunc(slices.Clone(all), func(g rib.Gateway) bool { return r.lost[g] }); len(sound) > 0 {
		all = sound
	}
	if e.Shares.IsZero() || r.MaxNexthops == 0 {
		return all[:min(len(all), 1)]
	}
	return all
}

func pick[T any](t *rapid.T, from ...T) T { return rapid.SampledFrom(from).Draw(t, "pick") }

func TestTheKernelEndsUpForwardingAsTheEntriesSay(t *testing.T) {
	a, b, c, d, none := gateway(1, 2), gateway(1, 3), gateway(2, 2), gateway(3, 2), rib.Gateway{}
	seeded.Check(t, 1000, func(t *rapid.T) {
		r, igp := newRig(t, pick(t, 0, 256, 256)), []rib.Gateway{a}
		r.setNextHop(loopback, nexthop.Route{Gateways: nexthop.SetOf(igp...)})
		t.Repeat(map[string]func(*rapid.T){
			"entry": func(t *rapid.T) {
				e := pick(t, rib.Entry{}, direct(a, none), direct(a, b), direct(a, c), direct(c, d), shared(a, c, d), recursive(none, igp...), recursive(d, igp...))
				r.setEntry(numbered(pick(t, 0, 1, 2, 3, 4)), e)
			},
			"igp": func(t *rapid.T) {
				igp = pick(t, []rib.Gateway{a}, []rib.Gateway{c}, []rib.Gateway{d}, []rib.Gateway{a, c})
				r.setNextHop(loopback, nexthop.Route{Gateways: nexthop.SetOf(igp...)})
				for range pick(t, 0, 1, 3) {
					r.turn()
				}
				for p, e := range r.entries.All() {
					if !e.Via.IsZero() {
						r.setEntry(p, recursive(e.Backup, igp...))
					}
				}
			},
			"link":    func(t *rapid.T) { r.setLink(pick(t, 1, 2, 3), pick(t, true, false)) },
			"session": func(t *rapid.T) { r.setLost(pick(t, a, b, c, d), pick(t, true, false)) },
			"restart": func(*rapid.T) { r.restart() },
			"turn":    func(*rapid.T) { r.turn() },
			"settle": func(t *rapid.T) {
				if cost := r.cost(func() {}); cost.walks > 0 {
					t.Fatal("an object was deleted while routes used it")
				}
				for n := range 5 {
					e, _ := r.entries.Get(numbered(n))
					if got, want := r.k.forwards(numbered(n)), r.expected(e); !slices.Equal(got, want) {
						t.Fatalf("the packets of %+v go to %v, want %v", e, got, want)
					}
				}
			},
		})
		r.cost(func() { r.setClosed(true) })
		if r.k.main().Len()+len(r.k.nexthops) > 0 {
			t.Fatalf("after a shutdown %d routes are left, and %v", r.k.main().Len(), r.k.nexthops)
		}
	})
}

func TestAMoveOfTheIGPWritesOneGroupAndNoRoute(t *testing.T) {
	a, b, c := gateway(1, 2), gateway(2, 2), gateway(3, 2)
	for backup, moves := range map[rib.Gateway][][]rib.Gateway{{}: {{b}, {a, b}, {c}}, c: {{b}, {a}}} {
		r := newRig(t, 256)
		move := func(gateways ...rib.Gateway) work {
			return r.cost(func() {
				r.setNextHop(loopback, nexthop.Route{Gateways: nexthop.SetOf(gateways...)})
				r.fill(0, 100, recursive(backup, gateways...))
			})
		}
		move(a)
		for _, gateways := range moves {
			if got := r.cost(r.restart); got != (work{dumps: 1}) {
				t.Errorf("a restart costs %+v", got)
			}
			if got := move(gateways...); got != (work{groups: 1}) || !slices.Equal(r.k.forwards(numbered(7)), gateways) {
				t.Errorf("a move to %v costs %+v, and packets go to %v", gateways, got, r.k.forwards(numbered(7)))
			}
		}
	}
}

func TestRoutesFollowTheirNextHopFromAGatewayToADevice(t *testing.T) {
	r, itself := newRig(t, 256), rib.Gateway{Addr: loopback.Addr(), Interface: 2}
	for _, c := range []struct{ route, entry rib.Gateway }{{gateway(1, 2), gateway(1, 2)}, {rib.Gateway{Interface: 2}, itself}, {gateway(3, 2), gateway(3, 2)}} {
		r.cost(func() {
			r.setNextHop(loopback, nexthop.Route{Gateways: nexthop.SetOf(c.route)})
			r.fill(0, 10, recursive(rib.Gateway{}, c.entry))
		})
		if got := r.k.forwards(numbered(7)); !slices.Equal(got, []rib.Gateway{c.entry}) {
			t.Errorf("by the route %v, packets go to %v", c.route, got)
		}
	}
}

func TestAnExchangePortCostsItsOwnRoutesAndAFewWalks(t *testing.T) {
	const peers, table = 1000, 1 << 17
	r := newRig(t, 256)
	r.cost(func() {
		for n := range peers {
			r.setEntry(numbered(n), direct(gateway(1, n+2), rib.Gateway{}))
		}
	})
	r.cost(func() { r.fill(peers, table-peers, direct(gateway(2, 2), rib.Gateway{})) })
	if route, _ := r.k.main().Get(numbered(peers)); route.Group == 0 {
		t.Error("the transit has no group")
	}
	for event, happen := range map[string]func(){
		"a reload":          func() { r.configure(r.FIB, r.k) },
		"an address":        func() { r.noticeInterface(rtnl.InterfaceEvent{Index: 2, Address: loopback.Addr(), Damaged: true}) },
		"an unrelated flap": func() { r.setLink(4, false); r.setLink(4, true) },
		"a peer's loss":     func() { r.setLost(gateway(1, 9), true) },
	} {
		r.k.work = work{}
		happen()
		r.turn()
		if r.turn() || r.k.work != (work{}) {
			t.Errorf("%s takes more than two turns, or costs %+v", event, r.k.work)
		}
	}
	got := r.cost(func() { r.setLink(1, false) })
	if got.dumps > 0 || got.routes > peers || got.walks > walkBudget/table || r.tables[0].routes.Len() != table-peers {
		t.Errorf("the port's loss costs %+v, and leaves %d routes", got, r.tables[0].routes.Len())
	}
}

func TestRemovalTakesBoundedTurns(t *testing.T) {
	r := newRig(t, 256)
	r.cost(func() { r.fill(0, 5*writesPerTurn, direct(gateway(1, 2), gateway(2, 2))) })
	r.setClosed(true)
	for more := true; more; {
		r.k.work = work{}
		more = r.turn()
		if r.k.work.routes > writesPerTurn || r.k.work.dumps+r.k.work.walks > 0 {
			t.Fatalf("one turn costs %+v", r.k.work)
		}
	}
	if r.k.main().Len() > 0 || r.leftBehind() != nil {
		t.Errorf("%d routes are left: %v", r.k.main().Len(), r.leftBehind())
	}
}
