package rig

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"testing"
)

// Result is what a command printed, and how it ended.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// StartCommand keeps the test on its thread. A child dies with that thread, which a namespace might otherwise take and end.
func StartCommand(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	runtime.LockOSThread()
	t.Cleanup(runtime.UnlockOSThread)
	check(t, cmd.Start())
}

// RunCommand runs a command to its end.
func RunCommand(cmd *exec.Cmd) Result {
	runtime.LockOSThread() // as in startCommand
	defer runtime.UnlockOSThread()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		return Result{Stderr: err.Error(), Status: -1}
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Hlpr runs a command of today's hlpr.
func Hlpr(args ...string) Result { return Today.Run(args...) }

// Succeeds returns the output of a command that must succeed.
func (r Result) Succeeds(t testing.TB) string {
	t.Helper()
	if r.Status != 0 {
		t.Fatalf("exit status %d\n%s%s", r.Status, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// Fails requires a failure with the message on standard error.
func (r Result) Fails(t testing.TB, message string) {
	t.Helper()
	if r.Status == 0 || !strings.Contains(r.Stderr, message) {
		t.Fatalf("exit status %d with %q on standard error, want a failure with %q", r.Status, r.Stderr, message)
	}
}

// Decode reads the JSON that a command prints.
func Decode[T any](r Result) (v T, err error) {
	if r.Status != 0 {
		return v, fmt.Errorf("exit status %d: %s", r.Status, r.Stderr)
	}
	err = json.Unmarshal([]byte(r.Stdout), &v)
	return v, err
}

// Contains finds each part in the text, taking any run of white space as one space.
func Contains(text string, parts ...string) error {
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
