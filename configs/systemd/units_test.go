package systemd_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"hlpr/internal/testenv"
)

// processes is in the order in which an upgrade restarts them.
var processes = []string{"finder", "session", "lib", "decision", "rib", "fea"}

func unit(process string) string { return "hlpr-" + process + ".service" }

// units returns the names of all the service files.
func units(t *testing.T) []string {
	t.Helper()
	names, err := filepath.Glob("*.service")
	if err != nil || len(names) <= len(processes) {
		t.Fatalf("the units are only %v (%v)", names, err)
	}
	return names
}

func TestEveryUnitIsConfined(t *testing.T) {
	need(t, "systemd-analyze")
	for _, name := range units(t) {
		out := run(t, "systemd-analyze", "security", "--offline=true", "--threshold=25", testenv.Root("configs/systemd/"+name))
		t.Log(out[strings.LastIndex(out, "\n")+1:])
	}
}

const (
	staticPrefix  = "198.51.100.0/24"
	addedPrefix   = "203.0.113.0/24"
	ourPrefix     = "198.18.10.0/24"
	learnedPrefix = "198.18.20.0/24"

	// The low port, the zone and nexthop_compat each need an opening in a sandbox.
	configuration = `
[router]
asn = 64500
id = "192.0.2.1"
prefixes = ["` + ourPrefix + `"]

[hlp]
port = 179

[fib]
nexthop_compat = false

[[neighbor]]
address = "fe80::2%near"
asn = 64501
relation = "peer"

[[static]]
prefix = "` + staticPrefix + `"
via = "192.0.2.2"
`
	neighborConfiguration = `
[router]
asn = 64501
id = "192.0.2.2"
prefixes = ["` + learnedPrefix + `"]

[hlp]
port = 179

[[neighbor]]
address = "fe80::1%far"
asn = 64500
relation = "peer"
passive = true
`
	addition = "[[static]]\nprefix = \"" + addedPrefix + "\"\nvia = \"192.0.2.2\"\n"
)

// A router is a machine with hlpr installed and running. Its neighbor runs in the machine's network namespace "far".
type router struct {
	*machine
	install []string // the command that installed it
}

func startRouter(t *testing.T, install ...string) router {
	t.Helper()
	r := router{boot(t), install}
	r.run(t, "sh", "-ec", `
		rm -f /usr/sbin/policy-rc.d # with which container images forbid packages to restart anything
		ip netns add far
		ip link add near type veth peer name far netns far
		ip link set near addrgenmode none up
		ip address add 192.0.2.1/24 dev near
		ip address add fe80::1/64 dev near nodad
		ip -n far link set lo up
		ip -n far link set far addrgenmode none up
		ip -n far address add 192.0.2.2/24 dev far
		ip -n far address add fe80::2/64 dev far nodad`)
	r.run(t, install...)
	if state := r.property(t, "hlpr.target", "ActiveState"); state != "inactive" {
		t.Fatalf("with only the example configuration, the target is %s", state)
	}
	write(t, filepath.Join(r.root, "etc/neighbor.toml"), neighborConfiguration)
	r.run(t, "systemd-run", "--unit=neighbor", "--property=NetworkNamespacePath=/run/netns/far",
		"hlpr", "run", "--config=/etc/neighbor.toml", "--dir=/run/neighbor")
	r.configure(t, configuration)
	r.run(t, "systemctl", "enable", "--now", "hlpr.target")
	r.awaitRunning(t)
	return r
}

func (r router) configure(t *testing.T, content string) {
	t.Helper()
	write(t, filepath.Join(r.root, "etc/hlpr/hlpr.toml"), content)
}

func (r router) routes(t *testing.T) string {
	t.Helper()
	return r.run(t, "ip", "route", "show", "proto", "179")
}

func (r router) awaitRoute(t *testing.T, prefix string) {
	t.Helper()
	eventually(t, func() error {
		if routes := r.routes(t); !strings.Contains(routes, prefix) {
			return fmt.Errorf("%s is not among the routes %q", prefix, routes)
		}
		return nil
	})
}

// each returns a property of every process's unit.
func (r router) each(t *testing.T, property string) []string {
	t.Helper()
	args := []string{"systemctl", "show", "--value", "--property=" + property}
	for _, name := range processes {
		args = append(args, unit(name))
	}
	return strings.Fields(r.run(t, args...))
}

func (r router) awaitRunning(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		states := append(r.each(t, "ActiveState"), r.property(t, "hlpr.service", "ActiveState"))
		if !slices.Equal(slices.Compact(slices.Clone(states)), []string{"active"}) {
			return fmt.Errorf("the units are %v", states)
		}
		return nil
	})
	r.awaitRoute(t, staticPrefix)
	r.awaitRoute(t, learnedPrefix)
	r.awaitNeighborsRoute(t, true)
	eventually(t, func() error {
		out, err := r.try("hlpr", "show", "neighbors")
		if err == nil && !strings.Contains(out, "established") {
			err = fmt.Errorf("the session is not up:\n%s", out)
		}
		return err
	})
}

func (r router) awaitNeighborsRoute(t *testing.T, wanted bool) {
	t.Helper()
	eventually(t, func() error {
		if route := r.run(t, "ip", "-n", "far", "route", "show", ourPrefix); (route != "") != wanted {
			return fmt.Errorf("the neighbor's route to us is %q", route)
		}
		return nil
	})
}

// replaces checks that an action replaces exactly the named processes, and that the kernel's routes are left alone.
func (r router) replaces(t *testing.T, names []string, action func()) {
	t.Helper()
	before, changes := r.each(t, "MainPID"), r.watchRoutes(t)
	action()
	for _, name := range names {
		eventually(t, func() error {
			if id := r.property(t, unit(name), "MainPID"); id == "0" || id == before[slices.Index(processes, name)] {
				return fmt.Errorf("%s has not been replaced", name)
			}
			return nil
		})
	}
	r.awaitRunning(t)
	for i, id := range r.each(t, "MainPID") {
		if id != before[i] && !slices.Contains(names, processes[i]) {
			t.Errorf("%s was restarted too", processes[i])
		}
	}
	if seen := changes(); strings.Contains(seen, staticPrefix) || strings.Contains(seen, learnedPrefix) {
		t.Errorf("a route was disturbed:\n%s", seen)
	}
}

// watchRoutes records the kernel's changes of route, until the function that it returns is called.
func (r router) watchRoutes(t *testing.T) func() string {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "routes"))
	check(t, err)
	defer log.Close()
	monitor := exec.Command("nsenter", "--net", "--target="+strconv.Itoa(r.init), "ip", "-4", "monitor", "route")
	monitor.Stdout = log
	check(t, monitor.Start())
	t.Cleanup(func() {
		_ = monitor.Process.Kill()
		_ = monitor.Wait()
	})
	// Once the monitor has shown a route of the test's own, it is listening and has shown all before it.
	catchUp := func(marker string) {
		eventually(t, func() error {
			r.run(t, "sh", "-ec", "ip route add blackhole $0; ip route delete blackhole $0", marker)
			if !strings.Contains(read(t, log.Name()), marker) {
				return fmt.Errorf("ip monitor has not shown %s", marker)
			}
			return nil
		})
	}
	catchUp("198.18.1.0/24")
	return func() string {
		catchUp("198.18.2.0/24")
		return read(t, log.Name())
	}
}

func TestTheDebianPackageUnderSystemd(t *testing.T) {
	deb := built(t, ".deb")
	t.Parallel()
	r := startRouter(t, "dpkg", "--install", "/dist/"+filepath.Base(deb))
	steps(t,
		step{"systemd finds no fault in the units", r.verifies},
		step{"each process has only its own privilege", r.hasLeastPrivilege},
		step{"a restart touches one unit", r.survivesRestarts},
		step{"a kill touches one unit", r.survivesKills},
		step{"a reload applies a change", r.reloads},
		step{"the probe works with only its own privilege", r.probes},
		step{"rpki works without privilege", r.readsVRPs},
		step{"an upgrade restarts the processes in turn", r.upgrades},
		step{"stopping withdraws the routes", r.withdraws},
		step{"removal withdraws the routes", r.isRemoved})
}

func TestTheTarballUnderSystemd(t *testing.T) {
	tarball := built(t, ".tar.gz")
	t.Parallel()
	r := startRouter(t, "sh", "-ec", `cd /tmp; tar -xzf "$0"; ./hlpr_*/install`, "/dist/"+filepath.Base(tarball))
	steps(t,
		step{"the watchdog replaces a stopped process", r.survivesAHang},
		step{"an upgrade restarts the processes in turn", r.upgrades},
		step{"a group can be given read-only access", r.admitsViewers},
		step{"another program takes a process's place", r.swaps},
		step{"an upgrade with a faulty configuration restarts nothing", r.refusesToUpgrade})
}

type step struct {
	name string
	run  func(*testing.T)
}

// steps runs subtests that share a router, until one fails.
func steps(t *testing.T, all ...step) {
	for _, s := range all {
		if !t.Run(s.name, s.run) {
			return
		}
	}
}

func (r router) verifies(t *testing.T) {
	if out := r.run(t, append([]string{"systemd-analyze", "verify", "--man=no", "hlpr.target"}, units(t)...)...); out != "" {
		t.Error(out)
	}
	for _, name := range []string{"probe", "rpki", "web"} {
		if state := r.property(t, unit(name), "ActiveState"); state != "inactive" {
			t.Errorf("%s is %s, though nobody enabled it", name, state)
		}
	}
}

// probes leaves the unit enabled, so that the later steps upgrade, stop and purge it too.
func (r router) probes(t *testing.T) {
	const netRaw = 1 << 13
	r.run(t, "systemctl", "enable", "--now", unit("probe"))
	mustContain(t, r.run(t, "cat", "/proc/"+r.property(t, unit("probe"), "MainPID")+"/status"),
		fmt.Sprintf("CapEff:\t%016x", netRaw), fmt.Sprintf("CapBnd:\t%016x", netRaw))
	if out := r.run(t, "hlpr", "show", "probes", "--json"); out != "[]" {
		t.Errorf("without a [probe] table, it measures %s", out)
	}
	r.configure(t, configuration+"[probe]\ntargets = '192.0.2.2'\nthrough = 'peers'\ninterval = '50ms'\nwindow = 3\n")
	r.run(t, "systemctl", "reload", "hlpr.service")
	eventually(t, func() error {
		if out := r.run(t, "hlpr", "show", "probes", "--json"); !strings.Contains(out, `"evidence": "full"`) {
			return fmt.Errorf("no echo comes back: %s", out)
		}
		return nil
	})
}

// readsVRPs leaves the unit enabled, as probes does.
func (r router) readsVRPs(t *testing.T) {
	r.run(t, "sh", "-ec", `printf 'ASN,IP Prefix,Max Length\nAS64511,203.0.113.0/24,24\n' >/etc/vrps.csv; chmod 644 /etc/vrps.csv`)
	r.run(t, "systemctl", "enable", "--now", unit("rpki"))
	mustContain(t, r.run(t, "cat", "/proc/"+r.property(t, unit("rpki"), "MainPID")+"/status"), "CapBnd:\t0000000000000000")
	r.configure(t, configuration+"[rpki]\nfile = '/etc/vrps.csv'\n")
	r.run(t, "systemctl", "reload", "hlpr.service")
	eventually(t, func() error {
		if out := r.run(t, "hlpr", "show", "rpki", "--json"); !strings.Contains(out, `"vrps": 1,`) {
			return fmt.Errorf("the file is not read: %s", out)
		}
		return nil
	})
}

func (r router) hasLeastPrivilege(t *testing.T) {
	const netBindService, netAdmin = 1 << 10, 1 << 12
	user := r.run(t, "id", "-u", "hlpr")
	for i, id := range r.each(t, "MainPID") {
		granted := map[string]int{"session": netBindService, "fea": netAdmin}[processes[i]]
		mustContain(t, r.run(t, "cat", "/proc/"+id+"/status"), "Uid:\t"+user+"\t", "NoNewPrivs:\t1",
			fmt.Sprintf("CapEff:\t%016x", granted), fmt.Sprintf("CapBnd:\t%016x", granted))
	}
	mustContain(t, r.run(t, "ss", "-Hltn"), ":179 ")
	if mode := r.run(t, "cat", "/proc/sys/net/ipv4/nexthop_compat_mode"); mode != "0" {
		t.Errorf("nexthop_compat_mode is %s", mode)
	}
	if restarts := strings.Join(r.each(t, "NRestarts"), ""); strings.Trim(restarts, "0") != "" {
		t.Errorf("not every process started at its first try: %s", restarts)
	}
}

func (r router) survivesRestarts(t *testing.T) {
	for _, name := range processes {
		r.replaces(t, []string{name}, func() { r.run(t, "systemctl", "restart", unit(name)) })
	}
	r.replaces(t, []string{"rib"}, func() { r.run(t, "hlpr", "restart", "rib") })
}

func (r router) survivesKills(t *testing.T) {
	for _, name := range processes {
		r.replaces(t, []string{name}, func() { r.signal(t, name, "KILL") })
	}
}

func (r router) signal(t *testing.T, process, signal string) {
	t.Helper()
	r.run(t, "systemctl", "kill", "--kill-who=main", "--signal="+signal, unit(process))
}

// survivesAHang outlasts the watchdog's period, so it also shows that the healthy processes keep theirs fed.
func (r router) survivesAHang(t *testing.T) {
	r.replaces(t, []string{"rib"}, func() { r.signal(t, "rib", "STOP") })
	eventually(t, func() error {
		_, err := r.try("sh", "-c", "journalctl --unit=hlpr-rib.service | grep 'Watchdog timeout'")
		return err
	})
}

func (r router) reloads(t *testing.T) {
	r.replaces(t, nil, func() {
		r.configure(t, configuration+addition)
		r.run(t, "systemctl", "reload", "hlpr.service")
		r.awaitRoute(t, addedPrefix)

		r.configure(t, "nonsense")
		if _, err := r.try("systemctl", "reload", "hlpr.service"); err == nil {
			t.Error("a faulty configuration was reloaded")
		}

		for i, name := range []string{unit("rib"), "hlpr.target"} {
			prefix := fmt.Sprintf("198.19.%d.0/24", i)
			r.configure(t, configuration+strings.Replace(addition, addedPrefix, prefix, 1))
			r.run(t, "systemctl", "reload", name)
			r.awaitRoute(t, prefix)
		}
	})
}

func (r router) upgrades(t *testing.T) {
	probe := r.property(t, unit("probe"), "MainPID")
	r.replaces(t, processes, func() { r.run(t, r.install...) })
	if now := r.property(t, unit("probe"), "MainPID"); (now == probe) != (probe == "0") {
		t.Errorf("the probe was process %s and is %s; it should be restarted just if it ran", probe, now)
	}
	stopped, ready := r.each(t, "ActiveExitTimestampMonotonic"), r.each(t, "ActiveEnterTimestampMonotonic")
	for i := 1; i < len(processes); i++ {
		previous, _ := strconv.Atoi(ready[i-1])
		if next, _ := strconv.Atoi(stopped[i]); next <= previous {
			t.Errorf("%s was stopped before %s was ready", processes[i], processes[i-1])
		}
	}
}

func (r router) swaps(t *testing.T) {
	goInstall(t, testenv.Root("."), "./procs/example-decision", filepath.Join(r.root, "opt"))
	write(t, filepath.Join(r.root, "etc/systemd/system/hlpr-decision.service.d/override.conf"), "[Service]\nExecStart=\nExecStart=/opt/example-decision\n")
	r.run(t, "systemctl", "daemon-reload")
	r.replaces(t, []string{"decision"}, func() { r.run(t, "systemctl", "restart", unit("decision")) })
	mustContain(t, r.run(t, "readlink", "/proc/"+r.property(t, unit("decision"), "MainPID")+"/exe"), "/opt/example-decision")
}

func (r router) admitsViewers(t *testing.T) {
	for _, dir := range []string{"hlpr-.service.d", "hlpr.service.d"} {
		write(t, filepath.Join(r.root, "etc/systemd/system", dir, "viewers.conf"),
			"[Service]\nGroup=netops\nSupplementaryGroups=hlpr\nRuntimeDirectoryMode=2710\n")
	}
	r.run(t, "sh", "-ec", "echo netops:x:2000: >>/etc/group; systemctl daemon-reload; systemctl restart hlpr.target")
	r.awaitRunning(t)
	const member = "setpriv --reuid=2001 --regid=2001 --groups=2000 hlpr "
	mustContain(t, r.run(t, strings.Fields(member+"show neighbors")...), "established")
	out, _ := r.try(strings.Fields(member + "reload")...)
	mustContain(t, out, "you may not use the router")
}

func (r router) refusesToUpgrade(t *testing.T) {
	r.configure(t, "nonsense")
	r.replaces(t, nil, func() {
		if out, err := r.try(r.install...); err == nil || !strings.Contains(out, "the old processes keep running") {
			t.Errorf("the installer ended with %v, and said:\n%s", err, out)
		}
	})
}

func (r router) withdraws(t *testing.T) {
	for _, name := range []string{"hlpr.target", "hlpr.service"} {
		r.run(t, "systemctl", "stop", name)
		r.awaitWithdrawn(t)
		if result := r.property(t, "hlpr.service", "Result"); result != "success" {
			t.Errorf("the withdrawal ended in %s", result)
		}
		if out := r.run(t, "hlpr", "show", "neighbors", "--dir=/run/neighbor"); !strings.Contains(strings.ToLower(out), "shutdown") {
			t.Errorf("the neighbor was not told:\n%s", out)
		}
		r.run(t, "systemctl", "start", name)
		r.awaitRunning(t)
	}

	r.configure(t, configuration+addition)
	r.run(t, "systemctl", "restart", "hlpr.target")
	r.awaitRunning(t)
	r.awaitRoute(t, addedPrefix)
}

func (r router) awaitWithdrawn(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		if ids := r.each(t, "MainPID"); !slices.Equal(slices.Compact(slices.Clone(ids)), []string{"0"}) {
			return fmt.Errorf("the processes are %v", ids)
		}
		return nil
	})
	if routes := r.routes(t); routes != "" {
		t.Errorf("the kernel still has %s", routes)
	}
	r.awaitNeighborsRoute(t, false)
}

func (r router) isRemoved(t *testing.T) {
	r.run(t, "dpkg", "--purge", "hlpr")
	r.awaitWithdrawn(t)
	if left := r.run(t, "find", "/etc", "-name", "hlpr*"); left != "" {
		t.Errorf("the purge left %s", left)
	}
}
