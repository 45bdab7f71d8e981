package main

import (
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/selfexec"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
	"hlpr/procs/internal/show"
)

var figure2 = testenv.Root("configs/labs/figure2.toml")

func TestSimulatedRoutersHaveTheTablesOfRealOnes(t *testing.T) {
	n := startExample(t, "mixed.toml")
	for i, as := range n.Graph.ASes {
		simulated, err := decode[[]show.Route](hlpr("sim", "routes", "--topology", testenv.Root("configs/labs/mixed.toml"), "--from", as.Name, "--json"))
		check(t, err)
		eventually(t, func() error {
			actual, err := show.From(t.Context(), n.RouterDir(topology.Node(i)), show.Routes)
			if len(actual) == 0 || !slices.EqualFunc(actual, simulated, func(a, b show.Route) bool {
				return a.Destination == b.Destination && a.Via == b.Via && a.Cost == b.Cost && a.Tag == b.Tag && slices.Equal(a.Path, b.Path)
			}) {
				return fmt.Errorf("%s has %v (%w), and in the simulator %v", as.Name, actual, err, simulated)
			}
			return nil
		})
	}
}

func TestSimRunReportsEachEvent(t *testing.T) {
	run := []string{"sim", "run", figure2, "--event", "fail C E", "--delay", "5ms"}
	check(t, contains(hlpr(run...).succeeds(t), "fail C-E 5 215 5 0 5 20 true"))
	check(t, contains(hlpr(append(run, "--csv", "--flooding", "cone")...).succeeds(t), "ases_reached", "fail C-E,1,43,1,0,1,5,true"))
	check(t, contains(hlpr(append(run, "--json", "--hide-threshold", "0")...).succeeds(t), `"fpvs": 3`, `"ases_reached": 8`))
	check(t, contains(hlpr("sim", "routes", figure2, "--from", "B", "--event", "fail C E", "--hide-threshold", "0").succeeds(t), "AS64500 AS64496 4 PEER_FPV"))
	hlpr(append(run, "--json", "--csv")...).fails(t, "choose one")
}

func TestAGraphTooLargeForMemoryIsRefusedAtOnce(t *testing.T) {
	cmd := selfexec.Command("sim", "run", "--ases", "3000")
	cmd.Env = append(os.Environ(), "GOMEMLIMIT=500MiB")
	runCommand(cmd).fails(t, "hlpr sim churn holds graphs of any size")
}

func TestSimChurnWritesEveryForm(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	run := []string{"sim", "churn", "--ases", "400", "--links", "100", "--seed", "3"}
	text := hlpr(append(run, "--html", page)...)
	check(t, contains(text.succeeds(t)+text.stderr, "A synthetic graph: 400 ASes", "The graph is synthetic", "table 3", "k(D)", "By hiding threshold"))

	summary, err := decode[map[string]any](hlpr(append(run, "--json")...))
	check(t, err)
	lines, err := csv.NewReader(strings.NewReader(hlpr(append(run, "--csv")...).succeeds(t))).ReadAll()
	check(t, err)
	column := func(name string) (sum float64) {
		for _, line := range lines[1:] {
			var n float64
			_, err := fmt.Sscan(line[slices.Index(lines[0], name)], &n)
			check(t, err)
			sum += n
		}
		return sum
	}
	for _, scope := range []string{"hierarchy", "cone"} {
		r := summary[scope].(map[string]any)
		if r["churn_mean"] != column("bgp_updates")/column(scope+"_updates") || r["churn_median"] == nil || r["isolation_median"] == nil || len(lines) != 101 {
			t.Errorf("under %s the JSON says %v, which the %d lines of CSV do not bear out", scope, r, len(lines))
		}
	}

	html, err := os.ReadFile(page)
	check(t, err)
	if images := strings.Count(string(html), `src="data:image/svg`); images != 7 || strings.Count(string(html), "src=") != images || strings.Contains(string(html), "href=") {
		t.Errorf("the page has %d plots of its own, want 7 and nothing from outside", images)
	}
	hlpr(append(run, "--prefixes", testFile(t, "map", "198.18.0.0/24 64500\n"))...).fails(t, "no AS of the topology has a prefix")
}

func TestAShortOutageOfACaptiveLinkIsKeptToItsEnds(t *testing.T) {
	g, _, err := topology.Load(figure2)
	check(t, err)
	g.SetOutageHold(time.Hour)
	n := startNetwork(t, g)
	before := n.settle()
	links, err := g.Between("B-G")
	check(t, err)

	n.setLink(links[0], false)
	n.settle()
	eventually(t, func() error { // B drops the packets, rather than leave them to a covering prefix
		return contains(n.ping(n.node("B"), n.node("H"), lab.IPv4).Error, "no route to host")
	})
	n.setLink(links[0], true)
	n.awaitPackets("E", "H", 5)
	for i, r := range n.settle().Routers {
		if r.Name != "B" && r.Name != "G" && r.Received != before.Routers[i].Received {
			t.Errorf("%s had heard %+v, and now %+v", r.Name, before.Routers[i].Received, r.Received)
		}
	}

	links, err = g.Between("C-E")
	check(t, err)
	n.setLink(links[0], false)
	n.awaitPackets("H", "E", 6) // a link that is not captive fails over at once
}

func TestALastingOutageIsAnnouncedWhenTheHoldRunsOut(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, ourRouter+"[hlp]\noutage_hold = \"500ms\"\n"+neighborOn(1, hlp.Customer)+neighborOn(2, hlp.Peer))
	customer, peer := r.speakerOn(1, hlp.Customer), r.connect(2, hlp.Peer)
	customer.open.Terms.Captive = true
	customer.dial(address4(1, 1)).shakeHands()
	peer.awaitFPV(ourAS+1, 1)
	failed := time.Now()
	check(t, r.outside.SetLink(eth(1), false))
	peer.await("the withdrawal", func(h *heard) bool { return len(h.fpvs) == 1 })
	if waited := time.Since(failed); waited < 500*time.Millisecond {
		t.Errorf("the withdrawal came after only %v", waited)
	}
}
