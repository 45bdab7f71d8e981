package lab_test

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
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
	"hlpr/internal/system/selfexec"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
)

var figure2 = testenv.Root("configs/labs/figure2.toml")

func TestSimulatedRoutersHaveTheTablesOfRealOnes(t *testing.T) {
	n := rig.StartExample(t, "mixed.toml")
	for i, as := range n.Graph.ASes {
		simulated, err := rig.Decode[[]show.Route](rig.Hlpr("sim", "routes", "--topology", testenv.Root("configs/labs/mixed.toml"), "--from", as.Name, "--json"))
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
	check(t, rig.Contains(rig.Hlpr(run...).Succeeds(t), "fail C-E 5 215 5 0 5 20 true"))
	check(t, rig.Contains(rig.Hlpr(append(run, "--csv", "--flooding", "cone")...).Succeeds(t), "ases_reached", "fail C-E,1,43,1,0,1,5,true"))
	check(t, rig.Contains(rig.Hlpr(append(run, "--json", "--hide-threshold", "0")...).Succeeds(t), `"fpvs": 3`, `"ases_reached": 8`))
	check(t, rig.Contains(rig.Hlpr("sim", "routes", figure2, "--from", "B", "--event", "fail C E", "--hide-threshold", "0").Succeeds(t), "AS64500 AS64496 4 PEER_FPV"))
	rig.Hlpr(append(run, "--json", "--csv")...).Fails(t, "choose one")
}

func TestAGraphTooLargeForMemoryIsRefusedAtOnce(t *testing.T) {
	cmd := selfexec.Command("sim", "run", "--ases", "3000")
	cmd.Env = append(os.Environ(), "GOMEMLIMIT=500MiB")
	rig.RunCommand(cmd).Fails(t, "hlpr sim churn holds graphs of any size")
}

func TestSimChurnWritesEveryForm(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	run := []string{"sim", "churn", "--ases", "400", "--links", "100", "--seed", "3"}
	text := rig.Hlpr(append(run, "--html", page)...)
	check(t, rig.Contains(text.Succeeds(t)+text.Stderr, "A synthetic graph: 400 ASes", "The graph is synthetic", "table 3", "k(D)", "By hiding threshold"))

	summary, err := rig.Decode[map[string]any](rig.Hlpr(append(run, "--json")...))
	check(t, err)
	lines, err := csv.NewReader(strings.NewReader(rig.Hlpr(append(run, "--csv")...).Succeeds(t))).ReadAll()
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
	rig.Hlpr(append(run, "--prefixes", testFile(t, "map", "198.18.0.0/24 64500\n"))...).Fails(t, "no AS of the topology has a prefix")
}

func TestAShortOutageOfACaptiveLinkIsKeptToItsEnds(t *testing.T) {
	g, _, err := topology.Load(figure2)
	check(t, err)
	g.SetOutageHold(time.Hour)
	n := rig.StartNetwork(t, g)
	before := n.AwaitSettled()
	links, err := g.Between("B-G")
	check(t, err)

	n.SwitchLink(links[0], false)
	n.AwaitSettled()
	eventually(t, func() error { // B drops the packets, rather than leave them to a covering prefix
		return rig.Contains(n.PingOnce(n.Node("B"), n.Node("H"), lab.IPv4).Error, "no route to host")
	})
	n.SwitchLink(links[0], true)
	n.AwaitPackets("E", "H", 5)
	for i, r := range n.AwaitSettled().Routers {
		if r.Name != "B" && r.Name != "G" && r.Received != before.Routers[i].Received {
			t.Errorf("%s had heard %+v, and now %+v", r.Name, before.Routers[i].Received, r.Received)
		}
	}

	links, err = g.Between("C-E")
	check(t, err)
	n.SwitchLink(links[0], false)
	n.AwaitPackets("H", "E", 6) // a link that is not captive fails over at once
}

func TestALastingOutageIsAnnouncedWhenTheHoldRunsOut(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+"[hlp]\noutage_hold = \"500ms\"\n"+rig.NeighborOn(1, hlp.Customer)+rig.NeighborOn(2, hlp.Peer))
	customer, peer := r.SpeakerOn(1, hlp.Customer), r.Connect(2, hlp.Peer)
	customer.Open.Terms.Captive = true
	customer.Dial(rig.Address4(1, 1)).ShakeHands()
	peer.AwaitFPV(rig.OurAS+1, 1)
	failed := time.Now()
	check(t, r.Outside.SetLink(rig.Eth(1), false))
	peer.Await("the withdrawal", func(h *rig.Heard) bool { return len(h.FPVs) == 1 })
	if waited := time.Since(failed); waited < 500*time.Millisecond {
		t.Errorf("the withdrawal came after only %v", waited)
	}
}
