// Package release takes the released versions of hlpr from the git history, and its tests hold today's to their promises:
// what was written against a release goes on working, and what a release has stored still opens.
package release

import (
	"cmp"
	"crypto/sha256"
	"errors"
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

// Fetch downloads the modules that the release needs. Tests do so before they leave the machine's network.
func (r Release) Fetch() error {
	source, err := r.source()
	if err != nil {
		return err
	}
	return run(source, "go", "mod", "download")
}

// Source returns a directory with the release's files. Callers must not change it.
func (r Release) Source(t testing.TB) string {
	t.Helper()
	source, err := r.source()
	if errors.Is(err, errNoHistory) {
		testenv.Skip(t, "%v", err)
	}
	testenv.Check(t, err)
	return source
}

var errNoHistory = errors.New("this test needs git, and a clone whose history has the release (try git fetch --unshallow)")

func (r Release) source() (string, error) {
	if err := run(testenv.Root("."), "git", "cat-file", "-e", string(r)); err != nil {
		return "", fmt.Errorf("%w: %w", errNoHistory, err)
	}
	return r.cached("source", func(path string) error {
		return cmp.Or(
			run(testenv.Root("."), "git", "archive", "--output", path+".tar", string(r)),
			os.Mkdir(path, 0o700),
			run(path, "tar", "-xf", path+".tar"))
	})
}

// Build returns the executable of one of the release's programs, such as "procs/hlpr".
func (r Release) Build(t testing.TB, program string) string {
	t.Helper()
	source := r.Source(t)
	executable, err := r.cached(filepath.Base(program), func(path string) error { return build(source, path, "./"+program) })
	testenv.Check(t, err)
	return executable
}

// BuildAgainst returns the executable of a program in one file, compiled with the release's packages.
func (r Release) BuildAgainst(t testing.TB, text string) string {
	t.Helper()
	source := r.Source(t)
	executable, err := r.cached(fmt.Sprintf("program-%.8x", sha256.Sum256([]byte(text))), func(path string) error {
		return cmp.Or(os.WriteFile(path+".go", []byte(text), 0o600), build(source, path, path+".go"))
	})
	testenv.Check(t, err)
	return executable
}

// cached returns a path in the user's cache directory, which create has filled in this run or an earlier one.
// It appears at one stroke, so that tests can run at the same time, or be interrupted.
func (r Release) cached(name string, create func(path string) error) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "hlpr-releases", string(r))
	path := filepath.Join(dir, name)
	if exists(path) {
		return path, nil
	}
	lock, err := lockDir(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if exists(path) {
		return path, nil
	}
	scratch, err := os.MkdirTemp(dir, "scratch")
	if err != nil {
		return "", err
	}
	draft := filepath.Join(scratch, name)
	err = create(draft)
	if err == nil {
		err = os.Rename(draft, path)
	}
	return path, errors.Join(err, os.RemoveAll(scratch))
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func lockDir(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	return lock, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX)
}

func build(source, output, target string) error {
	return run(source, "go", "build", "-trimpath", "-buildvcs=false", "-o", output, target)
}

// environment compiles as scripts/test does, so that what a release has in common with today is compiled once.
func environment() []string { return append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off") }

func run(dir string, args ...string) error {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, environment()
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%q: %w\n%s", args, err, out)
	}
	return nil
}
