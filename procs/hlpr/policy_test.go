package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/lab"
	"hlpr/lab/topology"
	"hlpr/procs/internal/show"
)

func (n *network) hlpr(router string, args ...string) result {
	return hlpr(append(args, "--dir", string(n.RouterDir(n.node(router))))...)
}

// awaitWhy waits until a router's account of an address or of a named AS has each of the parts.
func (n *network) awaitWhy(router, target string, parts ...string) {
	n.Helper()
	if node, err := n.Graph.Find(target); err == nil {
		target = n.Graph.ASes[node].ASN.String()
	}
	eventually(n, func() error { return contains(n.hlpr(router, "why", target).stdout, parts...) })
}

// awaitWay waits until a router's kernel sends packets for another to the given interface; "" is no route.
func (n *network) awaitWay(from, to, want string, families ...lab.Family) {
	n.Helper()
	if families == nil {
		families = lab.Families[:]
	}
	eventually(n, func() error {
		lookups, err := n.LookUp(n.Context(), n.node(from))
		for _, f := range families {
			got := ""
			if at := slices.IndexFunc(lookups, func(l lab.Lookup) bool { return l.To == n.node(to) && l.Family == f }); at >= 0 {
				got = lookups[at].Interface
			}
			if got != want {
				return fmt.Errorf("%s sends %v packets for %s to %q, want %q", from, f, to, got, want)
			}
		}
		return err
	})
}

// reload gives routers the configuration that the graph now has for them.
func (n *network) reload(routers ...string) {
	n.Helper()
	for _, name := range routers {
		check(n, os.WriteFile(filepath.Join(string(n.RouterDir(n.node(name))), "hlpr.toml"), lab.RouterConfig(n.Graph, n.node(name)), 0o600))
		n.hlpr(name, "reload").succeeds(n)
	}
}

// setPolicy reloads a router with another policy, and returns the one that it had.
func (n *network) setPolicy(router string, p policy.Policy) (old policy.Policy) {
	n.Helper()
	as := &n.Graph.ASes[n.node(router)]
	old, as.Policy = as.Policy, p
	n.reload(router)
	return old
}

func (n *network) links(name string) []topology.Edge {
	links, err := n.Graph.Between(name)
	check(n, err)
	return links
}

func (n *network) setLinks(up bool, names ...string) {
	for _, name := range names {
		for _, e := range n.links(name) {
			n.setLink(e, up)
		}
	}
}

func (n *network) checkNoReset() {
	n.Helper()
	for node, as := range n.Graph.ASes {
		neighbors, err := show.From(n.Context(), n.RouterDir(topology.Node(node)), show.Neighbors)
		if err != nil || slices.ContainsFunc(neighbors, func(s show.Neighbor) bool { return s.Flaps > 0 }) {
			n.Fatalf("%s has lost a session: %+v (%v)", as.Name, neighbors, err)
		}
	}
}

func TestAnExceptionPrefersAPeerForOneDestinationAndFallsBack(t *testing.T) {
	inLongRuns(t)
	n := startExample(t, "exception-prefer.toml")
	excepted := func() {
		n.awaitPackets("D", "C", 2)
		n.awaitWay("B", "C", "to-A")
		n.awaitWay("B", "F", "to-D")
	}
	excepted()
	n.awaitWhy("D", "C", "selected (preferred by an exception)", "lost: an exception prefers another", "Our providers have no route through us")
	if links := n.hlpr("B", "show", "links", "--json").succeeds(t); contains(links, `"except": [ 64498 ]`) != nil {
		t.Errorf("B's link state lacks the exception: %s", links)
	}

	exception := n.setPolicy("D", policy.Policy{})
	n.awaitPackets("D", "C", 1)
	n.awaitWay("B", "C", "to-D")
	n.setPolicy("D", exception)
	excepted()
	n.checkNoReset()

	n.setLinks(false, "E-C")
	n.awaitPackets("D", "C", 1)
	n.awaitWay("B", "C", "to-A")
	n.setLinks(false, "A-C")
	n.awaitPackets("B", "C", 2)
}

func TestExceptionsPassRoutesBetweenAProviderAndAPeer(t *testing.T) {
	inLongRuns(t)
	n := startExample(t, "exception-export.toml")
	n.awaitPackets("D", "Z", 3)
	n.awaitWay("D", "A", "")
	n.awaitWhy("C", "Z", "Neighbor 198.19.0.10 was told cost 2, against the export rule")
	n.awaitWhy("A", "D", "PEER_FPV 2 AS64497 AS64498 selected")

	link := &n.Graph.Links[n.links("A-C")[0]]
	link.RefuseExceptions = true
	n.reload("A")
	n.awaitWay("Z", "D", "")
	n.awaitWhy("A", "D", "we refuse this customer's exceptions")
	link.RefuseExceptions = false
	n.reload("A")
	n.awaitPackets("D", "Z", 3)

	n.setPolicy("C", policy.Policy{})
	n.awaitWay("D", "Z", "")
	n.awaitWay("Z", "D", "")
	n.checkNoReset()
}

func TestAnOscillationIsReportedAndEnds(t *testing.T) {
	inLongRuns(t)
	n := startExample(t, "oscillation.toml")
	var reporter string
	eventually(t, func() error {
		for _, reporter = range []string{"A", "B", "C"} {
			if strings.Contains(n.RouterLog(n.node(reporter)), "the route to AS64496 oscillates") {
				return nil
			}
		}
		return contains(n.RouterLog(n.node(reporter)), "oscillates")
	})
	n.settle()
	n.awaitPackets(reporter, "D", 1)
	n.awaitWhy(reporter, "D", "This route oscillates")
	check(t, contains(n.hlpr(reporter, "status").stdout, "routes that oscillate: 1"))

	n.setPolicy(reporter, policy.Policy{})
	eventually(t, func() error { return contains(n.hlpr(reporter, "status").stdout, "is healthy") })
}

func TestABackupLinkIsUsedOnlyWhenNothingElseServes(t *testing.T) {
	inLongRuns(t)
	n := startExample(t, "backup-link.toml")
	unused := func() {
		n.awaitPackets("B", "S", 2)
		n.awaitPackets("S", "B", 2)
	}
	unused()
	n.awaitWhy("B", "S", "lost: a last resort", "(backup level 1)")

	link := &n.Graph.Links[n.links("B-S")[0]]
	link.Backup = false
	n.reload("S")
	n.awaitPackets("B", "S", 1)
	link.Backup = true
	n.reload("S")
	unused()
	n.checkNoReset()

	n.setLinks(false, "A-S")
	n.awaitPackets("A", "S", 2)
	n.setLinks(true, "A-S") // in BGP the network would now stay wedged on the backup link (RFC 4264)
	unused()
}

func TestSiblingsAndComplexRelationsGiveTransitOverAPeeringLink(t *testing.T) {
	inLongRuns(t)
	n := startExample(t, "siblings.toml")
	n.awaitPackets("T", "Q", 3)
	n.awaitPackets("X", "P", 2)
	n.awaitWay("X", "Q", "")
	n.awaitWhy("S", "P", "against the export rule (export rule 1)")

	n.Graph.Links[n.links("S-T")[0]].Arrangement = ""
	n.setPolicy("S", policy.Policy{})
	n.awaitWay("T", "Q", "")
	n.awaitWay("X", "P", "")
	n.awaitWay("Q", "T", "")
	n.checkNoReset()
}

func TestCostsSteeringAndMEDsMoveTraffic(t *testing.T) {
	inLongRuns(t)
	n := startExample(t, "traffic-engineering.toml")
	n.awaitWay("S", "D", "to-B", lab.IPv4)
	n.awaitWay("S", "D", "to-A", lab.IPv6)
	n.awaitPackets("K", "D", 3)
	n.awaitWhy("S", "198.18.3.1", "is in 198.18.3.0/25", "selected: a rule steers this prefix to it")
	n.awaitWhy("S", "198.18.3.129", "The kernel sends it to 198.19.0.9 on to-A")

	steering := n.setPolicy("S", policy.Policy{}) // this also reveals whatever the start had left hidden
	n.awaitWay("S", "D", "to-A")
	heard := n.settle().Routers[n.node("K")].Received
	n.setPolicy("S", steering)
	n.awaitWay("S", "D", "to-B", lab.IPv4)
	if now := n.settle().Routers[n.node("K")].Received; now != heard {
		t.Errorf("K had heard %+v, and now %+v", heard, now)
	}

	n.Graph.Links[n.links("A-D")[0]].Cost = 3
	n.reload("D")
	n.awaitWay("S", "D", "to-B")

	n.awaitWay("B", "A", "link6")
	n.awaitWhy("B", "A", "lost: higher MED")
	n.Graph.Links[n.links("A-B")[0]].MED = [2]uint32{5, 0}
	n.reload("A")
	n.awaitWay("B", "A", "to-A")
	n.awaitPackets("B", "A", 1)
	n.checkNoReset()
}

func TestRulesFilterByDestinationPrefixCommunityAndPath(t *testing.T) {
	t.Parallel()
	n := startExample(t, "filters.toml")
	n.awaitWay("S", "E", "to-B")
	n.awaitPackets("S", "E", 2)
	n.awaitWhy("S", "E", "import policy rejects it (import rule 1)")
	n.awaitWay("A", "D", "to-B", lab.IPv4)
	n.awaitWay("A", "D", "to-D", lab.IPv6)
	n.awaitWay("B", "D", "", lab.IPv6)
	n.awaitPackets("S", "D", 2)
	n.awaitWhy("A", "D", "backup level 1; communities 64496:911; import rule 1")
	n.awaitWhy("B", "2001:db8:3::1", "it does not carry this prefix")
	n.awaitWhy("S", "M", "the neighbor says that it has no route")

	// With its link to B as the only way, S loses what B withholds, and knows it.
	n.setPolicy("A", policy.Policy{Export: policy.Rules{{To: policy.Selectors{{ASN: n.Graph.ASes[n.node("S")].ASN}}, Action: policy.Reject}}})
	n.awaitWay("S", "M", "")
	n.awaitWay("S", "A", "to-B")
	n.Graph.Links[n.links("A-B")[0]].Cost = 6
	n.reload("B")
	n.awaitWay("S", "A", "")

	// S still has a route to D, which no longer carries every prefix.
	n.awaitWay("S", "D", "", lab.IPv6)
	n.awaitWay("S", "D", "to-B", lab.IPv4)

	for _, router := range []string{"A", "B", "D", "S"} {
		n.setPolicy(router, policy.Policy{})
	}
	for _, to := range []string{"A", "D", "E", "M"} {
		n.awaitWay("S", to, "to-A")
	}
	n.checkNoReset()
}

func TestATightenedExportFilterWithdrawsWithoutAReset(t *testing.T) {
	t.Parallel()
	config := ourRouter + neighborOn(1, hlp.Provider) + neighborOn(2, hlp.Customer) + neighborOn(3, hlp.Customer)
	r := startRig(t, 3, config)
	provider, filtered, other := r.connect(1, hlp.Provider), r.connect(2, hlp.Customer), r.connect(3, hlp.Customer)
	provider.offer(7, 1, "198.18.7.0/24")
	filtered.awaitFPV(7, 2)

	r.write(config + "[[export]]\nto = '198.19.2.2'\ndestinations = [7]\naction = 'reject'\n")
	check(t, contains(r.hlpr("reload").succeeds(t), "+ export rule 1 {to = [198.19.2.2], destinations = [7], action = reject}"))
	filtered.awaitFPV(7, hlp.Infinite)
	provider.offer(7, 9)
	other.awaitFPV(7, 10)

	said := len(filtered.updates())
	r.kill("decision")
	provider.offer(8, 1)
	filtered.awaitFPV(8, 2)
	if news := filtered.updates()[said:]; len(news) != 1 || len(news[0].FPVs) != 1 {
		t.Errorf("a restart of decision has told the neighbor %+v", news)
	}
	r.checkUndisturbed(2)
}
