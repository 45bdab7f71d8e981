// Package selfexec starts further copies of the running program.
package selfexec

import (
	"context"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// Command returns a command that runs this program with other arguments, in a process group of its own.
// The process is killed if the thread that starts it dies, so that nothing is ever orphaned.
func Command(args ...string) *exec.Cmd {
	return &exec.Cmd{
		Path:        path(),
		Args:        append([]string{"hlpr"}, args...),
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL},
	}
}

// path prefers the installed file, so that a restart picks up an upgrade. "go run" removes its file.
func path() string {
	if path, err := os.Executable(); err == nil {
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	return "/proc/self/exe"
}

// Wait waits for a command to end. When ctx ends first the command is asked to stop, and in the end killed.
func Wait(ctx context.Context, cmd *exec.Cmd, patience time.Duration) error {
	defer context.AfterFunc(ctx, func() {
		// These fail only if the process has ended.
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Process.Signal(syscall.SIGCONT)
		time.AfterFunc(patience, func() { _ = cmd.Process.Kill() })
	})()
	return cmd.Wait()
}
