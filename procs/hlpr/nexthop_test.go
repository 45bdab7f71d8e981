package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/lab"
)

const nextHopRouting = "[decision]\nalgorithm = 'next-hop'\n"

// inBothProtocols runs a test on an example as it is, and with BGP on every link.
func inBothProtocols(t *testing.T, example string, test func(*testing.T, *network)) {
	inLongRuns(t)
	needPrograms(t, "iproute2", "ip")
	t.Run("HLP", func(t *testing.T) { test(t, startExample(t, example)) })
	t.Run("BGP", func(t *testing.T) { test(t, asBGP(t, example)) })
}

// checkRestartsMoveNothing kills a router's processes under traffic.
func (n *network) checkRestartsMoveNothing(router string, pairs [][2]string) {
	n.Helper()
	before := n.settle()
	n.underTraffic(pairs, func() {
		for _, name := range []string{"decision", "rib", "fea"} {
			killProcess(n, n.RouterDir(n.node(router)), name)
		}
		if after := n.settle(); !after.LastChange.Equal(before.LastChange) {
			n.Error("a kernel has changed a route")
		}
	})
}

func (n *network) awaitIP(router, command string, parts ...string) {
	n.Helper()
	eventually(n, func() error { return contains(n.run(router, strings.Fields("ip "+command)...).stdout, parts...) })
}

func TestTheAlgorithmChangesUnderTrafficAndTheRouteInUseOutlastsARestart(t *testing.T) {
	inBothProtocols(t, "multipath.toml", func(_ *testing.T, n *network) {
		traffic := [][2]string{{"C", "D"}}
		use := func(d policy.Decision, via string, rules ...policy.Rule) {
			n.underTraffic(traffic, func() {
				n.setPolicy("Z", policy.Policy{Decision: d, Import: rules})
				n.settle()
				n.awaitWay("Z", "D", via)
			})
		}
		nextHop := policy.Decision{Algorithm: policy.NextHop}
		preferB := policy.Rule{From: policy.Selectors{{ASN: n.Graph.ASes[n.node("B")].ASN}}, Preference: new(hlp.Preference(1))}
		use(policy.Decision{}, "to-A")
		use(nextHop, "to-B", preferB)
		use(nextHop, "to-B") // though A has the shorter path and the lower number
		n.awaitWhy("Z", lab.Host(n.node("D"), lab.IPv4).String(), "lost: among equals, the route in use stays")

		n.checkRestartsMoveNothing("Z", traffic)
		n.awaitPackets("C", "D", 4)
		use(policy.Decision{}, "to-A")
		n.checkNoReset()
	})
}

func TestAShorterPathAttractsNothingAndPreferRecentKeepsOnlyEquals(t *testing.T) {
	t.Parallel()
	const prefix, host, marker = "198.18.7.0/24", "198.18.7.1", "198.18.8.0/24"
	neighbors := bgpNeighborOn(1, hlp.Provider) + bgpNeighborOn(2, hlp.Provider)
	r := startRig(t, 2, ourRouter+nextHopRouting+neighbors)
	liar, honest := r.bgpSpeakerOn(1, hlp.Provider).start(), r.bgpSpeakerOn(2, hlp.Provider).start()
	honest.announce(prefix, 8, 7)
	r.awaitVia(eth(2), host)
	liar.announce(prefix, 7)
	liar.announce(marker)
	r.awaitVia(eth(1), "198.18.8.1")
	r.awaitVia(eth(2), host)

	r.reload(ourRouter + "[decision]\nprefer_recent = true\n" + neighbors)
	r.awaitVia(eth(1), host)
	liar.announce(prefix, 9, 8, 7)
	r.awaitVia(eth(2), host)
	liar.announce(prefix, 9, 7)
	eventually(t, func() error { return contains(r.hlpr("why", host).stdout, "the route in use stays") })
	r.kill("decision")
	check(t, contains(r.hlpr("why", host).succeeds(t), "the route in use stays", "on eth2"))

	r.reload(ourRouter + neighbors)
	r.awaitVia(eth(1), host)
}

func TestACommunityMarksALastResortBothWays(t *testing.T) {
	t.Parallel()
	const prefix, host = "198.18.7.0/24", "198.18.7.1"
	backup := hlp.Community{Parts: [3]uint32{64500, 911}}
	r := startRig(t, 3, ourRouter+nextHopRouting+"backup_community = '64500:911'\n"+
		bgpNeighborOn(1, hlp.Customer)+bgpNeighborOn(2, hlp.Provider)+bgpNeighborOn(3, hlp.Provider, "backup = true"))
	customer, provider := r.bgpSpeakerOn(1, hlp.Customer).start(), r.bgpSpeakerOn(2, hlp.Provider).start()
	spare := r.bgpSpeakerOn(3, hlp.Provider).start()
	if !spare.awaitRoute("198.18.0.0/24").HasCommunity(backup) || provider.awaitRoute("198.18.0.0/24").HasCommunity(backup) {
		t.Error("our prefix should be marked on the backup link, and only there")
	}

	customer.announceWith(prefix, wire.Values{Communities: hlp.CommunitiesOf(backup)})
	if r.awaitVia(eth(1), host); !provider.awaitRoute(prefix).HasCommunity(backup) {
		t.Error("the mark is not passed on")
	}
	provider.announce(prefix, 8, 64501)
	r.awaitVia(eth(2), host)
	provider.awaitTable()
	customer.announce(prefix)
	r.awaitVia(eth(1), host)
}

// awaitLengths sends flows until they have taken ways of each length. It fails if one is lost, or takes another.
func (n *network) awaitLengths(from, to string, lengths ...int) {
	n.Helper()
	for _, family := range lab.Families {
		missing := slices.Clone(lengths)
		eventually(n, func() error {
			echoes := n.ping(n.node(from), n.node(to), family)
			if echoes.Received != 1 || !slices.Contains(lengths, echoes.Links) {
				n.Fatalf("%v from %s to %s: %+v", family, from, to, echoes)
			}
			if missing = slices.DeleteFunc(missing, func(links int) bool { return links == echoes.Links }); len(missing) > 0 {
				return fmt.Errorf("no %v flow has crossed %v links", family, missing)
			}
			return nil
		})
	}
}

func TestMultipathSpreadsFlowsByWeightAndOutlastsTheLossOfALink(t *testing.T) {
	inBothProtocols(t, "multipath.toml", func(t *testing.T, n *network) {
		n.run("Z", "sh", "-c", "for f in ipv4 ipv6; do echo 1 >/proc/sys/net/$f/fib_multipath_hash_policy; done").succeeds(t)
		d := lab.Prefix(n.node("D"), lab.IPv4).String()
		n.awaitIP("Z", "route show "+d, "dev to-A weight 3", "dev to-B weight 1")
		n.awaitLengths("C", "D", 3, 4)
		n.awaitWhy("Z", d, "selected: it shares the traffic with its equals")
		check(t, contains(n.hlpr("Z", "show", "fib").succeeds(t), "to-A weight 3, "))
		n.checkRestartsMoveNothing("Z", [][2]string{{"C", "D"}})

		n.Graph.Links[n.links("B-Z")[0]].Weight[1] = 9
		n.underTraffic([][2]string{{"C", "D"}}, func() {
			n.reload("Z")
			n.awaitIP("Z", "route show "+d, "dev to-A weight 3", "dev to-B weight 9")
		})
		n.checkNoReset()
		n.setLinks(false, "A-Z")
		n.settle()
		n.awaitPackets("C", "D", 4)
		n.setLinks(true, "A-Z")
		n.settle()
		n.awaitLengths("C", "D", 3, 4)
	})
}

func TestBIRDTakesTheSummaryOfSeveralPathsAsASequenceOrASet(t *testing.T) {
	inLongRuns(t)
	needPrograms(t, "bird2", "bird", "birdc")
	g := loadAsBGP(t, "multipath.toml")
	c, err := g.Find("C")
	check(t, err)
	g.ASes[c].Name, g.ASes[c].Unmanaged = hub, true
	b := &bird{star: aroundHub(t, g)}
	z, d := b.node("Z"), b.node("D")
	ours := lab.Sessions(g, c, g.Ports()[c])[0].Address
	configure := func(sets string) string {
		return b.write("bird.conf", fmt.Sprintf(birdConfig, lab.Host(c, lab.IPv4), lab.Prefix(c, lab.IPv4), lab.Prefix(c, lab.IPv6))+
			fmt.Sprintf("protocol bgp Z from spoke { local as %d; neighbor %v as %d; allow as sets %s; }", g.ASes[c].ASN, ours, g.ASes[z].ASN, sets))
	}
	b.spawn("bird", "bird", "-f", "-c", configure("off"), "-s", b.path("bird.ctl"))
	// The route in use is the one that came first.
	awaitPath := func(either, or string) {
		eventually(t, func() error {
			routes := b.ask("show route all " + lab.Prefix(d, lab.IPv4).String())
			if contains(routes, "BGP.as_path: "+either) == nil {
				return nil
			}
			return contains(routes, "BGP.as_path: "+or)
		})
	}
	awaitPath("64498 64496 64497 64500 64501", "64498 64497 64500 64496 64501")
	eventually(t, func() error {
		if echoes := b.ping(c, d, lab.IPv4); echoes.Received != 1 {
			return fmt.Errorf("BIRD's packets for D: %+v", echoes)
		}
		return nil
	})

	config := strings.Replace(string(lab.RouterConfig(g, z)), `description = "Hub"`, "as_set = true", 1)
	check(t, os.WriteFile(filepath.Join(string(b.RouterDir(z)), "hlpr.toml"), []byte(config), 0o600))
	b.hlpr("Z", "reload").succeeds(t)
	b.await("show route "+lab.Prefix(d, lab.IPv4).String(), "Network not found")
	configure("on")
	check(t, contains(b.ask("configure"), "Reconfigur"))
	b.ask("restart Z")
	awaitPath("64498 64496 {64497 64500} 64501", "64498 64497 64500 {64496} 64501")
}

func TestFigure7EachCustomersPacketsFollowItsOwnRanking(t *testing.T) {
	inBothProtocols(t, "neighbor-specific.toml", func(t *testing.T, n *network) {
		apart := func() {
			n.awaitPackets("C1", "D", 3)
			n.awaitPackets("C2", "D", 4)
		}
		apart()
		d, traffic := lab.Host(n.node("D"), lab.IPv4).String(), [][2]string{{"C1", "D"}, {"C2", "D"}}
		n.awaitPackets("C2", "C1", 2)
		if n.Graph.Links[0].BGP {
			n.awaitWhy("C1", d, "64498 64496 64502 selected")
			n.awaitWhy("C2", d, "64498 64497 64501 64502 selected")
		} else {
			n.awaitWhy("C1", d, "3 - selected")
			n.awaitWhy("C2", d, "PROVIDER_FPV 4 - selected")
		}
		n.awaitWhy("Z", d, "From AS64499, it goes to", "From AS64500, it goes to", "it takes the packets of AS")
		n.checkRestartsMoveNothing("Z", traffic)

		n.run("Z", "sh", "-c", "ip rule del iif to-C1 && ip rule del iif to-C2").succeeds(t)
		n.awaitIP("Z", "rule", "iif to-C1", "iif to-C2")
		n.setLinks(false, "B-Z")
		n.awaitPackets("C2", "D", 3)
		n.setLinks(true, "B-Z")
		apart()

		n.settle()
		rankings := n.Graph.ASes[n.node("Z")].Policy
		n.underTraffic(traffic, func() {
			n.setPolicy("Z", policy.Policy{})
			n.awaitNoTables("Z")
			n.awaitPackets("C2", "D", 3)
			n.setPolicy("Z", rankings)
			apart()
		})
		n.hlpr("Z", "withdraw").succeeds(t)
		n.awaitNoTables("Z")
	})
}

func (n *network) awaitNoTables(router string) {
	n.Helper()
	eventually(n, func() error {
		all := n.run(router, "sh", "-c", "ip rule; ip -6 rule; ip route show table all").succeeds(n)
		if strings.Contains(all, "lookup 179") || strings.Contains(all, "table 179") {
			return fmt.Errorf("the kernel still has:\n%s", all)
		}
		return nil
	})
}

func TestARankingIsNotUsedForANeighborThatSharesItsInterface(t *testing.T) {
	t.Parallel()
	const prefix = "198.18.7.0/24"
	second := strings.Replace(bgpNeighborOn(4, hlp.Customer), address4(4, 2).String(), address6(3, 2).String(), 1)
	r := startRig(t, 3, ourRouter+nextHopRouting+bgpNeighborOn(1, hlp.Provider)+bgpNeighborOn(2, hlp.Provider)+
		bgpNeighborOn(3, hlp.Customer)+second+"[[ranking]]\nfor = 64503\nprefer = [64502]\n[[import]]\nfrom = 64501\npreference = 1\n")
	r.bgpSpeakerOn(1, hlp.Provider).start().announce(prefix, 7)
	r.bgpSpeakerOn(2, hlp.Provider).start().announce(prefix, 7)
	customer := r.bgpSpeakerOn(3, hlp.Customer).start()
	customer.awaitTable(prefix + " 64500 64502 7 otc 64502")

	other := r.bgpSpeakerOn(4, hlp.Customer)
	other.router = address6(3, 1)
	other.start()
	customer.awaitTable(prefix + " 64500 64501 7 otc 64501")
	r.awaitLog("AS64503 shares an interface with another AS, so its ranking is not used")
}
