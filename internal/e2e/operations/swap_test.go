package operations_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/system/selfexec"
	"hlpr/internal/testenv"
	"hlpr/lab/topology"
)

func TestTheExampleDecisionProcessIsSwappedInAndOutUnderTraffic(t *testing.T) {
	testenv.Long(t)
	rig.NeedNamespaces(t)
	example := filepath.Join(t.TempDir(), "example-decision")
	build := exec.Command("go", "build", "-o", example, "hlpr/procs/example-decision")
	rig.RunCommand(build).Succeeds(t)
	imports := rig.RunCommand(exec.Command("go", "list", "-f", "{{.Imports}}", "hlpr/procs/example-decision")).Succeeds(t)
	if strings.Contains(imports, "internal") {
		t.Errorf("the example imports %s", imports)
	}

	g, err := topology.Parse("diamond", `link = [{provider="P",customer="S"}, {provider="Q",customer="S"}, {provider="P",customer="D"}, {provider="Q",customer="D"}]`)
	check(t, err)
	n := rig.StartNetwork(t, g)
	n.AwaitSettled()
	s, flaps := n.Node("S"), n.Flaps()
	defer n.Flow(s, n.Node("D"), time.Millisecond)()
	dir := string(n.RouterDir(s))
	config, err := os.ReadFile(filepath.Join(dir, "hlpr.toml"))
	check(t, err)
	for _, step := range [][2]string{{fmt.Sprintf("[process.decision]\ncommand = [%q]\n", example), "to-Q"}, {"", "to-P"}} {
		check(t, os.WriteFile(filepath.Join(dir, "hlpr.toml"), []byte(string(config)+step[0]), 0o600))
		rig.Hlpr("reload", "--dir", dir).Succeeds(t)
		eventually(t, func() error { return rig.Contains(rig.Hlpr("why", "198.18.4.1", "--dir", dir).Stdout, "on "+step[1]) })
	}
	if n.Flaps() != flaps {
		t.Error("a session flapped")
	}
}

func TestADryRunNeedsNoPrivilegeAndWritesNothing(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + "[process.fea]\nmanual = true\n" + rig.NeighborOn(1, hlp.Provider)
	r := rig.StartRouter(t, 1, config)
	powerless := func() *exec.Cmd { // in a user namespace of its own, it has no say over the network
		cmd := selfexec.Command("proc", "fea", "--config", r.ConfigFile, "--dir", string(r.Dir))
		cmd.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		return cmd
	}
	var refused rig.Result
	check(t, r.Inside.Do(func() error {
		refused = rig.RunCommand(powerless())
		return nil
	}))
	refused.Fails(t, "needs CAP_NET_ADMIN")

	r.Reload(config + "[fib]\ndry_run = true\n")
	fea := powerless()
	check(t, r.Inside.Do(fea.Start))
	t.Cleanup(func() {
		r.Stop(syscall.SIGTERM)
		_, _ = fea.Process.Kill(), fea.Wait()
	})
	r.Connect(1, hlp.Provider).Offer(7, 1, "198.18.7.0/24")
	r.AwaitShown("fib", "198.18.7.0/24 hlp forward 198.19.1.2 eth1 - 179000000 installed")
	check(t, rig.Contains(r.Hlpr("status").Succeeds(t), "this is a dry run"))
	if got := r.Via("198.18.7.1"); got != rig.NoRoute {
		t.Errorf("the kernel has a route through %s", got)
	}
}

func TestWithAnExternalBusAProcessRunsOnAnotherHost(t *testing.T) {
	t.Parallel()
	r := rig.NewRouter(t, 2)
	bus := r.ExternalBus()
	r.Start(rig.OurRouter + bus + "[process.decision]\nmanual = true\n" + rig.NeighborOn(1, hlp.Provider))

	// The other host has a directory of its own, and a file that says little more than where the bus is.
	elsewhere := t.TempDir()
	remote := selfexec.Command("proc", "decision", "--config", testFile(t, "remote.toml", rig.OurRouter+bus), "--dir", elsewhere)
	check(t, r.Outside.Do(remote.Start))
	defer func() { _, _ = remote.Process.Kill(), remote.Wait() }()
	provider := r.Connect(1, hlp.Provider)
	provider.Offer(7, 1, "198.18.7.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")

	there := func(args ...string) (out rig.Result) {
		check(t, r.Outside.Do(func() error {
			out = rig.Hlpr(append(args, "--dir", elsewhere)...)
			return nil
		}))
		return out
	}
	check(t, rig.Contains(there("restart", "finder").Succeeds(t), "finder is now process"))
	eventually(t, func() error { return rig.Contains(there("status").Stdout, "is healthy", "1 of 1 established") })
	provider.Offer(8, 1, "198.18.8.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.8.1")
}
