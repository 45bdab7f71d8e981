package lab_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"hlpr/internal/e2e/rig"
)

func TestSimConvergenceWritesEveryForm(t *testing.T) {
	plot := filepath.Join(t.TempDir(), "ccdf.svg")
	run := []string{"sim", "convergence", "--ases", "400", "--stubs", "30", "--seed", "3"}
	first := rig.Hlpr(append(run, "--plot", plot)...)
	text, lines := first.Succeeds(t), rig.Hlpr(append(run, "--csv")...).Succeeds(t)
	check(t, rig.Contains(text+first.Stderr, "A synthetic graph: 400 ASes", "The graph is synthetic", "origin: 30 (seed 3)", "recover, at stubs", "Path stretch"))

	result, err := rig.Decode[struct {
		Distributions []struct {
			Event, Vantage, Metric, Protocol string
			Position, Max                    int
			CCDF                             []struct{ Share float64 }
		}
		Paths []struct {
			Event, Protocol string
			Stretch         float64
		}
	}](rig.Hlpr(append(run, "--json")...))
	check(t, err)
	if len(result.Distributions) != 3*2*3*3 || len(result.Paths) != 3*3 {
		t.Fatalf("the JSON has %d distributions and %d comparisons of paths", len(result.Distributions), len(result.Paths))
	}
	for _, d := range result.Distributions {
		check(t, rig.Contains(text, fmt.Sprintf(" %d %d ", d.Position, d.Max)))
		if d.Max > 0 {
			check(t, rig.Contains(lines, fmt.Sprintf("%s,%s,%s,%s,%d,%v", d.Event, d.Vantage, d.Metric, d.Protocol, d.Max, d.CCDF[len(d.CCDF)-1].Share)))
		}
	}
	for _, p := range result.Paths {
		if (p.Stretch > 1) != (p.Protocol == "next-hop") {
			t.Errorf("only next-hop routing should make paths longer, but got %+v", p)
		}
	}

	svg, err := os.ReadFile(plot)
	check(t, err)
	check(t, rig.Contains(string(svg), "of non-stubs with at least x updates", "of stubs with at least x forwarding changes", "next-hop"))
}

func TestSimConvergenceTakesAGraphWithNothingToPlot(t *testing.T) {
	graph := testFile(t, "as-rel.txt", "64500|64502|-1\n64501|64502|-1\n")
	text := rig.Hlpr("sim", "convergence", graph, "--plot", filepath.Join(t.TempDir(), "ccdf.svg")).Succeeds(t)
	check(t, rig.Contains(text, "as-rel.txt: 3 ASes, 2 of them non-stubs", "origin: 1 ", "routing changes BGP 50.0% 1.00 1.00 1 1"))
}

func TestSimConvergenceRefusesBadInput(t *testing.T) {
	rig.Hlpr("sim", "convergence", "--stubs", "0").Fails(t, "--stubs must be at least 1")
	rig.Hlpr("sim", "convergence", "--plot", filepath.Join(t.TempDir(), "absent", "ccdf.svg")).Fails(t, "cannot write")
	rig.Hlpr("sim", "convergence", testFile(t, "as-rel.txt", "64500|64501|-1\n")).Fails(t, "no multi-homed stub")
}
