package sim_test

import (
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/configs"
	"hlpr/internal/seeded"
	"hlpr/internal/testenv"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

func (s story) play(events ...string) []sim.Outcome {
	script, err := sim.LoadScript(s.graph, testenv.File(s, "script", "\ufeff# a comment\r\n"+strings.Join(events, "\r\n")))
	testenv.Check(s, err)
	outcomes, err := s.Play(s.Context(), script)
	testenv.Check(s, err)
	return outcomes
}

func TestAnEventsCostIsCountedAsOnTheWire(t *testing.T) {
	// One LSA of 43 bytes goes from C to A, from A to C and D, from D to F, and from F to E.
	o := tell(t, configs.Figure2).play("fail C E")[0]
	if o.Messages != 5 || o.Bytes != 5*43 || o.LSAs != 5 || o.FPVs != 0 || len(o.Heard) != 5 || o.Time != 4*time.Millisecond || !o.Quiet {
		t.Errorf("got %+v", o)
	}
}

func TestATimedEventCutsIntoTheConvergenceOfTheLast(t *testing.T) {
	outcomes := tell(t, configs.Figure2).play("Fail C-E", "after 1500us restore C E")
	if first := outcomes[0]; first.Quiet || first.Messages != 1 || !outcomes[1].Quiet {
		t.Errorf("got %+v", outcomes)
	}
}

func TestAFaultInAScriptHasItsLine(t *testing.T) {
	g := tell(t, configs.Figure2).graph
	for line, want := range map[string]string{
		"fail A H": "no link joins A and H", "cut A B": `expected "fail A B"`, "cost A B 0": `"0" is not a cost`,
		"after soon fail A B": `"soon" is not a time`, "fail Q": `no AS "Q"`, "cost 5": "expected",
	} {
		if _, err := sim.LoadScript(g, testenv.File(t, "script", "fail A B\n\n"+line)); err == nil ||
			!strings.Contains(err.Error(), "script:3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
}

func TestAShortOutageOfACaptiveLinkReachesNobodyElse(t *testing.T) {
	s := tell(t, configs.Figure2+"[hlp]\noutage_hold='30s'\n")
	short := s.play("fail B G", "after 29s restore B G")
	delete(short[1].Heard, s.node("B"))
	delete(short[1].Heard, s.node("G"))
	if len(short[0].Heard)+len(short[1].Heard) > 0 {
		t.Errorf("got %+v", short)
	}
	if long := s.play("fail B G")[0]; len(long.Heard) != 6 || long.Time < 30*time.Second {
		t.Errorf("a lasting failure gives %+v, want it heard by all but its ends, after the hold", long)
	}
	s.noRoute("E", "H")
	if o := s.play("fail D F")[0]; o.Time > time.Second {
		t.Errorf("E has another way, yet the failure took %v", o.Time)
	}
}

func TestBootingGivesTheRoutesOfTheReference(t *testing.T) {
	seeded.Check(t, cases, func(t *rapid.T) {
		g := drawGraph(t, features{indirect: true, routers: rapid.Bool().Draw(t, "routers")})
		n := sim.New(g, evenDelay)
		if err := n.Boot(t.Context()); err != nil {
			t.Fatal(err)
		}
		checkRoutes(trial{t, n, g, nil})
		settle(t, n)
		if n.Traffic().Messages > 0 {
			t.Fatal("the network was not quiet")
		}
	})
}

func TestARunDoesNotDependOnTheNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	run := func(cores int) []sim.Outcome {
		runtime.GOMAXPROCS(cores)
		g := topology.Synthetic(150, 1)
		n := sim.New(g, evenDelay)
		testenv.Check(t, n.Boot(t.Context()))
		var script []sim.Event
		for e := range topology.Edge(30) {
			script = append(script, sim.Event{Action: sim.Fail, Links: []topology.Edge{e}}, sim.Event{Action: sim.Restore, Links: []topology.Edge{e}})
		}
		outcomes, err := n.Play(t.Context(), script)
		testenv.Check(t, err)
		return outcomes
	}
	if !reflect.DeepEqual(run(1), run(4)) {
		t.Error("two runs differ")
	}
}
