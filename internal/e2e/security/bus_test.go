package security_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
	"hlpr/internal/system/selfexec"
	"hlpr/internal/testenv"
	"hlpr/ipc"
)

// readings returns every command that only reads.
func readings(t *testing.T) [][]string {
	commands := [][]string{{"status"}, {"events"}, {"why", "198.18.7.1"}, {"why", "7"}}
	completions := rig.Hlpr("__complete", "show", "").Succeeds(t)
	check(t, rig.Contains(completions, "neighbors", "fib"))
	for _, match := range regexp.MustCompile(`(?m)^(\w+)\t`).FindAllStringSubmatch(completions, -1) {
		commands = append(commands, []string{"show", match[1]})
	}
	return commands
}

// get returns the whole answer of the web process to a request for a host.
func get(r *rig.Router, host, path string) string {
	var conn net.Conn
	check(r, r.Inside.Do(func() (err error) { conn, err = net.Dial("tcp", "127.0.0.1:7180"); return err }))
	defer conn.Close()
	fmt.Fprintf(conn, "GET %s HTTP/1.0\r\nHost: %s\r\n\r\n", path, host)
	answer, err := io.ReadAll(conn)
	check(r, err)
	return string(answer)
}

func TestAStrangerCanDoNothingAndAViewerCanOnlyRead(t *testing.T) {
	const user, viewers, strangers = 65534, 65533, 65534
	t.Parallel()
	r := rig.NewRouter(t, 1)
	dir := string(r.Dir)
	check(t, os.Mkdir(dir, 0o700))
	if err := os.Chown(dir, -1, viewers); err != nil || os.Geteuid() != 0 {
		testenv.Skip(t, "this test needs root, to act as another user")
	}
	check(t, errors.Join(os.Chmod(dir, 0o711|fs.ModeSetgid), os.Chmod(filepath.Dir(dir), 0o755), os.Chmod(filepath.Join(dir, "../.."), 0o755)))
	r.Start(rig.OurRouter + rig.NeighborOn(1, hlp.Provider))
	r.Connect(1, hlp.Provider).KeepAlive().Offer(7, 1, "198.18.7.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	as := func(group uint32, cmd *exec.Cmd) rig.Result {
		cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user, Gid: group}}
		return rig.RunCommand(cmd)
	}
	command := func(args ...string) *exec.Cmd { // the path of the test's binary is closed to others
		return &exec.Cmd{Path: "/proc/self/exe", Args: append(append([]string{"hlpr"}, args...), "--dir", dir)}
	}

	const usable = `for f; do if test -r "$f" || test -w "$f"; then basename "$f"; fi; done`
	probe := []string{"-c", usable, "sh"}
	check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		probe = append(probe, path)
		return err
	}))
	for group, want := range map[uint32]string{strangers: "", viewers: "bus.json\nbus.sock\nviewer.password\n"} {
		if got := as(group, exec.Command("sh", probe...)).Succeeds(t); got != want {
			t.Errorf("group %d can use %q, want %q", group, got, want)
		}
	}
	as(strangers, command("status")).Fails(t, "you may not use the router")

	for _, args := range readings(t) {
		got := as(viewers, command(args...))
		if got.Status != 0 && got != r.Hlpr(args...) { // the table of an optional process may fail for root too
			t.Errorf("%v: %+v", args, got)
		}
	}
	check(t, rig.Contains(as(viewers, command("show", "fib")).Succeeds(t), "198.18.7.0/24"))
	for _, change := range []string{"reload", "withdraw", "restart rib", "neighbor disable 64501", "call fea.shutdown"} {
		as(viewers, command(strings.Fields(change)...)).Fails(t, "you may not use the router")
	}
	r.CheckUndisturbed(1)
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
}

// A method that is declared as an ipc.Method is open to the viewer, so each new one is a decision.
func TestTheViewerIsRefusedEveryMethodThatChangesSomething(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 0, rig.OurRouter)
	node, err := ipc.DialAs(r.Dir, ipc.Viewer)
	check(t, err)
	defer node.Close()
	instances, err := ipc.Call(t.Context(), node, ipc.List, ipc.None{})
	check(t, err)
	changes := regexp.MustCompile(`\.((un)?register|reload|confirm|prepare|vet|exit|disable|enable|reset|refresh|shutdown|resume)$`)
	for _, i := range instances {
		health, err := ipc.CallInstance(t.Context(), node, i, ipc.Ping, ipc.None{})
		check(t, err)
		for _, name := range health.Methods {
			var method ipc.Method[any, any]
			method.Interface.Name, method.Name, _ = strings.Cut(name, ".")
			_, err := ipc.CallInstance(t.Context(), node, i, method, nil)
			if refused := strings.Contains(fmt.Sprint(err), "must come as an order"); refused != changes.MatchString(name) {
				t.Errorf("%s on %s: %v", name, i.Name, err)
			}
		}
	}
}

func TestWebAnswersOnlyToItsOwnNames(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 0, rig.OurRouter+"[web]\n")
	for host, status := range map[string]string{
		"127.0.0.1:7180": "200 OK", "[::1]": "200 OK", "LocalHost:7180": "200 OK",
		"glass.example:7180": "421 Mis", "127.0.0.1.example": "421 Mis", "localhost.example": "421 Mis",
	} {
		check(t, rig.Contains(get(r, host, "/api/neighbors"), status))
	}
	r.Reload(rig.OurRouter + "[web]\nhosts = [\"Glass.example\"]\n")
	check(t, rig.Contains(get(r, "glass.example:7180", "/api/neighbors"), "200 OK"))
	r.WriteConfig(rig.OurRouter + "[web]\nhosts = [\"glass.example:7180\"]\n")
	r.Hlpr("reload").Fails(t, "without a port")
}

// planted is in every secret that these tests choose, and in the password of externalBus.
const planted = "sesame"

// exposed returns all that a router tells: to commands, over HTTP, in its log, and in /proc.
func exposed(r *rig.Router, t *testing.T, run func(...string) rig.Result) string {
	var all strings.Builder
	for _, args := range readings(t) {
		fmt.Fprintln(&all, run(append(args, "--json")...))
	}
	for _, method := range []string{"finder.list", "session.neighbors", "fea.status"} {
		all.WriteString(run("call", method).Succeeds(t))
	}
	running, err := rig.Decode[ipc.Document](run("call", "finder.config"))
	check(t, err)
	config, err := running.Parse()
	check(t, err)
	fmt.Fprintf(&all, "%+v", config)
	procs, err := rig.Decode[[]show.Proc](run("show", "procs", "--json"))
	check(t, err)
	files := []string{r.Dir.BusFile()}
	for _, p := range append(procs, show.Proc{PID: r.Supervisor.Process.Pid}) {
		files = append(files, fmt.Sprintf("/proc/%d/cmdline", p.PID), fmt.Sprintf("/proc/%d/environ", p.PID))
	}
	for _, file := range files {
		content, err := os.ReadFile(file)
		check(t, err)
		all.Write(content)
	}
	for _, path := range []string{"/metrics", "/health", "/status", "/neighbors", "/events", "/hierarchy", "/api/neighbors", "/why?q=198.18.0.1"} {
		all.WriteString(get(r, "localhost", path))
	}
	check(t, rig.Contains(all.String(), "hlpr_healthy", "--config", rig.IsolatedVariable))
	r.AwaitLog("DBG")
	return all.String()
}

func checkNoSecret(t *testing.T, text string, secrets ...string) {
	t.Helper()
	for _, secret := range append(secrets, planted) {
		if at := strings.Index(text, secret); at >= 0 {
			t.Errorf("a secret shows, after %q", text[max(at-200, 0):at])
		}
	}
}

const talkative = "[log]\nlevel = \"debug\"\n[web]\n"

func TestBusPasswordsAndSessionKeysNeverShow(t *testing.T) {
	t.Parallel()
	key := testFile(t, "key", planted+"\n")
	base := rig.OurRouter + talkative + strings.Replace(rig.NeighborOn(1, hlp.Provider), "passive = true\n", "", 1)
	config := base + fmt.Sprintf("password_file = %q\n", key)
	r := rig.StartRouter(t, 1, config)
	var said []rig.Result
	fails := func(out rig.Result, message string) {
		t.Helper()
		out.Fails(t, message)
		said = append(said, out)
	}
	for _, malformed := range []string{planted + "\n" + planted, strings.Repeat(planted, 20), "\x1f\x8b" + planted} {
		check(t, os.WriteFile(key, []byte(malformed), 0o600))
		fails(r.Hlpr("reload"), "password_file")
	}
	for _, misplaced := range []string{
		`password = "%s"`, `password = %s`, `password_file = "%s"`, `password_file = %s`, `password_file = ["%s"]`,
		"[bus]\nurl = \"nats://router:%s@192.0.2.1\"", "[bus]\nurl = nats://router:%s@192.0.2.1",
	} {
		r.WriteConfig(base + fmt.Sprintf(misplaced, planted))
		fails(r.Hlpr("reload"), "hlpr.toml:")
	}
	check(t, r.Supervisor.Process.Signal(syscall.SIGHUP))
	r.AwaitLog("cannot reload")
	said = append(said, rig.Result{Stdout: r.Reload(base + fmt.Sprintf("password_file = %q\n", testFile(t, "next", planted+"2")))})

	files, err := filepath.Glob(r.Dir.PasswordFile("*"))
	check(t, err)
	var passwords []string
	for _, file := range append(files, r.Dir.PasswordFile(ipc.Viewer)) {
		password, err := os.ReadFile(file)
		check(t, err)
		passwords = append(passwords, strings.TrimSpace(string(password)))
	}
	exposed := exposed(r, t, r.Hlpr)
	check(t, os.WriteFile(r.Dir.PasswordFile(ipc.Viewer), []byte(planted), 0o600))
	fails(r.Hlpr("status"), "refuses our password")
	r.AwaitLog("authentication error")
	checkNoSecret(t, fmt.Sprint(exposed, said, get(r, "localhost", "/health"), r.Logged()), passwords...)
}

func TestTheSecretsOfAnExternalBusNeverShow(t *testing.T) {
	t.Parallel()
	r := rig.NewRouter(t, 2)
	table := r.ExternalBus()
	r.Start(rig.OurRouter + talkative + table)
	inside := func(args ...string) (out rig.Result) {
		check(t, r.Inside.Do(func() error {
			out = rig.RunCommand(selfexec.Command(args...))
			return nil
		}))
		return out
	}
	text := exposed(r, t, func(args ...string) rig.Result { return inside(append(args, "--dir", string(r.Dir))...) })

	good, err := r.Dir.Bus()
	check(t, err)
	bad := testFile(t, "bad", planted+" is wrong\n")
	wrong, credentials, certificate := good, good, good
	wrong.PasswordFile = bad
	credentials.User, credentials.CredentialsFile = "", bad
	certificate.CertFile, certificate.KeyFile = good.CAFile, bad
	for cause, bus := range map[string]ipc.Bus{"refuses our password": wrong, "no nkey seed": credentials, "client certificate": certificate} {
		dir := t.TempDir()
		check(t, ipc.Dir(dir).SetBus(bus))
		out := inside("status", "--dir", dir)
		out.Fails(t, cause)
		text += out.Stdout + out.Stderr
	}
	checkNoSecret(t, text+r.Logged())
}
