package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"hlpr/internal/system/selfexec"
)

// A Program is the path of an hlpr executable.
type Program string

// Today is the hlpr under test: the test binary itself.
const Today Program = ""

// Command returns a command that dies with the thread that starts it.
func (p Program) Command(args ...string) *exec.Cmd {
	cmd := selfexec.Command(args...)
	if p != Today {
		cmd.Path = string(p)
	}
	return cmd
}

// Run runs a command to its end.
func (p Program) Run(args ...string) Result { return RunCommand(p.Command(args...)) }

// Path returns a file that others can execute. The test binary acts as hlpr only under that name.
func (p Program) Path(t testing.TB) string {
	if p != Today {
		return string(p)
	}
	link := filepath.Join(t.TempDir(), "hlpr")
	check(t, os.Symlink(p.Command().Path, link))
	return link
}

// Serves returns the configuration with which a router runs one process from another executable than its own.
func (p Program) Serves(t testing.TB, process string) string {
	return fmt.Sprintf("[process.%s]\ncommand = [%q, \"proc\", %[1]q]\n", process, p.Path(t))
}
