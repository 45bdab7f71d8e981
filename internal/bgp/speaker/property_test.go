package speaker

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
	"hlpr/internal/seeded"
)

var (
	somePrefixes = append(prefixes(0, 4), netip.MustParsePrefix("2001:db8:1::/48"), netip.MustParsePrefix("2001:db8:2::/48"))
	someKind     = rapid.SampledFrom([]routing.Relation{routing.Customer, routing.Peer, routing.Provider})
	someAS       = rapid.Map(rapid.IntRange(1, 8), func(n int) routing.ASN { return ourAS + routing.ASN(n) })
)

// A world is a testbed with the test's own record of the adverts.
type world struct {
	*testbed
	peers   []*remote
	adverts map[netip.Prefix]route.Advert
}

func (w *world) drawOffer(t *rapid.T) route.Offer {
	o := via(someKind.Draw(t, "kind"), rapid.SliceOfN(someAS, 1, 2).Draw(t, "path")...).Offer
	o.From, o.Internal, o.HLP = w.drawPeer(t).addr, rapid.IntRange(0, 4).Draw(t, "internal") == 0, rapid.Bool().Draw(t, "hlp")
	if rapid.IntRange(0, 4).Draw(t, "multipath") == 0 {
		o.Others = routing.PathOf(someAS.Draw(t, "other"))
	}
	return o
}

func (w *world) drawPeer(t *rapid.T) *remote {
	return w.peers[rapid.IntRange(0, len(w.peers)-1).Draw(t, "peer")]
}

func (w *world) changeAdvert(t *rapid.T) {
	p, ad := rapid.SampledFrom(somePrefixes).Draw(t, "prefix"), route.Advert{}
	if choice := rapid.IntRange(0, 5).Draw(t, "choice"); choice > 1 {
		ad.Offer = w.drawOffer(t)
		if choice == 5 {
			ad.Views = routing.ListOf(route.View{For: someAS.Draw(t, "for"), Offer: w.drawOffer(t)})
		}
	}
	w.adverts[p] = ad
	w.SetAdvert(p, ad)
}

func (w *world) changePolicy(t *rapid.T) {
	var rules policy.Rules
	for range rapid.IntRange(0, 2).Draw(t, "rules") {
		rule := policy.Rule{To: policy.Selectors{{ASN: someAS.Draw(t, "to")}}, Destinations: []routing.ASN{someAS.Draw(t, "destination")}}
		rule.Action = rapid.SampledFrom([]policy.Action{policy.Reject, policy.Pass}).Draw(t, "action")
		if rapid.Bool().Draw(t, "by prefix") {
			rule.Destinations, rule.Prefixes = nil, make([]policy.PrefixRange, 1)
			if err := rule.Prefixes[0].UnmarshalText([]byte(rapid.SampledFrom(somePrefixes).Draw(t, "prefix").String())); err != nil {
				t.Fatal(err)
			}
		}
		rules = append(rules, rule)
	}
	w.config.Policy.Export = policy.Compile(rules, policy.Export, w.config.Policy.Export)
	w.config.Policy.Rankings = []policy.Ranking{{For: someAS.Draw(t, "ranks")}}
	w.config.UpdateInterval = rapid.SampledFrom([]time.Duration{0, 0, time.Second}).Draw(t, "interval")
	w.Configure(w.config)
}

func (w *world) changePeer(t *rapid.T) {
	r := w.drawPeer(t)
	r.config.MED = rapid.Uint32Range(0, 1).Draw(t, "med")
	r.link.NextHop6 = rapid.SampledFrom([]netip.Addr{our6, our6.Next(), {}}).Draw(t, "our address")
	r.configure()
}

func (w *world) flap(t *rapid.T) {
	if r := w.drawPeer(t); r.up {
		r.disconnect(neighbor.Outage)
	} else {
		r.connect().endOfRIB()
	}
}

// refresh has a peer throw a family away, and ask for it again.
func (w *world) refresh(t *rapid.T) {
	r, family := w.drawPeer(t), rapid.SampledFrom([]wire.Families{wire.IPv4, wire.IPv6}).Draw(t, "family")
	if r.up {
		maps.DeleteFunc(r.has, func(p netip.Prefix, _ wire.Attributes) bool { return wire.FamilyOf(p) == family })
		r.say(wire.RouteRefresh(family).Append(nil))
	}
}

// churn makes enough batches to leave behind the peers that do not read.
func (w *world) churn(t *rapid.T) {
	reader := w.drawPeer(t)
	for range rapid.IntRange(1, 25).Draw(t, "changes") {
		w.changeAdvert(t)
		w.Settle(w.now)
		for len(reader.unread) > 0 {
			reader.read()
		}
	}
}

func (w *world) restartWithSessions(*rapid.T) {
	w.Tick(w.now)
	w.Settle(w.now)
	w.handOver()
	for _, p := range somePrefixes {
		w.SetAdvert(p, w.adverts[p])
		w.Settle(w.now)
	}
	w.CompleteAdverts()
}

// check works out each peer's routes by themselves, with no group and no history.
func (w *world) check(t *rapid.T) {
	for w.run(); !w.Deadline().IsZero(); w.run() {
		w.now = w.Deadline()
	}
	for _, r := range w.peers {
		if !r.up {
			continue
		}
		want := map[netip.Prefix]wire.Attributes{}
		for p, ad := range w.adverts {
			ours := route.NextHops{Global: our4}
			if p.Addr().Is6() {
				ours.Global = r.link.NextHop6
			}
			e := w.config.Policy.Exporter(r.addr, r.config.Settings).ExportTo(p, &ad, r.addr, r.config.ASN, ours)
			if e.Withheld == "" {
				want[p] = e.Attributes
			}
		}
		if out := maps.Collect(w.AdjRIBOut(r.addr)); !maps.Equal(r.has, want) || !maps.Equal(out, want) {
			t.Fatalf("%v has\n%v\nits Adj-RIB-Out is\n%v\nand it should have\n%v", r.addr, r.has, out, want)
		}
		if x := w.sessionWith(r.addr); x.lag != (lag{}) || x.next != nil || !slices.Contains(r.log, "end of IPv4") {
			t.Fatalf("%v is not in step, or has had no End-of-RIB", r.addr)
		}
	}
	for _, g := range w.groups.byKey {
		if len(g.members) == 0 || g.joining != 0 || len(g.waiting) != 0 {
			t.Fatalf("a group is left with %d members, %d joining and %d waiting", len(g.members), g.joining, len(g.waiting))
		}
	}
}

func TestEachPeerEndsWithWhatItsOwnExportGives(t *testing.T) {
	seeded.Check(t, 200, func(t *rapid.T) {
		w := &world{testbed: newTestbed(t), adverts: map[netip.Prefix]route.Advert{}}
		for i, relation := range []routing.Relation{
			routing.Customer, routing.Customer, routing.Customer, routing.Peer, routing.Peer, routing.Provider, routing.Internal, routing.Internal,
		} {
			w.peers = append(w.peers, w.add(i+1, relation).connect())
		}
		t.Repeat(map[string]func(*rapid.T){
			"advert": w.changeAdvert, "policy": w.changePolicy, "settings": w.changePeer, "flap": w.flap, "refresh": w.refresh,
			"churn": w.churn, "restart": w.restartWithSessions, "check": w.check, "turn": func(*rapid.T) { w.Settle(w.now) },
		})
		w.check(t)
	})
}
