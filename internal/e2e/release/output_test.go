package release

import (
	"errors"
	"fmt"
	"go/types"
	"io"
	"net/http"
	"net/netip"
	"os/exec"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"hlpr/internal/e2e/rig"
)

// volatile lists the keys whose values differ between two runs of one release, and the interfaces, whose minor versions rise.
var volatile = []string{
	"since", "started", "pid", "incarnation", "flaps", "sent", "received", "revision", "rows", "updated", "sequence", "unix_seconds",
	"rtt_ms", "extra_delay_ms", "rounds", "loss_percent", "gzip", "interfaces", "group",
}

var (
	jsonCommands = []string{
		"show neighbors", "show routes", "show bgp", "show group", "show links", "show prefixes", "show fib", "show probes", "show rejected",
		"show rejections", "show rpki", "show procs", "status", "why 198.18.3.1", "why 198.18.4.1", "why 198.18.5.1", "why 2001:db8:6::1",
	}
	jsonPages = []string{"/api/status", "/api/neighbors", "/api/why?q=198.18.3.1", "/api/hierarchy", "/health"}
	htmlPages = []string{"/", "/neighbors", "/events", "/why?q=198.18.3.1", "/hierarchy", "/assets/style.css"}
)

// A released router is read in each way that a program can. Today's then takes its place, and must say at least as much.
func TestWhatAReleaseShowsIsStillThere(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		released, client := r.hlpr(t), r.busClient(t)
		s := startSite(t, released, "")
		s.causeRejection()
		s.causeEvents()
		eventually(t, func() error { return rig.Contains(s.ask(released, "show probes --json").Stdout, `"evidence": "full"`) })
		readings := []struct {
			what    string
			was, is func() any
		}{
			{"today's commands", func() any { return s.readCommands(released) }, func() any { return s.readCommands(rig.Today) }},
			{"released commands", func() any { return s.readCommands(released) }, func() any { return s.readCommands(released) }},
			{"web", s.readWeb, s.readWeb},
			{"bus", func() any { return s.readBus(client) }, func() any { return s.readBus(client) }},
		}
		var before []any
		for _, reading := range readings {
			before = append(before, reading.was())
		}

		s.install(rig.Today)
		s.replaceSupervisor()
		s.causeEvents()
		eventually(t, func() (err error) {
			for i, reading := range readings {
				err = errors.Join(err, kept(reading.what, before[i], reading.is()))
			}
			return err
		})
	})
}

// causeRejection has P announce a prefix that the RPKI forbids.
func (s *site) causeRejection() {
	s.Graph.ASes[s.Node("P")].Prefixes = []netip.Prefix{netip.MustParsePrefix("198.18.200.0/24")}
	s.Reload("P")
	eventually(s, func() error { return rig.Contains(s.ask(rig.Today, "show rejected").Stdout, "198.18.200.0/24") })
}

// causeEvents has a link fail and return.
func (s *site) causeEvents() {
	s.SwitchLinks(false, "Edge-K")
	s.awaitKernel(rig.Hub, "198.18.6.0/24", "to-Edge", false)
	s.SwitchLinks(true, "Edge-K")
	s.AwaitPackets("K", "P", 3)
	s.AwaitSettled()
}

func (s *site) readCommands(asker rig.Program) any {
	s.Helper()
	all := map[string]any{
		"events": shape(decodeJSON(s, s.ask(asker, "events --json").Succeeds(s))),
		"call":   decodeJSON(s, s.ask(asker, "call").Succeeds(s)),
	}
	for _, command := range jsonCommands {
		all[command] = blur(decodeJSON(s, s.ask(asker, command+" --json").Succeeds(s)), volatile...)
		if strings.HasPrefix(command, "show") {
			heading, _, _ := strings.Cut(s.ask(asker, command+" --csv").Succeeds(s), "\n")
			columns := map[string]any{}
			for i, name := range strings.Split(heading, ",") {
				columns[name] = i
			}
			all[command+" --csv"] = columns
		}
	}
	return all
}

func (s *site) readWeb() any {
	s.Helper()
	client := rig.HTTPClientBeside(s, rig.PIDOf(s, s.dir, "web"))
	get := func(path string) string {
		answer, err := client.Get(rig.WebURL + path)
		check(s, err)
		defer answer.Body.Close()
		body, err := io.ReadAll(answer.Body)
		if err != nil || answer.StatusCode != http.StatusOK {
			s.Fatalf("%s: %s (%v): %s", path, answer.Status, err, body)
		}
		return string(body)
	}
	for _, path := range htmlPages {
		get(path)
	}
	series := map[string]any{}
	for line := range strings.Lines(get("/metrics")) {
		if strings.HasPrefix(line, "# TYPE") {
			series[strings.TrimSpace(line)] = true
		} else if !strings.HasPrefix(line, "#") {
			series[line[:strings.LastIndex(line, " ")]] = true
		}
	}
	all := map[string]any{"/metrics": series, "/api/events": shape(decodeJSON(s, get("/api/events")))}
	for _, path := range jsonPages {
		all[path] = blur(decodeJSON(s, get(path)), volatile...)
	}
	return all
}

// busClient returns a program, compiled with a release, that reads each table and calls each method that the release exports.
func (r Release) busClient(t *testing.T) string {
	var uses []string
	api := loadAPI(t, r.Source(t)).Scope()
	for _, qualified := range api.Names() {
		name, public := strings.CutPrefix(qualified, "Hlpr/ipc.")
		variable, isVariable := api.Lookup(qualified).(*types.Var)
		if !public || !isVariable {
			continue
		}
		if named, ok := types.Unalias(variable.Type()).(*types.Named); ok {
			if use := map[string]string{".Spec": "follow", ".Method": "call"}[path.Ext(named.Obj().Name())]; use != "" {
				uses = append(uses, fmt.Sprintf("%s(c, %q, ipc.%[2]s)", use, name))
			}
		}
	}
	if !slices.Contains(uses, `follow(c, "Routes", ipc.Routes)`) || !slices.Contains(uses, `call(c, "Neighbors", ipc.Neighbors)`) {
		t.Fatalf("the release's tables and methods were not found: %q", uses)
	}
	return r.BuildAgainst(t, strings.Replace(readFile(t, "testdata/busclient.go"), "// each table and method", strings.Join(uses, "\n"), 1))
}

func (s *site) readBus(client string) any {
	s.Helper()
	all, err := rig.Decode[map[string]any](rig.RunCommand(exec.Command(client, string(s.dir))))
	check(s, err)
	all["KernelGroups"] = blur(all["KernelGroups"], "key") // like a route's group, it is whatever number was free
	return blur(all, volatile...)
}

func TestEachReleasedCommandAndFlagIsStillThere(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		was := readHelp(t, r.hlpr(t))
		if len(missing("", map[string]any{"lab": map[string]any{"up": map[string]any{"--dir": true}}}, was)) > 0 {
			t.Fatalf("the release's help was misread: %v", was)
		}
		check(t, kept("hlpr", was, readHelp(t, rig.Today)))
	})
}

var (
	subcommandsInHelp = regexp.MustCompile(`(?s)Available Commands:\n(.*?)\n\n`)
	flagInHelp        = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)`)
)

// readHelp returns a command's flags, and the same of each subcommand.
func readHelp(t *testing.T, program rig.Program, command ...string) map[string]any {
	help, found := program.Run(slices.Concat(command, []string{"--help"})...).Succeeds(t), map[string]any{}
	for _, flag := range flagInHelp.FindAllStringSubmatch(help, -1) {
		found[flag[1]], found[flag[2]] = true, true
	}
	if list := subcommandsInHelp.FindStringSubmatch(help); list != nil {
		for line := range strings.Lines(list[1]) {
			name := strings.Fields(line)[0]
			found[name] = readHelp(t, program, slices.Concat(command, []string{name})...)
		}
	}
	return found
}
