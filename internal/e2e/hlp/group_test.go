package hlp_test

import (
	"fmt"
	"net/netip"
	"syscall"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/wire"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
	"hlpr/lab/topology"
)

// awaitLinkToC waits until P's link state has X's link to C in the given form.
func awaitLinkToC(n *rig.Network, what string, holds func(show.Link) bool) {
	n.Helper()
	eventually(n, func() error {
		links, err := show.From(n.Context(), n.RouterDir(n.Node("P")), show.Links)
		for _, l := range links {
			if l.Customer == n.Graph.ASes[n.Node("C")].ASN && l.State == "up" && holds(l) {
				return nil
			}
		}
		return fmt.Errorf("P's link to C is not %s: %+v (%w)", what, links, err)
	})
}

func awaitWhole(n *rig.Network) {
	n.Helper()
	awaitLinkToC(n, "in use", func(l show.Link) bool { return !l.NoTransit })
	for _, router := range []string{"X1", "X2", "X3"} {
		eventually(n, func() error {
			if status := n.Hlpr(router, "status").Stdout; rig.Contains(status, "not in our group") == nil {
				return fmt.Errorf("%s is apart:\n%s", router, status)
			}
			return nil
		})
	}
}

func TestThreeRoutersSurviveTheLossOfAnExitOfARouterAndAPartition(t *testing.T) {
	t.Parallel()
	n := rig.StartExample(t, "three-routers.toml")
	awaitWhole(n)
	n.AwaitPackets("K", "P", 3)
	n.AwaitPackets("C", "X3", 2)
	n.AwaitWay("X2", "P", "to-P")
	n.AwaitWay("X3", "P", "to-X1")
	n.AwaitWhy("X2", "P", "selected: the nearest of equal exits", "lost: a farther exit")
	check(t, rig.Contains(n.Hlpr("X3", "show", "group").Succeeds(t), "198.18.1.1 198.18.1.1 leader 2", "(igp)"))

	n.SwitchLinks(false, "P-X1")
	n.AwaitWay("X3", "P", "to-X2")
	n.AwaitWay("X1", "P", "to-X2")
	n.AwaitPackets("K", "P", 3)
	n.SwitchLinks(true, "P-X1")

	n.SwitchLinks(false, "X1-X3") // the IGP has another way, so the group stays whole
	n.AwaitPackets("K", "X1", 3)
	awaitWhole(n)

	n.SwitchLinks(false, "X1-X2") // X1 is on its own, and P must not send it packets for K
	awaitLinkToC(n, "out of use", func(l show.Link) bool { return l.NoTransit })
	n.AwaitWay("P", "K", "to-X2")
	n.AwaitWay("X1", "K", "to-P")
	n.AwaitPackets("C", "K", 3)
	n.AwaitPackets("P", "K", 3)
	n.SwitchLinks(true, "X1-X2", "X1-X3")
	awaitWhole(n)
	n.AwaitWay("X1", "K", "to-X3")

	leader := n.AwaitSettled().Routers[n.Node("X1")].PID
	n.SwitchLinks(false, "X1")
	check(t, syscall.Kill(leader, syscall.SIGKILL))
	n.AwaitPackets("K", "P", 3)
	n.AwaitPackets("C", "P", 2)
	eventually(t, func() error { return rig.Contains(n.Hlpr("X3", "show", "group").Stdout, "apart", "198.18.2.1 leader") })
}

func TestTheRoutersOfAnASAgreeOnCostsAndExceptionsAndRestartWithoutLoss(t *testing.T) {
	rig.InLongRuns(t)
	n := rig.StartExample(t, "three-routers.toml")
	awaitWhole(n)
	n.AwaitPackets("K", "P", 3)
	n.UnderTraffic([][2]string{{"K", "P"}}, func() {
		for _, victim := range [][2]string{{"X1", "session"}, {"X3", "session"}, {"X3", "rib"}, {"X3", "fea"}, {"X1", "decision"}} {
			rig.KillProcess(t, n.RouterDir(n.Node(victim[0])), victim[1])
			n.AwaitSettled()
		}
	})

	for i, e := range []topology.Edge{n.Links("X1-C")[0], n.Links("X2-C")[0]} {
		n.Graph.Links[e].Cost = hlp.Cost(4 - i)
	}
	n.Reload("C")
	awaitLinkToC(n, "at the lesser cost", func(l show.Link) bool { return l.Cost == 3 })
	n.AwaitWay("X1", "C", "to-X2")

	exception := policy.Policy{Exceptions: []policy.Exception{
		{Destination: n.Graph.ASes[n.Node("C")].ASN, From: policy.Selector{ASN: n.Graph.ASes[n.Node("P")].ASN}},
	}}
	n.SetPolicy("X2", exception) // only its own route is withdrawn
	n.AwaitWay("X2", "C", "to-X1")
	awaitLinkToC(n, "without an exception", func(l show.Link) bool { return l.Except.Len() == 0 })
	n.SetPolicy("X1", exception)
	awaitLinkToC(n, "excepted", func(l show.Link) bool { return l.Except.Len() == 1 })
	n.AwaitPackets("P", "C", 3) // as a last resort
}

func TestAnInternalNextHopResolvesThroughAStaticRouteOrALongerOneOfAnIGP(t *testing.T) {
	t.Parallel()
	const mate = "[[neighbor]]\naddress = '198.18.9.1'\nasn = 64500\nrelation = 'internal'\npassive = true\n"
	r := rig.StartRouter(t, 2, rig.OurRouter+mate+"[[static]]\nprefix = '198.18.9.0/24'\nvia = '198.19.1.2'\n")
	r.AwaitShown("group", "198.18.9.1 - apart - 198.19.1.2 (static)")
	r.IP("route", "add", "198.18.9.1/32", "via", "198.19.2.2", "proto", "ospf", "metric", "20")
	r.AwaitShown("group", "198.19.2.2 (igp)")
	r.IP("route", "del", "198.18.9.1/32")
	r.AwaitShown("group", "198.19.1.2 (static)")

	r.IP("route", "add", "default", "via", "198.19.2.2")
	r.WriteConfig(rig.OurRouter + mate)
	r.Hlpr("reload").Succeeds(t)
	r.AwaitShown("group", "apart - none")
	r.AwaitShown("neighbors", "no connected, static or IGP route")
}

func TestAMateOnOurOwnLinkLendsUsItsExits(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+"[[neighbor]]\naddress = '198.19.1.2'\nasn = 64500\nrelation = 'internal'\npassive = true\n")
	mate := r.SpeakerOn(1, hlp.Internal)
	mate.Open.ASN = rig.OurAS
	mate.Dial(rig.Address4(1, 1)).ShakeHands().Listen()
	exit := wire.Subject{Exit: rig.Address4(7, 2)}
	mate.Send(wire.Update{Subject: exit, Adjacency: &hlp.Adjacency{ASN: 64507, Relation: hlp.Provider, Cost: 1}, FPVs: []wire.DestinationFPV{{Destination: 7}}})
	mate.Send(wire.Update{Records: []wire.OriginRecord{{Origin: 7, Record: rig.Record(t, "198.18.7.0/24", "2001:db8:7::/48")}}})
	mate.Send(wire.Update{Member: &hlp.Member{ID: mate.Open.ID, Leader: netip.MustParseAddr("192.0.2.100"), Routers: 2}})
	r.AwaitVia(rig.Eth(1), "198.18.7.1", "2001:db8:7::1")
	mate.Send(wire.Update{Subject: exit, Adjacency: &hlp.Adjacency{}})
	r.AwaitVia(rig.NoRoute, "198.18.7.1")
}
