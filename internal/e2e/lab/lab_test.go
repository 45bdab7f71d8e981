package lab_test

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hlpr/internal/e2e/rig"
	"hlpr/internal/system/selfexec"
	"hlpr/internal/testenv"
	"hlpr/lab"
)

// awaitNoTrace waits until a directory is empty, and no process has it among its arguments.
func awaitNoTrace(t *testing.T, dir string) {
	t.Helper()
	eventually(t, func() error {
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			return fmt.Errorf("%v is left in %s", left, dir)
		}
		return rig.NoProcessOf(dir)
	})
}

func TestTheDemoRunsWithNoOutsideProgramAndLeavesNothing(t *testing.T) {
	rig.NeedNamespaces(t)
	tmp := t.TempDir()
	demo := selfexec.Command("lab", "demo")
	demo.Env = []string{"TMPDIR=" + tmp, "GORACE=atexit_sleep_ms=0"}
	check(t, rig.Contains(rig.RunCommand(demo).Succeeds(t),
		"8 routers, 48 processes, 8 sessions", "A C 2 CUSTOMER_LSA", "B A 3 PEER_FPV", "G B 4 PROVIDER_FPV",
		"B, G, H heard nothing", "A D 3 CUSTOMER_LSA", "20 of 20 packets came back, over 6 links", "session SIGKILL"))
	awaitNoTrace(t, tmp)
	if interfaces, err := net.Interfaces(); err != nil || len(interfaces) != 1 {
		t.Errorf("the network around the lab has the interfaces %v (%v), want only loopback", interfaces, err)
	}
}

func TestTheDemoNeedsNoRoot(t *testing.T) {
	testenv.Long(t)
	rig.NeedNamespaces(t)
	const nobody = 65534
	if mapping, _ := os.ReadFile("/proc/self/uid_map"); len(strings.Fields(string(mapping))) != 3 || !strings.HasSuffix(strings.TrimSpace(string(mapping)), " 4294967295") {
		t.Log("all the tests are running without root")
		return
	}
	tmp, err := os.MkdirTemp("", "hlpr-nobody-")
	check(t, err)
	defer func() { check(t, os.RemoveAll(tmp)) }()
	program, err := os.ReadFile("/proc/self/exe")
	check(t, err)
	check(t, errors.Join(os.WriteFile(filepath.Join(tmp, "hlpr"), program, 0o755), os.Chown(tmp, nobody, nobody)))
	unprivileged := func(args ...string) rig.Result {
		cmd := exec.Command(filepath.Join(tmp, "hlpr"), args...)
		cmd.Dir, cmd.Env = tmp, []string{"TMPDIR=" + tmp, "GORACE=atexit_sleep_ms=0"}
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		return rig.RunCommand(cmd)
	}
	demo := unprivileged("lab", "demo")
	if strings.Contains(demo.Stderr, lab.ErrNoNamespaces.Error()) {
		testenv.Skip(t, "this test needs unprivileged user namespaces: %s", demo.Stderr)
	}
	check(t, rig.Contains(demo.Succeeds(t), "over 6 links"))
}

func TestALabIsWorkedFromSeparateCommands(t *testing.T) {
	rig.NeedNamespaces(t)
	dir := t.TempDir()
	run := func(name string, args ...string) rig.Result {
		return rig.Hlpr(append([]string{"lab", name, "--dir", dir}, args...)...)
	}
	file := testenv.Root("configs/labs/parallel-links.toml")
	t.Cleanup(func() { run("down") })
	check(t, rig.Contains(run("up", file).Succeeds(t), "A AS64496 198.18.1.1 2001:db8:1::1 3/3 3", "A-B peering 1 up"))
	run("up", file).Fails(t, "a lab is running in")

	check(t, rig.Contains(run("exec", "A", "hlpr", "show", "neighbors").Succeeds(t), "customer established"))
	check(t, rig.Contains(run("exec", "A", "--", "sh", "-c", "hlpr check; cat /proc/net/dev").Succeeds(t), "is valid", "to-B"))
	if status := run("exec", "A", "sh", "-c", "exit 3").Status; status != 3 {
		t.Errorf("exit status %d, want the command's 3", status)
	}
	run("exec", "Z", "true").Fails(t, `no AS "Z"`)
	run("fail", "C", "D").Fails(t, "no link joins C and D")

	run("fail", "A", "B").Succeeds(t)
	eventually(t, func() error { return rig.Contains(run("status").Stdout, "A-B peering 1 down", "::1 1/3 1") })
	run("ping", "C", "D").Fails(t, "packets were lost")
	run("restore", "A-B", "--link", "2").Succeeds(t)
	eventually(t, func() error {
		return rig.Contains(run("ping", "C", "D").Stdout, "4::1): 5 of 5 packets came back, over 3 links")
	})

	run("down").Succeeds(t)
	awaitNoTrace(t, dir)
}

func TestAnInterruptedLabCleansUp(t *testing.T) {
	rig.NeedNamespaces(t)
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		dir := t.TempDir()
		up := selfexec.Command("lab", "up", "--foreground", "--dir", dir, testenv.Root("configs/labs/provider-cycle.toml"))
		out, err := up.StdoutPipe()
		check(t, err)
		rig.StartCommand(t, up)
		for lines := bufio.NewScanner(out); lines.Scan() && !strings.Contains(lines.Text(), "Ctrl-C"); {
			continue
		}
		if rig.NoProcessOf(filepath.Join(dir, "AS1")) == nil {
			t.Fatal("the lab is not running")
		}
		check(t, up.Process.Signal(signal))
		_ = up.Wait()
		awaitNoTrace(t, dir)
	}
}

func TestALabLeavesOtherFilesAlone(t *testing.T) {
	file := testFile(t, "notes", "mine")
	rig.Hlpr("lab", "up", "--dir", filepath.Dir(file)).Fails(t, "holds other files")
	rig.Hlpr("lab", "down", "--dir", filepath.Dir(file)).Fails(t, "no lab is running")
	_, err := os.Stat(file)
	check(t, err)
}
