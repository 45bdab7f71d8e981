package rib_test

import (
	"maps"
	"net/netip"
	"testing"

	"hlpr/bgp/decision"
	"hlpr/hlp"
	"hlpr/internal/flat"
	"hlpr/rib"
)

// A fixture is the RIB of AS100, in which neighbors 1 and 2 are up, with the entries that it has yielded.
type fixture struct {
	*rib.RIB
	t       *testing.T
	bgp     *flat.Map[netip.Prefix, decision.Choice]
	entries map[netip.Prefix]rib.Entry
}

var mate = netip.MustParseAddr("198.18.1.9")

func newFixture(t *testing.T) fixture {
	bgp := flat.NewMap[netip.Prefix, decision.Choice]()
	f := fixture{rib.New(100, bgp), t, bgp, map[netip.Prefix]rib.Entry{}}
	f.SetNeighbor(neighbor(1), adjacency(1))
	f.SetNeighbor(neighbor(2), adjacency(2))
	return f
}

func (f fixture) setBGP(p netip.Prefix, c decision.Choice) {
	f.bgp.Set(p, c)
	f.Touch(p)
}

func (f fixture) setLinks(links ...int) {
	addresses := map[rib.Address]bool{}
	for _, n := range links {
		addresses[rib.Address{Interface: n, Addr: neighbor(n).Prev(), Subnet: netip.PrefixFrom(neighbor(n), 24).Masked()}] = true
	}
	f.SetConnected(rib.NewConnected(maps.All(addresses)))
}

// connectMate brings up an internal neighbor, which the IGP reaches through neighbor 3.
func (f fixture) connectMate(igpPrefix netip.Prefix) {
	f.SetIGPWay(mate, rib.Way{Gateway: gateway(3), Prefix: igpPrefix, Source: rib.FromIGP})
	f.SetNeighbor(mate, hlp.Adjacency{ASN: 100, Relation: hlp.Internal, NextHop4: mate})
}

func (f fixture) expect(p netip.Prefix, want rib.Entry) {
	f.t.Helper()
	f.Settle(1000, func(p netip.Prefix, e rib.Entry) { f.entries[p] = e })
	if f.entries[p] != want {
		f.t.Errorf("%v has the entry %+v, want %+v", p, f.entries[p], want)
	}
}

func gateway(n int) rib.Gateway { return rib.Gateway{Addr: neighbor(n), Interface: n} }

func forward(source rib.Source, n int) rib.Entry {
	return rib.Entry{Source: source, Action: rib.Forward, Primary: gateway(n)}
}

var bySecond = decision.NextHop{Neighbor: neighbor(2), Address: neighbor(2)}

func hlpRoute(tag hlp.Tag) hlp.Choice {
	return hlp.Choice{Route: hlp.Route{Session: hlp.Session{Neighbor: neighbor(1)}, Via: 1, Cost: 9, Tag: tag}}
}

func TestACustomerRouteWinsWhateverItsProtocolAndThenHLP(t *testing.T) {
	f, p := newFixture(t), universe[1]
	prefixes, _ := hlp.PrefixesOf(p)
	f.SetStatement(7, hlp.Statement{Prefixes: prefixes})
	f.setBGP(p, decision.Choice{Primary: bySecond})
	f.expect(p, forward(rib.FromBGP, 2))
	f.Island.SetRoute(7, hlpRoute(hlp.ProviderFPV))
	f.expect(p, forward(rib.FromHLP, 1))
	f.setBGP(p, decision.Choice{Primary: bySecond, Customer: true})
	f.expect(p, forward(rib.FromBGP, 2))
	f.Island.SetRoute(7, hlpRoute(hlp.CustomerLSA))
	f.expect(p, forward(rib.FromHLP, 1))
	f.Distrust(rib.FromHLP, true)
	f.expect(p, forward(rib.FromBGP, 2))
	f.Distrust(rib.FromBGP, true)
	f.expect(p, rib.Entry{})
}

func TestALostMatesPrefixIsUnreachableWhileOurASAnnouncesIt(t *testing.T) {
	f, covering, p := newFixture(t), universe[0], universe[2]
	prefixes, _ := hlp.PrefixesOf(p)
	f.setBGP(covering, decision.Choice{Primary: bySecond})
	f.connectMate(netip.PrefixFrom(mate, 32))
	f.SetMatePrefixes(mate, prefixes)
	f.SetStatement(100, hlp.Statement{Prefixes: prefixes})
	f.expect(p, forward(rib.FromInternal, 3))

	unreachable := rib.Entry{Source: rib.FromInternal, Action: rib.Unreachable}
	f.SetNeighbor(mate, hlp.Adjacency{})
	f.expect(p, unreachable)
	f.SetMatePrefixes(mate, hlp.Prefixes{})
	f.expect(p, unreachable)
	f.SetStatement(100, hlp.Statement{})
	f.expect(p, rib.Entry{})
	f.expect(covering, forward(rib.FromBGP, 2))
}

func TestNoEntryHidesTheIGPsRouteToAMate(t *testing.T) {
	f, withMate, beside := newFixture(t), universe[1], universe[2]
	f.setBGP(withMate, decision.Choice{Primary: bySecond})
	f.setBGP(beside, decision.Choice{Primary: bySecond})
	f.expect(withMate, forward(rib.FromBGP, 2))
	f.connectMate(universe[0])
	f.expect(withMate, rib.Entry{})
	f.expect(beside, forward(rib.FromBGP, 2))
	f.connectMate(netip.PrefixFrom(mate, 32))
	f.expect(withMate, forward(rib.FromBGP, 2))
}

func TestAnInternalRouteUsesItsNextHopOnlyWhileThatIsOnALinkOfOurs(t *testing.T) {
	f, p := newFixture(t), universe[2]
	f.setLinks(3, 4)
	f.connectMate(netip.PrefixFrom(mate, 32))
	f.setBGP(p, decision.Choice{Primary: decision.NextHop{Neighbor: mate, Address: neighbor(4)}})
	f.expect(p, forward(rib.FromBGP, 4))
	f.setLinks(3)
	f.expect(p, forward(rib.FromBGP, 3))
	f.setLinks(3, 4)
	f.expect(p, forward(rib.FromBGP, 4))
}

// The decision process announces what Beats says wins, so the distances must forward by the same.
func TestTheDistancesAgreeWithWhatIsAnnounced(t *testing.T) {
	f, p := newFixture(t), universe[1]
	prefixes, _ := hlp.PrefixesOf(p)
	f.SetStatement(7, hlp.Statement{Prefixes: prefixes})
	for _, tag := range []hlp.Tag{hlp.CustomerLSA, hlp.PeerFPV, hlp.ProviderFPV} {
		for flags := range 8 {
			island, c := hlpRoute(tag), decision.Choice{Primary: bySecond, Customer: flags&1 != 0, LastResort: flags&2 != 0}
			if flags&4 != 0 {
				island.BackupLevel = 1
			}
			f.Island.SetRoute(7, island)
			f.setBGP(p, c)
			f.expect(p, map[bool]rib.Entry{true: forward(rib.FromBGP, 2), false: forward(rib.FromHLP, 1)}[c.Beats(&island.Route)])
		}
	}
}
