package release

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"hlpr/bgp/wire"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/lab/topology"
)

func TestReleasedFilesMeanTheSame(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		reader := r.BuildAgainst(t, readFile(t, "testdata/filereader.go"))
		read := func(kind, path string) rig.Result { return rig.RunCommand(exec.Command(reader, kind, path)) }
		files := []string{"testdata/every-key.toml", filepath.Join(r.Source(t), "configs/hlpr.toml")}
		labs, _ := filepath.Glob(filepath.Join(r.Source(t), "configs/labs/*.toml"))
		if len(labs) == 0 {
			t.Fatal("the release has no labs")
		}
		for _, path := range labs {
			was, err := rig.Decode[struct {
				Graph   any
				Routers []string
			}](read("lab", path))
			check(t, err)
			g, _, err := topology.Load(path)
			check(t, err)
			check(t, kept(path, was.Graph, asJSON(t, g)))
			for _, text := range was.Routers {
				files = append(files, testFile(t, filepath.Base(path), text))
			}
		}
		for _, path := range files {
			config, err := configs.Load(path)
			check(t, err)
			check(t, kept(path, decodeJSON(t, read("config", path).Succeeds(t)), asJSON(t, config)))
		}
	})
}

func asJSON(t *testing.T, v any) any {
	text, err := json.Marshal(v)
	check(t, err)
	return decodeJSON(t, string(text))
}

func TestALabThatAReleaseStartedCanBeWorkedAndEnded(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		rig.NeedNamespaces(t)
		released, dir := r.hlpr(t), filepath.Join(t.TempDir(), "lab")
		run := func(p rig.Program, args ...string) rig.Result {
			return p.Run(slices.Concat([]string{"lab"}, args, []string{"--dir", dir})...)
		}
		defer run(released, "down")
		run(released, "up", testFile(t, "pair.toml", `link = [{provider = "A", customer = "B", protocol = "both"}]`)).Succeeds(t)
		status := func(p rig.Program) any {
			return blur(decodeJSON(t, run(p, "status", "--json").Succeeds(t)), "last_change", "received")
		}
		check(t, kept("lab status", status(released), status(rig.Today)))
		run(rig.Today, "ping", "A", "B").Succeeds(t)
		check(t, rig.Contains(run(rig.Today, "fail", "A", "B").Succeeds(t), "A-B is down"))
		run(rig.Today, "down").Succeeds(t)
		if exists(dir) {
			t.Error("the lab's directory is still there")
		}
	})
}

// No neighbor comes back and the validator's file is gone, so all that today's router knows is from the journals.
func TestAReleasesJournalsCarryARouterOver(t *testing.T) {
	Each(t, func(t *testing.T, release Release) {
		r, vrps := rig.NewRouter(t, 4), testFile(t, "vrps.json", validated)
		config := rig.OurRouter + fmt.Sprintf("[hlp]\nrestart_time = '1h'\n[bgp]\nrestart_time = '1h'\n[rpki]\nfile = %q\n", vrps) +
			rig.NeighborOn(1, hlp.Provider) + rig.BGPNeighborOn(2, hlp.Provider) + rig.NeighborOn(3, hlp.Customer) +
			rig.BGPNeighborOn(4, hlp.Peer, "max_prefixes = 1")
		r.Program = release.hlpr(t)
		r.Start(config)
		fillJournals(r)
		read := func() any {
			all := map[string]any{"neighbor 3 is disabled": r.Neighbor(3).Disabled}
			for _, table := range []string{"routes", "bgp", "prefixes", "fib"} {
				all[table] = blur(decodeJSON(t, r.Program.Run("show", table, "--json", "--dir", string(r.Dir)).Succeeds(t)), "stale")
			}
			return all
		}
		was := read()
		r.Stop(syscall.SIGKILL)
		eventually(t, func() error { return rig.NoProcessOf(string(r.Dir)) })
		check(t, os.Remove(vrps))

		written := r.WatchRoutes()
		r.Program = rig.Today
		r.Start(config + rig.StaticRoute)
		eventually(t, func() error { return kept("after the upgrade", was, read()) })
		r.AwaitShown("neighbors", "max_prefixes")
		check(t, rig.Contains(r.Hlpr("show", "rpki", "--json").Succeeds(t), `"vrps": 1`, `"aspas": 1`))
		if got := written(1); got != "198.18.9.0/24" {
			t.Errorf("the kernel's routes changed for %s", got)
		}
	})
}

func fillJournals(r *rig.Router) {
	r.RestartableProvider().Offer(7, 1, "198.18.7.0/24", "2001:db8:7::/48")
	transit := r.BGPSpeakerOn(2, hlp.Provider)
	transit.Open.Restart = wire.Restart{Offered: true, Time: time.Hour, Families: rig.IPv4And6, Forwarding: rig.IPv4And6}
	transit.Start().Announce("198.18.20.0/24", 8, 9)
	transit.Announce("2001:db8:20::/48", 8)
	transit.SendEnd(rig.IPv4And6)
	r.Hlpr("neighbor", "disable", "64503").Succeeds(r)
	peer := r.BGPSpeakerOn(4, hlp.Peer).Start()
	peer.Write(append(peer.Update("198.18.40.0/24", wire.Values{}), peer.Update("198.18.41.0/24", wire.Values{})...))
	r.AwaitShown("neighbors", "max_prefixes")
	r.AwaitVia(rig.Eth(1), rig.BothFamilies...)
	r.AwaitVia(rig.Eth(2), "198.18.20.1", "2001:db8:20::1")
	r.AwaitVia(rig.NoRoute, "198.18.40.1")
	eventually(r, func() error { return rig.Contains(r.Hlpr("show", "rpki", "--json").Stdout, `"vrps": 1`) })
}

// The release has made both keys and both certificates. It runs the provider, and today's hlpr its customer.
func TestAReleasesKeysStillSignAndVerify(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		released, dir := r.hlpr(t), t.TempDir()
		issue := func(args ...string) string {
			return testFile(t, "issued.pem", released.Run(append([]string{"key"}, args...)...).Succeeds(t))
		}
		providerKey, customerKey := filepath.Join(dir, "provider.pem"), filepath.Join(dir, "customer.pem")
		issue("create", providerKey, "--asn", "64496")
		anchor, request := issue("anchor", providerKey, "--asn", "64496"), issue("create", customerKey, "--asn", "64497")
		chain := issue("certify", request, "--asn", "64497", "--key", providerKey, "--certificate", anchor)
		for _, path := range []string{providerKey, request, anchor, chain} {
			show := func(p rig.Program) any { return decodeJSON(t, p.Run("key", "show", path, "--json").Succeeds(t)) }
			check(t, kept(path, show(released), show(rig.Today)))
		}

		g, err := topology.Parse("pair", `as = [{name = "Hub", managed = false}, {name = "C"}]`+"\n"+`link = [{provider = "Hub", customer = "C"}]`)
		check(t, err)
		s := rig.AroundHub(t, g)
		enforce := func(name, key, chain string) (config, dir string) {
			dir = string(s.RouterDir(s.Node(name)))
			config = filepath.Join(dir, "hlpr.toml")
			trust := fmt.Sprintf("[trust]\nmode = 'enforce'\nanchors_file = %q\nkey_file = %q\ncertificate_file = %q\n", anchor, key, chain)
			check(t, os.WriteFile(config, []byte(readFile(t, config)+trust), 0o600))
			return config, dir
		}
		s.AwaitSettled()
		enforce("C", customerKey, chain)
		s.Hlpr("C", "reload").Succeeds(t)
		config, hubDir := enforce(rig.Hub, providerKey, anchor)
		s.Spawn("hlpr", string(released), "run", "--config", config, "--dir", hubDir)
		s.AwaitPackets("C", rig.Hub, 1)
	})
}
