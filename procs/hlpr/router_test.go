package main

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/wire"
)

func TestABadFileIsRefusedAndNothingStarts(t *testing.T) {
	file := testFile(t, "hlpr.toml", ourRouter+"\n[[neighbor]]\naddress = \"192.0.2.2\"\nasn = 64501\nrealtion = \"peer\"\n")
	message := file + `:9: neighbor 192.0.2.2: unknown key "realtion"; did you mean "relation"?`
	dir := t.TempDir()
	hlpr("check", file).fails(t, message)
	hlpr("run", "--config", file, "--dir", dir).fails(t, message)
	hlpr("proc", "finder", "--config", file, "--dir", dir).fails(t, message)
	if made, _ := os.ReadDir(dir); len(made) > 0 {
		t.Errorf("something started, and made %v", made)
	}
	check(t, contains(hlpr("check", testFile(t, "good.toml", ourRouter)).succeeds(t), "is valid: AS64500"))
}

func TestMistakesOnTheCommandLineAreExplained(t *testing.T) {
	hlpr("show", "routes", "--dir", t.TempDir()).fails(t, "no router is running in")
	hlpr("show", "route").fails(t, "did you mean routes?")
	hlpr("show", "routes", "now").fails(t, `unexpected argument "now"`)
	hlpr("proc", "bgp", "--config", testFile(t, "hlpr.toml", ourRouter)).fails(t, "the processes are finder, session")
	hlpr("lab", "status", "--dir", t.TempDir()).fails(t, "no lab is running")
}

func TestShowPrintsTheDocumentedJSON(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Customer))
	if out := r.hlpr("show", "routes", "--json").succeeds(t); out != "[]\n" {
		t.Errorf("no routes print as %q", out)
	}
	r.connect(1, hlp.Customer).send(wire.Update{Records: []wire.OriginRecord{{Origin: ourAS + 1, Record: record(t, "198.18.1.0/24")}}})
	for table, want := range map[string]map[string]any{
		"routes":    {"destination": 64501.0, "via": 64501.0, "cost": 1.0, "tag": "CUSTOMER_LSA"},
		"neighbors": {"address": "198.19.1.2", "asn": 64501.0, "state": "established", "flaps": 0.0},
		"links":     {"provider": 64500.0, "customer": 64501.0, "state": "up", "cost": 1.0},
		"prefixes":  {"prefix": "198.18.1.0/24", "origin": 64501.0, "reachable": true},
		"fib":       {"prefix": "198.18.1.0/24", "source": "hlp", "installed": true},
		"procs":     {"name": "rib", "pid": float64(pidOf(t, r.dir, "rib")), "state": "ready"},
	} {
		eventually(t, func() error {
			rows, err := decode[[]map[string]any](r.hlpr("show", table, "--json"))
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
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Provider))
	pids := map[int]bool{r.supervisor.Process.Pid: true}
	for _, name := range sixProcesses {
		pids[pidOf(t, r.dir, name)] = true
		r.kill(name)
	}
	if len(pids) != 7 {
		t.Errorf("the supervisor and the six processes have the ids %v", pids)
	}
	r.connect(1, hlp.Provider).offer(7, 1, "198.18.7.0/24")
	r.awaitVia(eth(1), "198.18.7.1")
}

func TestARouterThatCannotStartSaysWhyAndExits(t *testing.T) {
	t.Parallel()
	r := newRig(t, 0)
	squatter := r.listenIn(r.inside)
	r.write(ourRouter)
	if r.spawn("run").Wait() == nil {
		t.Error("hlpr run succeeded")
	}
	check(t, contains(r.log(), "cannot listen for neighbors", "address already in use", "session could not start"))

	squatter.Close()
	r.start(ourRouter)
	for args, message := range map[[2]string]string{
		{"run", "--"}: "a router is running in", {"proc", "finder"}: "a finder is running in", {"proc", "rib"}: "rib is running already",
	} {
		if r.spawn(slices.DeleteFunc(args[:], func(s string) bool { return s == "--" })...).Wait() == nil {
			t.Errorf("a second %v succeeded", args)
		}
		check(t, contains(r.log(), message))
	}
}
