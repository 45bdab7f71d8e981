package main

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"hlpr/hlp"
	"hlpr/internal/selfexec"
	"hlpr/internal/testenv"
	"hlpr/lab/topology"
)

func TestTheExampleDecisionProcessIsSwappedInAndOutUnderTraffic(t *testing.T) {
	needNamespaces(t)
	example := filepath.Join(t.TempDir(), "example-decision")
	build := exec.Command("go", "build", "-o", example, "hlpr/procs/example-decision")
	runCommand(build).succeeds(t)
	imports := runCommand(exec.Command("go", "list", "-f", "{{.Imports}}", "hlpr/procs/example-decision")).succeeds(t)
	if strings.Contains(imports, "internal") {
		t.Errorf("the example imports %s", imports)
	}

	g, err := topology.Parse("diamond", `link = [{provider="P",customer="S"}, {provider="Q",customer="S"}, {provider="P",customer="D"}, {provider="Q",customer="D"}]`)
	check(t, err)
	n := startNetwork(t, g)
	n.settle()
	s, flaps := n.node("S"), n.flaps()
	defer n.flow(s, n.node("D"), time.Millisecond)()
	dir := string(n.RouterDir(s))
	config, err := os.ReadFile(filepath.Join(dir, "hlpr.toml"))
	check(t, err)
	for _, step := range [][2]string{{fmt.Sprintf("[process.decision]\ncommand = [%q]\n", example), "to-Q"}, {"", "to-P"}} {
		check(t, os.WriteFile(filepath.Join(dir, "hlpr.toml"), []byte(string(config)+step[0]), 0o600))
		hlpr("reload", "--dir", dir).succeeds(t)
		eventually(t, func() error { return contains(hlpr("why", "198.18.4.1", "--dir", dir).stdout, "on "+step[1]) })
	}
	if n.flaps() != flaps {
		t.Error("a session flapped")
	}
}

func TestADryRunNeedsNoPrivilegeAndWritesNothing(t *testing.T) {
	t.Parallel()
	config := ourRouter + "[process.fea]\nmanual = true\n" + neighborOn(1, hlp.Provider)
	r := startRig(t, 1, config)
	powerless := func() *exec.Cmd { // in a user namespace of its own, it has no say over the network
		cmd := selfexec.Command("proc", "fea", "--config", r.config, "--dir", string(r.dir))
		cmd.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		return cmd
	}
	var refused result
	check(t, r.inside.Do(func() error {
		refused = runCommand(powerless())
		return nil
	}))
	refused.fails(t, "needs CAP_NET_ADMIN")

	r.reload(config + "[fib]\ndry_run = true\n")
	fea := powerless()
	check(t, r.inside.Do(fea.Start))
	t.Cleanup(func() {
		r.stop(syscall.SIGTERM)
		_, _ = fea.Process.Kill(), fea.Wait()
	})
	r.connect(1, hlp.Provider).offer(7, 1, "198.18.7.0/24")
	r.awaitShown("fib", "198.18.7.0/24 hlp forward 198.19.1.2 eth1 - 179000000 installed")
	check(t, contains(r.hlpr("status").succeeds(t), "this is a dry run"))
	if got := r.via("198.18.7.1"); got != noRoute {
		t.Errorf("the kernel has a route through %s", got)
	}
}

// externalBus runs a NATS server, with TLS and a password, that both of the rig's namespaces reach at
// 198.19.2.2. It returns the [bus] table for it.
func (r *rig) externalBus() string {
	public, private, err := ed25519.GenerateKey(nil)
	check(r, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{address4(2, 2).AsSlice()},
	}
	certificate, err := x509.CreateCertificate(nil, template, template, public, private)
	check(r, err)
	bus, err := server.NewServer(&server.Options{
		Host: address4(2, 2).String(), Port: 4222, NoSigs: true, NoLog: true, Username: "router", Password: "sesame",
		TLSConfig:  &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}},
		TLSTimeout: testenv.Patience.Seconds(), AuthTimeout: testenv.Patience.Seconds(),
	})
	check(r, err)
	check(r, r.outside.Do(func() error {
		bus.Start()
		return nil
	}))
	r.Cleanup(func() {
		r.stop(syscall.SIGTERM)
		bus.Shutdown()
	})
	ca := testFile(r, "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	return fmt.Sprintf("[bus]\nurl = \"tls://198.19.2.2:4222\"\nca_file = %q\nuser = \"router\"\npassword_file = %q\n", ca, testFile(r, "password", "sesame\n"))
}

func TestWithAnExternalBusAProcessRunsOnAnotherHost(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2)
	bus := r.externalBus()
	r.start(ourRouter + bus + "[process.decision]\nmanual = true\n" + neighborOn(1, hlp.Provider))

	// The other host has a directory of its own, and a file that says little more than where the bus is.
	elsewhere := t.TempDir()
	remote := selfexec.Command("proc", "decision", "--config", testFile(t, "remote.toml", ourRouter+bus), "--dir", elsewhere)
	check(t, r.outside.Do(remote.Start))
	defer func() { _, _ = remote.Process.Kill(), remote.Wait() }()
	provider := r.connect(1, hlp.Provider)
	provider.offer(7, 1, "198.18.7.0/24")
	r.awaitVia(eth(1), "198.18.7.1")

	there := func(args ...string) (out result) {
		check(t, r.outside.Do(func() error {
			out = hlpr(append(args, "--dir", elsewhere)...)
			return nil
		}))
		return out
	}
	check(t, contains(there("restart", "finder").succeeds(t), "finder is now process"))
	eventually(t, func() error { return contains(there("status").stdout, "is healthy", "1 of 1 established") })
	provider.offer(8, 1, "198.18.8.0/24")
	r.awaitVia(eth(1), "198.18.8.1")
}
