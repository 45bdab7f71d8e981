package operations_test

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/e2e/rig"
)

func TestABadFileIsRefusedAndNothingStarts(t *testing.T) {
	file := testFile(t, "hlpr.toml", rig.OurRouter+"\n[[neighbor]]\naddress = \"192.0.2.2\"\nasn = 64501\nrealtion = \"peer\"\n")
	message := file + `:9: neighbor 192.0.2.2: unknown key "realtion"; did you mean "relation"?`
	dir := t.TempDir()
	rig.Hlpr("check", file).Fails(t, message)
	rig.Hlpr("run", "--config", file, "--dir", dir).Fails(t, message)
	rig.Hlpr("proc", "finder", "--config", file, "--dir", dir).Fails(t, message)
	if made, _ := os.ReadDir(dir); len(made) > 0 {
		t.Errorf("something started, and made %v", made)
	}
	check(t, rig.Contains(rig.Hlpr("check", testFile(t, "good.toml", rig.OurRouter)).Succeeds(t), "is valid: AS64500"))
}

func TestMistakesOnTheCommandLineAreExplained(t *testing.T) {
	rig.Hlpr("show", "routes", "--dir", t.TempDir()).Fails(t, "no router is running in")
	rig.Hlpr("show", "route").Fails(t, "did you mean routes?")
	rig.Hlpr("show", "routes", "now").Fails(t, `unexpected argument "now"`)
	rig.Hlpr("proc", "bgp", "--config", testFile(t, "hlpr.toml", rig.OurRouter)).Fails(t, "the processes are finder, session")
	rig.Hlpr("lab", "status", "--dir", t.TempDir()).Fails(t, "no lab is running")
}

func TestShowPrintsTheDocumentedJSON(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Customer))
	if out := r.Hlpr("show", "routes", "--json").Succeeds(t); out != "[]\n" {
		t.Errorf("no routes print as %q", out)
	}
	r.Connect(1, hlp.Customer).Send(wire.Update{Records: []wire.OriginRecord{{Origin: rig.OurAS + 1, Record: rig.Record(t, "198.18.1.0/24")}}})
	for table, want := range map[string]map[string]any{
		"routes":    {"destination": 64501.0, "via": 64501.0, "cost": 1.0, "tag": "CUSTOMER_LSA"},
		"neighbors": {"address": "198.19.1.2", "asn": 64501.0, "state": "established", "flaps": 0.0},
		"links":     {"provider": 64500.0, "customer": 64501.0, "state": "up", "cost": 1.0},
		"prefixes":  {"prefix": "198.18.1.0/24", "origin": 64501.0, "reachable": true},
		"fib":       {"prefix": "198.18.1.0/24", "source": "hlp", "installed": true},
		"procs":     {"name": "rib", "pid": float64(rig.PIDOf(t, r.Dir, "rib")), "state": "ready"},
	} {
		eventually(t, func() error {
			rows, err := rig.Decode[[]map[string]any](r.Hlpr("show", table, "--json"))
			if slices.ContainsFunc(rows, func(row map[string]any) bool {
				for key, value := range want {
					if row[key] != value {
						return false
					}
				}
				return true
			}) {
				return nil
			}
			return fmt.Errorf("show %s has no row with %v among %v (%w)", table, want, rows, err)
		})
	}
}

func TestEachProcessIsItsOwnAndIsRestartedWhenItDies(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Provider))
	pids := map[int]bool{r.Supervisor.Process.Pid: true}
	for _, name := range rig.SixProcesses {
		pids[rig.PIDOf(t, r.Dir, name)] = true
		r.Kill(name)
	}
	if len(pids) != 7 {
		t.Errorf("the supervisor and the six processes have the ids %v", pids)
	}
	r.Connect(1, hlp.Provider).Offer(7, 1, "198.18.7.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
}

func TestARouterThatCannotStartSaysWhyAndExits(t *testing.T) {
	t.Parallel()
	r := rig.NewRouter(t, 0)
	squatter := r.ListenIn(r.Inside)
	r.WriteConfig(rig.OurRouter)
	if r.Spawn("run").Wait() == nil {
		t.Error("hlpr run succeeded")
	}
	check(t, rig.Contains(r.Logged(), "cannot listen for neighbors", "address already in use", "session could not start"))

	squatter.Close()
	r.Start(rig.OurRouter)
	for args, message := range map[[2]string]string{
		{"run", "--"}: "a router is running in", {"proc", "finder"}: "a finder is running in", {"proc", "rib"}: "rib is running already",
	} {
		if r.Spawn(slices.DeleteFunc(args[:], func(s string) bool { return s == "--" })...).Wait() == nil {
			t.Errorf("a second %v succeeded", args)
		}
		check(t, rig.Contains(r.Logged(), message))
	}
}
