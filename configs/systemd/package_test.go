// The tests here install the packages into temporary roots, and run the units under a real systemd.
package systemd_test

import (
	"context"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"hlpr/internal/testenv"
)

var (
	check      = testenv.Check
	eventually = testenv.Eventually

	dist string // where the packages are built
)

func TestMain(m *testing.M) {
	var err error
	dist, err = os.MkdirTemp("", "hlpr-dist-")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dist) }()
	m.Run()
}

// buildPatience allows for an empty build cache.
const buildPatience = 10 * time.Minute

// try runs a command away from the checkout, and returns all that it printed.
func try(patience time.Duration, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.WaitDelay = dist, time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return strings.TrimSpace(string(out)), err
}

func run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := try(testenv.Patience, args...)
	check(t, err)
	return out
}

// need skips a test under -short, or if a program is missing.
func need(t *testing.T, programs ...string) {
	t.Helper()
	testenv.Long(t)
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			testenv.Skip(t, "this test needs the program %s", program)
		}
	}
}

var buildPackages = sync.OnceValues(func() (string, error) { return try(buildPatience, testenv.Root("scripts/package"), dist) })

// built returns the path of the package whose name ends so.
func built(t *testing.T, suffix string) string {
	t.Helper()
	need(t, "go", "tar", "gzip")
	out, err := buildPackages()
	check(t, err)
	for _, path := range strings.Split(out, "\n") {
		if strings.HasSuffix(path, suffix) {
			return path
		}
	}
	t.Fatalf("scripts/package names no %s:\n%s", suffix, out)
	return ""
}

// goInstall compiles as scripts/package does, and so finds every package in the build cache, wherever the checkout is.
func goInstall(t *testing.T, checkout, program, bin string) {
	t.Helper()
	_, err := try(buildPatience, "env", "GOBIN="+bin, "CGO_ENABLED=0", "go", "-C", checkout, "install", "-trimpath", "-ldflags=-s", program)
	check(t, err)
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}

func write(t *testing.T, path, content string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(content), 0o644))
}

func mustContain(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.2000s", part, text)
		}
	}
}

// runDemo runs the demo with an empty environment. The demo makes network namespaces of its own.
func runDemo(t *testing.T, program string) {
	t.Helper()
	out, err := try(testenv.Patience, "env", "-i", "TMPDIR="+t.TempDir(), program, "lab", "demo")
	if err != nil && os.Geteuid() != 0 && strings.Contains(out, "namespaces") {
		testenv.Skip(t, "this test needs root or unprivileged user namespaces: %v", err)
	}
	check(t, err)
	mustContain(t, out, "packets came back")
}

// checkInstallation installs into a root twice, and checks what is there.
func checkInstallation(t *testing.T, root, prefix, zshDir string, install func()) {
	t.Helper()
	install()
	at := func(name string) string { return filepath.Join(root, prefix, name) }
	program, config := at("bin/hlpr"), filepath.Join(root, "etc/hlpr/hlpr.toml")

	binary, err := elf.Open(program)
	check(t, err)
	if slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the program is not static")
	}
	check(t, binary.Close())
	for _, name := range append(units(t), "hlpr.target", "hlpr-.service.d/10-process.conf", "hlpr.service.d/10-sandbox.conf") {
		if read(t, at("lib/systemd/system/"+name)) != read(t, name) {
			t.Errorf("the installed %s differs", name)
		}
	}
	for _, name := range []string{"bash-completion/completions/hlpr", "zsh/" + zshDir + "/_hlpr", "fish/vendor_completions.d/hlpr.fish"} {
		mustContain(t, read(t, at("share/"+name)), "__complete")
	}
	mustContain(t, run(t, "gzip", "-dc", at("share/man/man8/hlpr.8.gz")), ".TH HLPR 8", "hlpr lab demo", `\-\-config`)
	mustContain(t, run(t, program, "check", config), "is valid")
	runDemo(t, program)

	const edited = "# the operator's own\n"
	write(t, config, edited)
	install()
	if read(t, config) != edited {
		t.Error("installing again overwrote the configuration")
	}
}

func TestTheDebianPackageInstallsARouterThatRuns(t *testing.T) {
	need(t, "dpkg")
	deb, root := built(t, ".deb"), t.TempDir()
	t.Parallel()
	write(t, filepath.Join(root, "var/lib/dpkg/status"), "")
	check(t, os.Mkdir(filepath.Join(root, "var/lib/dpkg/updates"), 0o755))
	checkInstallation(t, root, "usr", "vendor-completions", func() {
		run(t, "dpkg", "--root="+root, "--log=/dev/null", "--force-script-chrootless,not-root,bad-path", "--install", deb)
	})
}

func TestTheTarballInstallsARouterThatRuns(t *testing.T) {
	tarball, unpacked, root := built(t, ".tar.gz"), t.TempDir(), t.TempDir()
	t.Parallel()
	run(t, "tar", "-C", unpacked, "--strip-components=1", "-xzf", tarball)
	checkInstallation(t, root, "usr/local", "site-functions", func() {
		run(t, "env", "DESTDIR="+root, filepath.Join(unpacked, "install"))
	})
}

func TestGoInstallFromACloneGivesARouterThatRuns(t *testing.T) {
	need(t, "go", "git")
	if _, err := os.Stat(testenv.Root(".git")); err != nil {
		testenv.Skip(t, "this test needs a git checkout: %v", err)
	}
	t.Parallel()
	clone, bin := t.TempDir(), t.TempDir()
	run(t, "git", "clone", "--quiet", testenv.Root("."), clone)
	goInstall(t, clone, "./procs/hlpr", bin)
	check(t, os.RemoveAll(clone))
	runDemo(t, filepath.Join(bin, "hlpr"))
}
