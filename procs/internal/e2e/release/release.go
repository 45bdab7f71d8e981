// Package release takes the released versions of hlpr from the git history, for the tests that hold today's
// to their promises. Its own tests compare the Go API; those of ../compat run the released programs.
package release

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"hlpr/internal/testenv"
)

// A Release is the hash of a commit that users have.
type Release string

// All lists the releases, oldest first. To guard another, add its line.
var All = []Release{
	"1fa777784dc6b73336dd2576e28ece35e43bf6a0",
}

func (r Release) String() string { return string(r[:7]) }

// Each runs a parallel subtest for each release.
func Each(t *testing.T, test func(*testing.T, Release)) {
	t.Parallel()
	for _, r := range All {
		t.Run(r.String(), func(t *testing.T) {
			t.Parallel()
			test(t, r)
		})
	}
}

// Source returns a directory with the release's files. Callers must not change it.
func (r Release) Source(t testing.TB) string {
	t.Helper()
	if out, err := command(testenv.Root("."), "git", "cat-file", "-e", string(r)).CombinedOutput(); err != nil {
		testenv.Skip(t, "this test needs git, and a clone whose history has the release %v (try git fetch --unshallow): %v %s", r, err, out)
	}
	return r.cached(t, "source", func(path string) {
		run(t, testenv.Root("."), "git", "archive", "--output", path+".tar", string(r))
		testenv.Check(t, os.Mkdir(path, 0o700))
		run(t, path, "tar", "-xf", path+".tar")
	})
}

// Build returns the executable of one of the release's programs, such as "procs/hlpr".
func (r Release) Build(t testing.TB, program string) string {
	t.Helper()
	source := r.Source(t)
	return r.cached(t, filepath.Base(program), func(path string) { build(t, source, path, "./"+program) })
}

// BuildAgainst returns the executable of a program in one file, compiled with the release's packages.
func (r Release) BuildAgainst(t testing.TB, file string) string {
	t.Helper()
	source := r.Source(t)
	text, err := os.ReadFile(file)
	testenv.Check(t, err)
	return r.cached(t, fmt.Sprintf("program-%.8x", sha256.Sum256(text)), func(path string) {
		testenv.Check(t, os.WriteFile(path+".go", text, 0o600))
		build(t, source, path, path+".go")
	})
}

// cached returns a path in the user's cache directory, which create has filled in this run or an earlier one.
// It appears at one stroke, so that tests can run at the same time, or be interrupted.
func (r Release) cached(t testing.TB, name string, create func(path string)) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	testenv.Check(t, err)
	dir := filepath.Join(cache, "hlpr-releases", string(r))
	testenv.Check(t, os.MkdirAll(dir, 0o700))
	lock, err := os.Open(dir)
	testenv.Check(t, err)
	defer lock.Close()
	testenv.Check(t, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX))

	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err == nil {
		return path
	}
	scratch, err := os.MkdirTemp(dir, "scratch")
	testenv.Check(t, err)
	defer func() { testenv.Check(t, os.RemoveAll(scratch)) }()
	create(filepath.Join(scratch, name))
	testenv.Check(t, os.Rename(filepath.Join(scratch, name), path))
	return path
}

func build(t testing.TB, source, output, target string) {
	t.Helper()
	run(t, source, "go", "build", "-trimpath", "-buildvcs=false", "-o", output, target)
}

func command(dir string, args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, environment()
	return cmd
}

// environment compiles as scripts/test does, so that what a release has in common with today is compiled once.
func environment() []string { return append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off") }

func run(t testing.TB, dir string, args ...string) {
	t.Helper()
	if out, err := command(dir, args...).CombinedOutput(); err != nil {
		t.Fatalf("%q: %v\n%s", args, err, out)
	}
}
