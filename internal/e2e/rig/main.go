// Package rig runs real routers for the end-to-end tests, in network namespaces of their own.
//
// A [Router] is one router whose neighbors the test plays, with a [Speaker] for HLP or a [BGPSpeaker].
// A [Network] is a lab of routers with packets between them, and a [Star] is a lab around a [Daemon] of another make.
// A [Program] is the executable that runs a router, or one process of it.
//
// The helpers fail the test themselves, and those named Await wait for a condition. Only tests import this package.
package rig

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"hlpr/internal/lab/namespace"
	"hlpr/internal/procs/cli"
	"hlpr/internal/testenv"
)

// Main is the TestMain of each package of end-to-end tests. The test binary doubles as hlpr,
// so under -race every process is checked. It first moves itself off the machine's network.
func Main(m *testing.M) {
	if filepath.Base(os.Args[0]) == "hlpr" {
		os.Exit(cli.Main())
	}
	if os.Getenv(IsolatedVariable) == "" {
		for _, attributes := range namespace.Isolations() {
			inner := exec.Command("/proc/self/exe", os.Args[1:]...)
			inner.Env = append(os.Environ(), IsolatedVariable+"=1", "GORACE=atexit_sleep_ms=0")
			inner.Stdout, inner.Stderr, inner.SysProcAttr = os.Stdout, os.Stderr, attributes
			attributes.Pdeathsig = syscall.SIGKILL
			_ = inner.Run()
			if inner.ProcessState != nil {
				os.Exit(inner.ProcessState.ExitCode())
			}
		}
	}
	os.Exit(m.Run())
}

// IsolatedVariable is set in the environment of tests that have left the machine's network.
const IsolatedVariable = "HLPR_TEST_ISOLATED"

var (
	check      = testenv.Check
	eventually = testenv.Eventually
	testFile   = testenv.File
)

// NeedNamespaces skips the test unless it can make network namespaces.
func NeedNamespaces(t testing.TB) {
	t.Helper()
	err := errors.New("no user namespace")
	if os.Getenv(IsolatedVariable) != "" {
		var n *namespace.Namespace
		n, err = namespace.New()
		if err == nil {
			n.Close()
			return
		}
	}
	testenv.Skip(t, "this test needs root or unprivileged user namespaces: %v", err)
}

// InLongRuns lets a test of a whole lab run beside others, and leaves it out of a short run.
func InLongRuns(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
}

// NeedPrograms skips the test unless the programs are installed.
func NeedPrograms(t *testing.T, debianPackage string, programs ...string) {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			testenv.Skip(t, "this test needs %s, from Debian's package %s", program, debianPackage)
		}
	}
}
