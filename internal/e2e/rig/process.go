package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hlpr/internal/procs/roster"
	"hlpr/internal/procs/show"
	"hlpr/ipc"
)

// PIDOf waits until a router's process is ready.
func PIDOf(t testing.TB, dir ipc.Dir, name string) (pid int) {
	t.Helper()
	eventually(t, func() error {
		procs, err := show.From(context.Background(), dir, show.Procs)
		for _, p := range procs {
			if p.Name == name && p.State == "ready" {
				pid = p.PID
				return nil
			}
		}
		return errors.Join(fmt.Errorf("%s is not ready: %+v", name, procs), err)
	})
	return pid
}

// Pause freezes a process until resume is called or the test ends.
func (r *Router) Pause(name string) (resume func()) {
	pid := PIDOf(r, r.Dir, name)
	process, err := os.FindProcess(pid)
	check(r, err)
	check(r, process.Signal(syscall.SIGSTOP))
	resume = func() { _ = process.Signal(syscall.SIGCONT) }
	r.Cleanup(resume)
	return resume
}

// Kill ends a process, and waits for its successor.
func (r *Router) Kill(name string) { KillProcess(r, r.Dir, name) }

// NoProcessOf returns an error while any process has the directory among its arguments.
func NoProcessOf(dir string) error {
	commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range commands {
		if args, _ := os.ReadFile(path); strings.Contains(string(args), dir) {
			return fmt.Errorf("still running: %q", args)
		}
	}
	return nil
}

// SixProcesses leaves out the optional one.
var SixProcesses = roster.Names()[:6]

// KillProcess kills one of a router's processes, and waits for its successor.
func KillProcess(t testing.TB, dir ipc.Dir, name string) {
	t.Helper()
	old := PIDOf(t, dir, name)
	check(t, syscall.Kill(old, syscall.SIGKILL))
	AwaitReplaced(t, dir, name, old)
}

// AwaitReplaced waits until a process other than old is ready under the name.
func AwaitReplaced(t testing.TB, dir ipc.Dir, name string, old int) {
	t.Helper()
	eventually(t, func() error {
		if PIDOf(t, dir, name) == old {
			return fmt.Errorf("%s is still process %d", name, old)
		}
		return nil
	})
}
