package main

import (
	"fmt"
	"net/netip"
	"syscall"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/wire"
	"hlpr/lab/topology"
	"hlpr/procs/internal/show"
)

// awaitLinkToC waits until P's link state has X's link to C in the given form.
func (n *network) awaitLinkToC(what string, holds func(show.Link) bool) {
	n.Helper()
	eventually(n, func() error {
		links, err := show.From(n.Context(), n.RouterDir(n.node("P")), show.Links)
		for _, l := range links {
			if l.Customer == n.Graph.ASes[n.node("C")].ASN && l.State == "up" && holds(l) {
				return nil
			}
		}
		return fmt.Errorf("P's link to C is not %s: %+v (%w)", what, links, err)
	})
}

func (n *network) awaitWhole() {
	n.Helper()
	n.awaitLinkToC("in use", func(l show.Link) bool { return !l.NoTransit })
	for _, router := range []string{"X1", "X2", "X3"} {
		eventually(n, func() error {
			if status := n.hlpr(router, "status").stdout; contains(status, "not in our group") == nil {
				return fmt.Errorf("%s is apart:\n%s", router, status)
			}
			return nil
		})
	}
}

func TestThreeRoutersSurviveTheLossOfAnExitOfARouterAndAPartition(t *testing.T) {
	t.Parallel()
	n := startExample(t, "three-routers.toml")
	n.awaitWhole()
	n.awaitPackets("K", "P", 3)
	n.awaitPackets("C", "X3", 2)
	n.awaitWay("X2", "P", "to-P")
	n.awaitWay("X3", "P", "to-X1")
	n.awaitWhy("X2", "P", "selected: the nearest of equal exits", "lost: a farther exit")
	check(t, contains(n.hlpr("X3", "show", "group").succeeds(t), "198.18.1.1 198.18.1.1 leader 2", "(igp)"))

	n.setLinks(false, "P-X1")
	n.awaitWay("X3", "P", "to-X2")
	n.awaitWay("X1", "P", "to-X2")
	n.awaitPackets("K", "P", 3)
	n.setLinks(true, "P-X1")

	n.setLinks(false, "X1-X3") // the IGP has another way, so the group stays whole
	n.awaitPackets("K", "X1", 3)
	n.awaitWhole()

	n.setLinks(false, "X1-X2") // X1 is on its own, and P must not send it packets for K
	n.awaitLinkToC("out of use", func(l show.Link) bool { return l.NoTransit })
	n.awaitWay("P", "K", "to-X2")
	n.awaitWay("X1", "K", "to-P")
	n.awaitPackets("C", "K", 3)
	n.awaitPackets("P", "K", 3)
	n.setLinks(true, "X1-X2", "X1-X3")
	n.awaitWhole()
	n.awaitWay("X1", "K", "to-X3")

	leader := n.settle().Routers[n.node("X1")].PID
	n.setLinks(false, "X1")
	check(t, syscall.Kill(leader, syscall.SIGKILL))
	n.awaitPackets("K", "P", 3)
	n.awaitPackets("C", "P", 2)
	eventually(t, func() error { return contains(n.hlpr("X3", "show", "group").stdout, "apart", "198.18.2.1 leader") })
}

func TestTheRoutersOfAnASAgreeOnCostsAndExceptionsAndRestartWithoutLoss(t *testing.T) {
	inLongRuns(t)
	n := startExample(t, "three-routers.toml")
	n.awaitWhole()
	n.awaitPackets("K", "P", 3)
	n.underTraffic([][2]string{{"K", "P"}}, func() {
		for _, victim := range [][2]string{{"X1", "session"}, {"X3", "session"}, {"X3", "rib"}, {"X3", "fea"}, {"X1", "decision"}} {
			killProcess(t, n.RouterDir(n.node(victim[0])), victim[1])
			n.settle()
		}
	})

	for i, e := range []topology.Edge{n.links("X1-C")[0], n.links("X2-C")[0]} {
		n.Graph.Links[e].Cost = hlp.Cost(4 - i)
	}
	n.reload("C")
	n.awaitLinkToC("at the lesser cost", func(l show.Link) bool { return l.Cost == 3 })
	n.awaitWay("X1", "C", "to-X2")

	exception := policy.Policy{Exceptions: []policy.Exception{
		{Destination: n.Graph.ASes[n.node("C")].ASN, From: policy.Selector{ASN: n.Graph.ASes[n.node("P")].ASN}},
	}}
	n.setPolicy("X2", exception) // only its own route is withdrawn
	n.awaitWay("X2", "C", "to-X1")
	n.awaitLinkToC("without an exception", func(l show.Link) bool { return l.Except.Len() == 0 })
	n.setPolicy("X1", exception)
	n.awaitLinkToC("excepted", func(l show.Link) bool { return l.Except.Len() == 1 })
	n.awaitPackets("P", "C", 3) // as a last resort
}

func TestAnInternalNextHopResolvesThroughAStaticRouteOrALongerOneOfAnIGP(t *testing.T) {
	t.Parallel()
	const mate = "[[neighbor]]\naddress = '198.18.9.1'\nasn = 64500\nrelation = 'internal'\npassive = true\n"
	r := startRig(t, 2, ourRouter+mate+"[[static]]\nprefix = '198.18.9.0/24'\nvia = '198.19.1.2'\n")
	r.awaitShown("group", "198.18.9.1 - apart - 198.19.1.2 (static)")
	r.ip("route", "add", "198.18.9.1/32", "via", "198.19.2.2", "proto", "ospf", "metric", "20")
	r.awaitShown("group", "198.19.2.2 (igp)")
	r.ip("route", "del", "198.18.9.1/32")
	r.awaitShown("group", "198.19.1.2 (static)")

	r.ip("route", "add", "default", "via", "198.19.2.2")
	r.write(ourRouter + mate)
	r.hlpr("reload").succeeds(t)
	r.awaitShown("group", "apart - none")
	r.awaitShown("neighbors", "no connected, static or IGP route")
}

func TestAMateOnOurOwnLinkLendsUsItsExits(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+"[[neighbor]]\naddress = '198.19.1.2'\nasn = 64500\nrelation = 'internal'\npassive = true\n")
	mate := r.speakerOn(1, hlp.Internal)
	mate.open.ASN = ourAS
	mate.dial(address4(1, 1)).shakeHands().listen()
	exit := wire.Subject{Exit: address4(7, 2)}
	mate.send(wire.Update{Subject: exit, Adjacency: &hlp.Adjacency{ASN: 64507, Relation: hlp.Provider, Cost: 1}, FPVs: []wire.DestinationFPV{{Destination: 7}}})
	mate.send(wire.Update{Records: []wire.OriginRecord{{Origin: 7, Record: record(t, "198.18.7.0/24", "2001:db8:7::/48")}}})
	mate.send(wire.Update{Member: &hlp.Member{ID: mate.open.ID, Leader: netip.MustParseAddr("192.0.2.100"), Routers: 2}})
	r.awaitVia(eth(1), "198.18.7.1", "2001:db8:7::1")
	mate.send(wire.Update{Subject: exit, Adjacency: &hlp.Adjacency{}})
	r.awaitVia(noRoute, "198.18.7.1")
}
