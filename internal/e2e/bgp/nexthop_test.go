package bgp_test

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
	"hlpr/internal/e2e/rig"
	"hlpr/lab"
)

const nextHopRouting = "[decision]\nalgorithm = 'next-hop'\n"

// inBothProtocols runs a test on an example as it is, and with BGP on every link.
func inBothProtocols(t *testing.T, example string, test func(*testing.T, *rig.Network)) {
	rig.InLongRuns(t)
	rig.NeedPrograms(t, "iproute2", "ip")
	t.Run("HLP", func(t *testing.T) { test(t, rig.StartExample(t, example)) })
	t.Run("BGP", func(t *testing.T) { test(t, asBGP(t, example)) })
}

// checkRestartsMoveNothing kills a router's processes under traffic.
func checkRestartsMoveNothing(n *rig.Network, router string, pairs [][2]string) {
	n.Helper()
	before := n.AwaitSettled()
	n.UnderTraffic(pairs, func() {
		for _, name := range []string{"decision", "rib", "fea"} {
			rig.KillProcess(n, n.RouterDir(n.Node(router)), name)
		}
		if after := n.AwaitSettled(); !after.LastChange.Equal(before.LastChange) {
			n.Error("a kernel has changed a route")
		}
	})
}

func awaitIP(n *rig.Network, router, command string, parts ...string) {
	n.Helper()
	eventually(n, func() error { return rig.Contains(n.Run(router, strings.Fields("ip "+command)...).Stdout, parts...) })
}

func TestTheAlgorithmChangesUnderTrafficAndTheRouteInUseOutlastsARestart(t *testing.T) {
	inBothProtocols(t, "multipath.toml", func(_ *testing.T, n *rig.Network) {
		traffic := [][2]string{{"C", "D"}}
		use := func(d policy.Decision, via string, rules ...policy.Rule) {
			n.UnderTraffic(traffic, func() {
				n.SetPolicy("Z", policy.Policy{Decision: d, Import: rules})
				n.AwaitSettled()
				n.AwaitWay("Z", "D", via)
			})
		}
		nextHop := policy.Decision{Algorithm: policy.NextHop}
		preferB := policy.Rule{From: policy.Selectors{{ASN: n.Graph.ASes[n.Node("B")].ASN}}, Preference: new(hlp.Preference(1))}
		use(policy.Decision{}, "to-A")
		use(nextHop, "to-B", preferB)
		use(nextHop, "to-B") // though A has the shorter path and the lower number
		n.AwaitWhy("Z", lab.Host(n.Node("D"), lab.IPv4).String(), "lost: among equals, the route in use stays")

		checkRestartsMoveNothing(n, "Z", traffic)
		n.AwaitPackets("C", "D", 4)
		use(policy.Decision{}, "to-A")
		n.CheckNoReset()
	})
}

func TestAShorterPathAttractsNothingAndPreferRecentKeepsOnlyEquals(t *testing.T) {
	t.Parallel()
	const prefix, host, marker = "198.18.7.0/24", "198.18.7.1", "198.18.8.0/24"
	neighbors := rig.BGPNeighborOn(1, hlp.Provider) + rig.BGPNeighborOn(2, hlp.Provider)
	r := rig.StartRouter(t, 2, rig.OurRouter+nextHopRouting+neighbors)
	liar, honest := r.BGPSpeakerOn(1, hlp.Provider).Start(), r.BGPSpeakerOn(2, hlp.Provider).Start()
	honest.Announce(prefix, 8, 7)
	r.AwaitVia(rig.Eth(2), host)
	liar.Announce(prefix, 7)
	liar.Announce(marker)
	r.AwaitVia(rig.Eth(1), "198.18.8.1")
	r.AwaitVia(rig.Eth(2), host)

	r.Reload(rig.OurRouter + "[decision]\nprefer_recent = true\n" + neighbors)
	r.AwaitVia(rig.Eth(1), host)
	liar.Announce(prefix, 9, 8, 7)
	r.AwaitVia(rig.Eth(2), host)
	liar.Announce(prefix, 9, 7)
	eventually(t, func() error { return rig.Contains(r.Hlpr("why", host).Stdout, "the route in use stays") })
	r.Kill("decision")
	check(t, rig.Contains(r.Hlpr("why", host).Succeeds(t), "the route in use stays", "on eth2"))

	r.Reload(rig.OurRouter + neighbors)
	r.AwaitVia(rig.Eth(1), host)
}

func TestACommunityMarksALastResortBothWays(t *testing.T) {
	t.Parallel()
	const prefix, host = "198.18.7.0/24", "198.18.7.1"
	backup := hlp.Community{Parts: [3]uint32{64500, 911}}
	r := rig.StartRouter(t, 3, rig.OurRouter+nextHopRouting+"backup_community = '64500:911'\n"+
		rig.BGPNeighborOn(1, hlp.Customer)+rig.BGPNeighborOn(2, hlp.Provider)+rig.BGPNeighborOn(3, hlp.Provider, "backup = true"))
	customer, provider := r.BGPSpeakerOn(1, hlp.Customer).Start(), r.BGPSpeakerOn(2, hlp.Provider).Start()
	spare := r.BGPSpeakerOn(3, hlp.Provider).Start()
	if !spare.AwaitRoute("198.18.0.0/24").HasCommunity(backup) || provider.AwaitRoute("198.18.0.0/24").HasCommunity(backup) {
		t.Error("our prefix should be marked on the backup link, and only there")
	}

	customer.AnnounceWith(prefix, wire.Values{Communities: hlp.CommunitiesOf(backup)})
	r.AwaitVia(rig.Eth(1), host)
	if !provider.AwaitRoute(prefix).HasCommunity(backup) {
		t.Error("the mark is not passed on")
	}
	provider.Announce(prefix, 8, 64501)
	r.AwaitVia(rig.Eth(2), host)
	provider.AwaitTable()
	customer.Announce(prefix)
	r.AwaitVia(rig.Eth(1), host)
}

// awaitLengths sends flows until they have taken ways of each length. It fails if one is lost, or takes another.
func awaitLengths(n *rig.Network, from, to string, lengths ...int) {
	n.Helper()
	for _, family := range lab.Families {
		missing := slices.Clone(lengths)
		eventually(n, func() error {
			echoes := n.PingOnce(n.Node(from), n.Node(to), family)
			if echoes.Received != 1 || !slices.Contains(lengths, echoes.Links) {
				n.Fatalf("%v from %s to %s: %+v", family, from, to, echoes)
			}
			missing = slices.DeleteFunc(missing, func(links int) bool { return links == echoes.Links })
			if len(missing) > 0 {
				return fmt.Errorf("no %v flow has crossed %v links", family, missing)
			}
			return nil
		})
	}
}

func TestMultipathSpreadsFlowsByWeightAndOutlastsTheLossOfALink(t *testing.T) {
	inBothProtocols(t, "multipath.toml", func(t *testing.T, n *rig.Network) {
		n.Run("Z", "sh", "-c", "for f in ipv4 ipv6; do echo 1 >/proc/sys/net/$f/fib_multipath_hash_policy; done").Succeeds(t)
		d := lab.Prefix(n.Node("D"), lab.IPv4).String()
		awaitIP(n, "Z", "route show "+d, "dev to-A weight 3", "dev to-B weight 1")
		awaitLengths(n, "C", "D", 3, 4)
		n.AwaitWhy("Z", d, "selected: it shares the traffic with its equals")
		check(t, rig.Contains(n.Hlpr("Z", "show", "fib").Succeeds(t), "to-A weight 3, "))
		checkRestartsMoveNothing(n, "Z", [][2]string{{"C", "D"}})

		n.Graph.Links[n.Links("B-Z")[0]].Weight[1] = 9
		n.UnderTraffic([][2]string{{"C", "D"}}, func() {
			n.Reload("Z")
			awaitIP(n, "Z", "route show "+d, "dev to-A weight 3", "dev to-B weight 9")
		})
		n.CheckNoReset()
		n.SwitchLinks(false, "A-Z")
		n.AwaitSettled()
		n.AwaitPackets("C", "D", 4)
		n.SwitchLinks(true, "A-Z")
		n.AwaitSettled()
		awaitLengths(n, "C", "D", 3, 4)
	})
}

func TestBIRDTakesTheSummaryOfSeveralPathsAsASequenceOrASet(t *testing.T) {
	rig.InLongRuns(t)
	rig.NeedPrograms(t, "bird2", "bird", "birdc")
	g := loadAsBGP(t, "multipath.toml")
	c, err := g.Find("C")
	check(t, err)
	g.ASes[c].Name, g.ASes[c].Unmanaged = rig.Hub, true
	b := &rig.BIRD{Star: rig.AroundHub(t, g)}
	z, d := b.Node("Z"), b.Node("D")
	ours := lab.Sessions(g, c, g.Ports()[c])[0].Address
	configure := func(sets string) string {
		return b.Write("bird.conf", fmt.Sprintf(rig.BIRDConfig, lab.Host(c, lab.IPv4), lab.Prefix(c, lab.IPv4), lab.Prefix(c, lab.IPv6))+
			fmt.Sprintf("protocol bgp Z from spoke { local as %d; neighbor %v as %d; allow as sets %s; }", g.ASes[c].ASN, ours, g.ASes[z].ASN, sets))
	}
	b.Spawn("bird", "bird", "-f", "-c", configure("off"), "-s", b.Path("bird.ctl"))
	// The route in use is the one that came first.
	awaitPath := func(either, or string) {
		eventually(t, func() error {
			routes := b.Ask("show route all " + lab.Prefix(d, lab.IPv4).String())
			if rig.Contains(routes, "BGP.as_path: "+either) == nil {
				return nil
			}
			return rig.Contains(routes, "BGP.as_path: "+or)
		})
	}
	awaitPath("64498 64496 64497 64500 64501", "64498 64497 64500 64496 64501")
	eventually(t, func() error {
		if echoes := b.PingOnce(c, d, lab.IPv4); echoes.Received != 1 {
			return fmt.Errorf("BIRD's packets for D: %+v", echoes)
		}
		return nil
	})

	config := strings.Replace(string(lab.RouterConfig(g, z)), `description = "Hub"`, "as_set = true", 1)
	check(t, os.WriteFile(filepath.Join(string(b.RouterDir(z)), "hlpr.toml"), []byte(config), 0o600))
	b.Hlpr("Z", "reload").Succeeds(t)
	b.Await("show route "+lab.Prefix(d, lab.IPv4).String(), "Network not found")
	configure("on")
	check(t, rig.Contains(b.Ask("configure"), "Reconfigur"))
	b.Ask("restart Z")
	awaitPath("64498 64496 {64497 64500} 64501", "64498 64497 64500 {64496} 64501")
}

func TestFigure7EachCustomersPacketsFollowItsOwnRanking(t *testing.T) {
	inBothProtocols(t, "neighbor-specific.toml", func(t *testing.T, n *rig.Network) {
		apart := func() {
			n.AwaitPackets("C1", "D", 3)
			n.AwaitPackets("C2", "D", 4)
		}
		apart()
		d, traffic := lab.Host(n.Node("D"), lab.IPv4).String(), [][2]string{{"C1", "D"}, {"C2", "D"}}
		n.AwaitPackets("C2", "C1", 2)
		if n.Graph.Links[0].BGP {
			n.AwaitWhy("C1", d, "64498 64496 64502 selected")
			n.AwaitWhy("C2", d, "64498 64497 64501 64502 selected")
		} else {
			n.AwaitWhy("C1", d, "3 - selected")
			n.AwaitWhy("C2", d, "PROVIDER_FPV 4 - selected")
		}
		n.AwaitWhy("Z", d, "From AS64499, it goes to", "From AS64500, it goes to", "it takes the packets of AS")
		checkRestartsMoveNothing(n, "Z", traffic)

		n.Run("Z", "sh", "-c", "ip rule del iif to-C1 && ip rule del iif to-C2").Succeeds(t)
		awaitIP(n, "Z", "rule", "iif to-C1", "iif to-C2")
		n.SwitchLinks(false, "B-Z")
		n.AwaitPackets("C2", "D", 3)
		n.SwitchLinks(true, "B-Z")
		apart()

		n.AwaitSettled()
		rankings := n.Graph.ASes[n.Node("Z")].Policy
		n.UnderTraffic(traffic, func() {
			n.SetPolicy("Z", policy.Policy{})
			awaitNoTables(n, "Z")
			n.AwaitPackets("C2", "D", 3)
			n.SetPolicy("Z", rankings)
			apart()
		})
		n.Hlpr("Z", "withdraw").Succeeds(t)
		awaitNoTables(n, "Z")
	})
}

func awaitNoTables(n *rig.Network, router string) {
	n.Helper()
	eventually(n, func() error {
		all := n.Run(router, "sh", "-c", "ip rule; ip -6 rule; ip route show table all").Succeeds(n)
		if strings.Contains(all, "lookup 179") || strings.Contains(all, "table 179") {
			return fmt.Errorf("the kernel still has:\n%s", all)
		}
		return nil
	})
}

func TestARankingIsNotUsedForANeighborThatSharesItsInterface(t *testing.T) {
	t.Parallel()
	const prefix = "198.18.7.0/24"
	second := strings.Replace(rig.BGPNeighborOn(4, hlp.Customer), rig.Address4(4, 2).String(), rig.Address6(3, 2).String(), 1)
	r := rig.StartRouter(t, 3, rig.OurRouter+nextHopRouting+rig.BGPNeighborOn(1, hlp.Provider)+rig.BGPNeighborOn(2, hlp.Provider)+
		rig.BGPNeighborOn(3, hlp.Customer)+second+"[[ranking]]\nfor = 64503\nprefer = [64502]\n[[import]]\nfrom = 64501\npreference = 1\n")
	r.BGPSpeakerOn(1, hlp.Provider).Start().Announce(prefix, 7)
	r.BGPSpeakerOn(2, hlp.Provider).Start().Announce(prefix, 7)
	customer := r.BGPSpeakerOn(3, hlp.Customer).Start()
	customer.AwaitTable(prefix + " 64500 64502 7 otc 64502")

	other := r.BGPSpeakerOn(4, hlp.Customer)
	other.RouterAddress = rig.Address6(3, 1)
	other.Start()
	customer.AwaitTable(prefix + " 64500 64501 7 otc 64501")
	r.AwaitLog("AS64503 shares an interface with another AS, so its ranking is not used")
}
