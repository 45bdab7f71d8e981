package systemd_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"hlpr/internal/testenv"
)

// A machine is a container that has booted systemd. It has a network of its own, the packages in /dist,
// and our /usr under a layer that takes all that it writes.
type machine struct {
	root string
	init int // the ID of its first process, as we see it
}

func boot(t *testing.T) *machine {
	t.Helper()
	need(t, "systemd-nspawn", "nsenter", "ip")
	if os.Geteuid() != 0 {
		testenv.Skip(t, "this test needs root, to boot a container")
	}
	dir := t.TempDir()
	m := &machine{root: filepath.Join(dir, "root")}
	m.furnish(t)
	layer := filepath.Join(dir, "layer")
	check(t, os.Mkdir(layer, 0o755))
	console, err := os.Create(filepath.Join(dir, "console"))
	check(t, err)
	defer console.Close()

	name := "hlpr-test-" + rand.Text()
	nspawn := exec.Command("sh", "-ec", `for group in $GROUP_DIRS; do echo $$ >"$group/cgroup.procs"; done; exec "$@"`, "sh",
		"systemd-nspawn", "--directory="+m.root, "--machine="+name, "--overlay=/usr:"+layer+":/usr", "--bind-ro="+dist+":/dist",
		"--private-network", "--register=no", "--keep-unit", "--link-journal=no", "--console=pipe", "--kill-signal=SIGKILL",
		"--boot", "systemd.unit=basic.target")
	nspawn.Env = append(os.Environ(), "GROUP_DIRS="+strings.Join(controlGroups(t, name), " "))
	nspawn.Stdout, nspawn.Stderr, nspawn.SysProcAttr = console, console, &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	check(t, nspawn.Start())
	ended := make(chan struct{})
	go func() {
		_ = nspawn.Wait() // it is always killed
		close(ended)
	}()
	t.Cleanup(func() {
		if t.Failed() {
			journal, _ := m.try("journalctl", "--no-pager", "--no-hostname", "--output=short-monotonic", "--unit=hlpr*", "--lines=80")
			t.Logf("the console:\n%s\nthe journal:\n%s", read(t, console.Name()), journal)
		}
		_ = nspawn.Process.Signal(syscall.SIGTERM)
		<-ended
	})

	eventually(t, func() error {
		select {
		case <-ended:
			t.Fatal("the container did not boot")
		default:
		}
		m.init = childCalled(nspawn.Process.Pid, "systemd")
		if m.init == 0 {
			return errors.New("systemd has not started")
		}
		_, err := m.try("systemctl", "is-active", "basic.target")
		return err
	})
	return m
}

// furnish makes the least root that boots, and that dpkg can install into.
func (m *machine) furnish(t *testing.T) {
	for name, content := range map[string]string{
		"etc/os-release":      "ID=debian\n",
		"usr/lib/os-release":  "ID=debian\n",
		"etc/machine-id":      "0123456789abcdef0123456789abcdef\n", // without one, the first boot enables every unit
		"etc/passwd":          "root:x:0:0::/root:/bin/sh\n",
		"etc/group":           "root:x:0:\n",
		"var/lib/dpkg/status": "",
	} {
		write(t, filepath.Join(m.root, name), content)
	}
	for _, name := range []string{"etc/systemd/system", "var/lib/dpkg/updates", "var/log"} {
		check(t, os.MkdirAll(filepath.Join(m.root, name), 0o755))
	}
	for _, name := range []string{"bin", "sbin", "lib", "lib64"} {
		check(t, os.Symlink("usr/"+name, filepath.Join(m.root, name)))
	}
	// The kernel is ours too, and the container has no business setting it up.
	for _, name := range []string{"sysctl", "binfmt", "modules-load", "firstboot", "random-seed"} {
		check(t, os.Symlink(os.DevNull, filepath.Join(m.root, "etc/systemd/system/systemd-"+name+".service")))
	}
}

// controlGroups makes a group below ours in each hierarchy that systemd tracks processes in.
// Containers that shared one would kill each other's services.
func controlGroups(t *testing.T, name string) (groups []string) {
	for _, line := range strings.Fields(read(t, "/proc/self/cgroup")) {
		fields := strings.SplitN(line, ":", 3)
		for _, mount := range map[string][]string{"": {"", "unified"}, "name=systemd": {"systemd"}}[fields[1]] {
			ours := filepath.Join("/sys/fs/cgroup", mount, fields[2])
			if _, err := os.Stat(filepath.Join(ours, "cgroup.procs")); err != nil {
				continue
			}
			group := filepath.Join(ours, name)
			check(t, os.Mkdir(group, 0o755))
			t.Cleanup(func() { eventually(t, func() error { return removeGroup(group) }) })
			groups = append(groups, group)
		}
	}
	return groups
}

func removeGroup(group string) error {
	var dirs []string
	err := filepath.WalkDir(group, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			dirs = append(dirs, path)
		}
		return err
	})
	for _, dir := range slices.Backward(dirs) {
		err = errors.Join(err, os.Remove(dir))
	}
	return err
}

// childCalled returns the ID of a process's child that has the name, or 0.
func childCalled(parent int, name string) int {
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", parent))
	for _, child := range strings.Fields(string(children)) {
		if comm, _ := os.ReadFile("/proc/" + child + "/comm"); string(comm) == name+"\n" {
			id, _ := strconv.Atoi(child)
			return id
		}
	}
	return 0
}

// inside returns the command line that runs a command in the machine.
func (m *machine) inside(args ...string) []string {
	return append([]string{"nsenter", "--all", "--root", "--wd", "--target=" + strconv.Itoa(m.init),
		"/usr/bin/env", "-i", "PATH=/usr/local/bin:/usr/sbin:/usr/bin"}, args...)
}

func (m *machine) try(args ...string) (string, error) {
	return try(testenv.Patience, m.inside(args...)...)
}

func (m *machine) run(t *testing.T, args ...string) string {
	t.Helper()
	return run(t, m.inside(args...)...)
}

func (m *machine) property(t *testing.T, unit, name string) string {
	t.Helper()
	return m.run(t, "systemctl", "show", "--value", "--property="+name, unit)
}
