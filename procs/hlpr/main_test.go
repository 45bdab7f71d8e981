package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"hlpr/internal/namespace"
	"hlpr/internal/selfexec"
	"hlpr/internal/testenv"
)

// The tests here work through the real processes, bus and kernel. The test binary doubles as hlpr,
// so under -race every process is checked. It first moves itself off the machine's network.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) == "hlpr" {
		main()
	}
	if os.Getenv(isolatedVariable) == "" {
		for _, attributes := range namespace.Isolations() {
			inner := exec.Command("/proc/self/exe", os.Args[1:]...)
			inner.Env = append(os.Environ(), isolatedVariable+"=1", "GORACE=atexit_sleep_ms=0")
			inner.Stdout, inner.Stderr, inner.SysProcAttr = os.Stdout, os.Stderr, attributes
			attributes.Pdeathsig = syscall.SIGKILL
			if _ = inner.Run(); inner.ProcessState != nil {
				os.Exit(inner.ProcessState.ExitCode())
			}
		}
	}
	os.Exit(m.Run())
}

const isolatedVariable = "HLPR_TEST_ISOLATED"

var (
	check      = testenv.Check
	eventually = testenv.Eventually
	testFile   = testenv.File
)

func needNamespaces(t testing.TB) {
	t.Helper()
	err := errors.New("no user namespace")
	if os.Getenv(isolatedVariable) != "" {
		var n *namespace.Namespace
		if n, err = namespace.New(); err == nil {
			n.Close()
			return
		}
	}
	testenv.Skip(t, "this test needs root or unprivileged user namespaces: %v", err)
}

type result struct {
	stdout, stderr string
	status         int
}

// startCommand keeps the test on its thread. A child dies with that thread, which a namespace might otherwise take and end.
func startCommand(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	runtime.LockOSThread()
	t.Cleanup(runtime.UnlockOSThread)
	check(t, cmd.Start())
}

func runCommand(cmd *exec.Cmd) result {
	runtime.LockOSThread() // as in startCommand
	defer runtime.UnlockOSThread()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		return result{stderr: err.Error(), status: -1}
	}
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func hlpr(args ...string) result { return runCommand(selfexec.Command(args...)) }

// succeeds returns the output of a command that must succeed.
func (r result) succeeds(t testing.TB) string {
	t.Helper()
	if r.status != 0 {
		t.Fatalf("exit status %d\n%s%s", r.status, r.stdout, r.stderr)
	}
	return r.stdout
}

func (r result) fails(t testing.TB, message string) {
	t.Helper()
	if r.status == 0 || !strings.Contains(r.stderr, message) {
		t.Fatalf("exit status %d with %q on standard error, want a failure with %q", r.status, r.stderr, message)
	}
}

// decode reads the JSON that a command prints.
func decode[T any](r result) (v T, err error) {
	if r.status != 0 {
		return v, fmt.Errorf("exit status %d: %s", r.status, r.stderr)
	}
	err = json.Unmarshal([]byte(r.stdout), &v)
	return v, err
}

// contains finds each part in the text, taking any run of white space as one space.
func contains(text string, parts ...string) error {
	for _, part := range parts {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), part) {
			return fmt.Errorf("%q is missing from:\n%s", part, text)
		}
	}
	return nil
}

// checkLog fails a test whose router has crashed or raced, and shows the log of any test that failed.
func checkLog(t testing.TB, name, log string) {
	t.Helper()
	if strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic:") || strings.Contains(log, "fatal error:") {
		t.Errorf("router %s crashed or raced", name)
	}
	if strings.Contains(log, "rows that make no sense") {
		t.Errorf("the processes of router %s do not understand each other", name)
	}
	if t.Failed() {
		t.Logf("the log of router %s:\n%s", name, log[max(0, len(log)-6000):])
	}
}
