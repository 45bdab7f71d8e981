package hlp_test

import (
	"strings"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/e2e/rig"
	"hlpr/lab"
)

func TestAnExceptionPrefersAPeerForOneDestinationAndFallsBack(t *testing.T) {
	rig.InLongRuns(t)
	n := rig.StartExample(t, "exception-prefer.toml")
	excepted := func() {
		n.AwaitPackets("D", "C", 2)
		n.AwaitWay("B", "C", "to-A")
		n.AwaitWay("B", "F", "to-D")
	}
	excepted()
	n.AwaitWhy("D", "C", "selected (preferred by an exception)", "lost: an exception prefers another", "Our providers have no route through us")
	if links := n.Hlpr("B", "show", "links", "--json").Succeeds(t); rig.Contains(links, `"except": [ 64498 ]`) != nil {
		t.Errorf("B's link state lacks the exception: %s", links)
	}

	exception := n.SetPolicy("D", policy.Policy{})
	n.AwaitPackets("D", "C", 1)
	n.AwaitWay("B", "C", "to-D")
	n.SetPolicy("D", exception)
	excepted()
	n.CheckNoReset()

	n.SwitchLinks(false, "E-C")
	n.AwaitPackets("D", "C", 1)
	n.AwaitWay("B", "C", "to-A")
	n.SwitchLinks(false, "A-C")
	n.AwaitPackets("B", "C", 2)
}

func TestExceptionsPassRoutesBetweenAProviderAndAPeer(t *testing.T) {
	rig.InLongRuns(t)
	n := rig.StartExample(t, "exception-export.toml")
	n.AwaitPackets("D", "Z", 3)
	n.AwaitWay("D", "A", "")
	n.AwaitWhy("C", "Z", "Neighbor 198.19.0.10 was told cost 2, against the export rule")
	n.AwaitWhy("A", "D", "PEER_FPV 2 AS64497 AS64498 selected")

	link := &n.Graph.Links[n.Links("A-C")[0]]
	link.RefuseExceptions = true
	n.Reload("A")
	n.AwaitWay("Z", "D", "")
	n.AwaitWhy("A", "D", "we refuse this customer's exceptions")
	link.RefuseExceptions = false
	n.Reload("A")
	n.AwaitPackets("D", "Z", 3)

	n.SetPolicy("C", policy.Policy{})
	n.AwaitWay("D", "Z", "")
	n.AwaitWay("Z", "D", "")
	n.CheckNoReset()
}

func TestAnOscillationIsReportedAndEnds(t *testing.T) {
	rig.InLongRuns(t)
	n := rig.StartExample(t, "oscillation.toml")
	var reporter string
	eventually(t, func() error {
		for _, reporter = range []string{"A", "B", "C"} {
			if strings.Contains(n.RouterLog(n.Node(reporter)), "the route to AS64496 oscillates") {
				return nil
			}
		}
		return rig.Contains(n.RouterLog(n.Node(reporter)), "oscillates")
	})
	n.AwaitSettled()
	n.AwaitPackets(reporter, "D", 1)
	n.AwaitWhy(reporter, "D", "This route oscillates")
	check(t, rig.Contains(n.Hlpr(reporter, "status").Stdout, "routes that oscillate: 1"))

	n.SetPolicy(reporter, policy.Policy{})
	eventually(t, func() error { return rig.Contains(n.Hlpr(reporter, "status").Stdout, "is healthy") })
}

func TestABackupLinkIsUsedOnlyWhenNothingElseServes(t *testing.T) {
	rig.InLongRuns(t)
	n := rig.StartExample(t, "backup-link.toml")
	unused := func() {
		n.AwaitPackets("B", "S", 2)
		n.AwaitPackets("S", "B", 2)
	}
	unused()
	n.AwaitWhy("B", "S", "lost: a last resort", "(backup level 1)")

	link := &n.Graph.Links[n.Links("B-S")[0]]
	link.Backup = false
	n.Reload("S")
	n.AwaitPackets("B", "S", 1)
	link.Backup = true
	n.Reload("S")
	unused()
	n.CheckNoReset()

	n.SwitchLinks(false, "A-S")
	n.AwaitPackets("A", "S", 2)
	n.SwitchLinks(true, "A-S") // in BGP the network would now stay wedged on the backup link (RFC 4264)
	unused()
}

func TestSiblingsAndComplexRelationsGiveTransitOverAPeeringLink(t *testing.T) {
	rig.InLongRuns(t)
	n := rig.StartExample(t, "siblings.toml")
	n.AwaitPackets("T", "Q", 3)
	n.AwaitPackets("X", "P", 2)
	n.AwaitWay("X", "Q", "")
	n.AwaitWhy("S", "P", "against the export rule (export rule 1)")

	n.Graph.Links[n.Links("S-T")[0]].Arrangement = ""
	n.SetPolicy("S", policy.Policy{})
	n.AwaitWay("T", "Q", "")
	n.AwaitWay("X", "P", "")
	n.AwaitWay("Q", "T", "")
	n.CheckNoReset()
}

func TestCostsSteeringAndMEDsMoveTraffic(t *testing.T) {
	rig.InLongRuns(t)
	n := rig.StartExample(t, "traffic-engineering.toml")
	n.AwaitWay("S", "D", "to-B", lab.IPv4)
	n.AwaitWay("S", "D", "to-A", lab.IPv6)
	n.AwaitPackets("K", "D", 3)
	n.AwaitWhy("S", "198.18.3.1", "is in 198.18.3.0/25", "selected: a rule steers this prefix to it")
	n.AwaitWhy("S", "198.18.3.129", "The kernel sends it to 198.19.0.9 on to-A")

	steering := n.SetPolicy("S", policy.Policy{}) // this also reveals whatever the start had left hidden
	n.AwaitWay("S", "D", "to-A")
	heard := n.AwaitSettled().Routers[n.Node("K")].Received
	n.SetPolicy("S", steering)
	n.AwaitWay("S", "D", "to-B", lab.IPv4)
	if now := n.AwaitSettled().Routers[n.Node("K")].Received; now != heard {
		t.Errorf("K had heard %+v, and now %+v", heard, now)
	}

	n.Graph.Links[n.Links("A-D")[0]].Cost = 3
	n.Reload("D")
	n.AwaitWay("S", "D", "to-B")

	n.AwaitWay("B", "A", "link6")
	n.AwaitWhy("B", "A", "lost: higher MED")
	n.Graph.Links[n.Links("A-B")[0]].MED = [2]uint32{5, 0}
	n.Reload("A")
	n.AwaitWay("B", "A", "to-A")
	n.AwaitPackets("B", "A", 1)
	n.CheckNoReset()
}

func TestRulesFilterByDestinationPrefixCommunityAndPath(t *testing.T) {
	t.Parallel()
	n := rig.StartExample(t, "filters.toml")
	n.AwaitWay("S", "E", "to-B")
	n.AwaitPackets("S", "E", 2)
	n.AwaitWhy("S", "E", "import policy rejects it (import rule 1)")
	n.AwaitWay("A", "D", "to-B", lab.IPv4)
	n.AwaitWay("A", "D", "to-D", lab.IPv6)
	n.AwaitWay("B", "D", "", lab.IPv6)
	n.AwaitPackets("S", "D", 2)
	n.AwaitWhy("A", "D", "backup level 1; communities 64496:911; import rule 1")
	n.AwaitWhy("B", "2001:db8:3::1", "it does not carry this prefix")
	n.AwaitWhy("S", "M", "the neighbor says that it has no route")

	// With its link to B as the only way, S loses what B withholds, and knows it.
	n.SetPolicy("A", policy.Policy{Export: policy.Rules{{To: policy.Selectors{{ASN: n.Graph.ASes[n.Node("S")].ASN}}, Action: policy.Reject}}})
	n.AwaitWay("S", "M", "")
	n.AwaitWay("S", "A", "to-B")
	n.Graph.Links[n.Links("A-B")[0]].Cost = 6
	n.Reload("B")
	n.AwaitWay("S", "A", "")

	// S still has a route to D, which no longer carries every prefix.
	n.AwaitWay("S", "D", "", lab.IPv6)
	n.AwaitWay("S", "D", "to-B", lab.IPv4)

	for _, router := range []string{"A", "B", "D", "S"} {
		n.SetPolicy(router, policy.Policy{})
	}
	for _, to := range []string{"A", "D", "E", "M"} {
		n.AwaitWay("S", to, "to-A")
	}
	n.CheckNoReset()
}

func TestATightenedExportFilterWithdrawsWithoutAReset(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.NeighborOn(1, hlp.Provider) + rig.NeighborOn(2, hlp.Customer) + rig.NeighborOn(3, hlp.Customer)
	r := rig.StartRouter(t, 3, config)
	provider, filtered, other := r.Connect(1, hlp.Provider), r.Connect(2, hlp.Customer), r.Connect(3, hlp.Customer)
	provider.Offer(7, 1, "198.18.7.0/24")
	filtered.AwaitFPV(7, 2)

	r.WriteConfig(config + "[[export]]\nto = '198.19.2.2'\ndestinations = [7]\naction = 'reject'\n")
	check(t, rig.Contains(r.Hlpr("reload").Succeeds(t), "+ export rule 1 {to = [198.19.2.2], destinations = [7], action = reject}"))
	filtered.AwaitFPV(7, hlp.Infinite)
	provider.Offer(7, 9)
	other.AwaitFPV(7, 10)

	said := len(filtered.Updates())
	r.Kill("decision")
	provider.Offer(8, 1)
	filtered.AwaitFPV(8, 2)
	if news := filtered.Updates()[said:]; len(news) != 1 || len(news[0].FPVs) != 1 {
		t.Errorf("a restart of decision has told the neighbor %+v", news)
	}
	r.CheckUndisturbed(2)
}
