// Package testenv is what tests need from the world around them.
package testenv

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Patience is how long a test waits for something that must happen. It says nothing of speed.
const Patience = 90 * time.Second

// Skip skips a test because this machine lacks something. Under HLPR_TEST_ALL=1, as in CI, it fails instead.
func Skip(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("HLPR_TEST_ALL") == "1" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Long leaves a test out of a short run, which is what scripts/test makes without HLPR_TEST_ALL=1.
func Long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("a long test")
	}
}

// root is the checkout. A test starts in its package's directory.
var root = func() string {
	dir, _ := os.Getwd() // without it, each use of Root fails in its turn
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}()

// Root returns the path of a file in the checkout.
func Root(name string) string { return filepath.Join(root, name) }

// Data returns the path of a public data set. Their publishers' terms keep these out of the repository.
func Data(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("HLPR_TEST_DATA")
	if dir == "" {
		dir = Root("../shared/data")
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		Skip(t, "this test needs the data set %s; set HLPR_TEST_DATA to the directory that holds it", name)
	}
	return path
}

// Eventually waits until a condition returns nil, and fails the test with its last error if it never does.
func Eventually(t testing.TB, condition func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for wait := time.Millisecond; ; wait = min(2*wait, 20*time.Millisecond) {
		err := condition()
		if err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("still after %v: %v", Patience, err)
		}
		time.Sleep(wait)
	}
}

// Check fails the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// File writes a file in a directory of the test's own, and returns its path.
func File(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	Check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}
