package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"hlpr/internal/testenv"
	"hlpr/lab"
)

// A daemon is a router of another make, at the hub of a star.
type daemon interface {
	// start runs it as the provider of all spokes. If it is restarting, it does so gracefully.
	start(restarting bool)
	// awaitKernel returns once packets can follow the routes that it has.
	awaitKernel()
}

func needPrograms(t *testing.T, debianPackage string, programs ...string) {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			testenv.Skip(t, "this test needs %s, from Debian's package %s", program, debianPackage)
		}
	}
}

func (s *star) path(name string) string { return filepath.Join(s.dir, name) }

func (s *star) write(name, text string) string {
	check(s, os.WriteFile(s.path(name), []byte(text), 0o600))
	return s.path(name)
}

// run runs a command in a node's namespace. Both of its outputs are in both fields of the result.
func (n *network) run(node string, args ...string) result {
	output, err := os.CreateTemp("", "output")
	check(n, err)
	defer output.Close()
	status, err := n.Exec(n.Context(), n.node(node), args, os.Stdin, output, output)
	check(n, err)
	text, err := os.ReadFile(output.Name())
	check(n, err)
	check(n, os.Remove(output.Name()))
	return result{string(text), string(text), status}
}

// spawn runs a program at the hub until it is killed, or the test ends.
func (s *star) spawn(name string, args ...string) {
	log, err := os.OpenFile(s.path(name+".log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	check(s, err)
	pidFile, ended := s.write(name+".process", ""), make(chan struct{})
	go func() {
		defer close(ended)
		defer log.Close()
		script := []string{"sh", "-c", `echo $$ >"$0" && exec "$@"`, pidFile}
		status, err := s.Exec(context.Background(), s.node(hub), append(script, args...), os.Stdin, log, log)
		fmt.Fprintln(log, "ended:", status, err)
	}()
	var pid int
	eventually(s, func() error {
		text, _ := os.ReadFile(pidFile)
		pid, err = strconv.Atoi(strings.TrimSpace(string(text)))
		return err
	})
	s.kills = append(s.kills, func() {
		select {
		case <-ended:
			s.Errorf("%s has ended by itself", name)
		default:
			check(s, syscall.Kill(pid, syscall.SIGKILL))
			<-ended
		}
	})
}

// killDaemon gives it no chance to say goodbye, or to remove its routes.
func (s *star) killDaemon() {
	for _, kill := range s.kills {
		kill()
	}
	s.kills = nil
}

func (s *star) showDaemonLogs() {
	logs, _ := filepath.Glob(s.path("*.log"))
	for _, path := range logs {
		log, _ := os.ReadFile(path)
		s.Logf("%s:\n%s", filepath.Base(path), log[max(0, len(log)-6000):])
	}
}

func only(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

type bird struct {
	*star
	sessions map[string]string // by spoke, where it is not the plain one
}

const birdConfig = `
log stderr all;
router id %v;
protocol device {}
protocol static { ipv4; route %v unreachable { bgp_community.add((64500, 7)); bgp_large_community.add((64500, 8, 4200000009)); }; }
protocol static { ipv6; route %v unreachable; }
protocol kernel { persist; graceful restart; ipv4 { export all; }; }
protocol kernel { persist; graceful restart; ipv6 { export all; }; }
template bgp spoke {
	graceful restart;
	connect delay time 1;
	connect retry time 1;
	error wait time 1, 1;
	ipv4 { import all; export all; next hop self; };
	ipv6 { import all; export all; next hop self; };
}
`

func (b *bird) plainSession(p spoke) string {
	return fmt.Sprintf("local as %d; neighbor %v as %d; local role provider;", hubASN, p.address(p.transport), p.asn)
}

func (b *bird) writeConfig() string {
	node := b.node(hub)
	config := fmt.Sprintf(birdConfig, lab.Host(node, lab.IPv4), lab.Prefix(node, lab.IPv4), lab.Prefix(node, lab.IPv6))
	for _, p := range spokes {
		session, special := b.sessions[p.name]
		if !special {
			session = b.plainSession(p)
		}
		config += fmt.Sprintf("protocol bgp %s from spoke { %s %s }\n", p.name, only(!p.passive, "passive;"), session)
	}
	return b.write("bird.conf", config)
}

func (b *bird) start(restarting bool) {
	args := []string{"bird", "-f", "-c", b.writeConfig(), "-s", b.path("bird.ctl")}
	b.spawn("bird", append(args, strings.Fields(only(restarting, "-R"))...)...)
}

func (*bird) awaitKernel() {}

func (b *bird) ask(command string) string {
	return runCommand(exec.Command("birdc", "-s", b.path("bird.ctl"), command)).stdout
}

func (b *bird) await(command string, parts ...string) {
	b.Helper()
	eventually(b, func() error { return contains(b.ask(command), parts...) })
}

func (b *bird) setSession(p spoke, session string) {
	b.Helper()
	b.sessions[p.name] = session
	b.writeConfig()
	check(b, contains(b.ask("configure"), "Reconfigur"))
}

type frr struct{ *star }

const frrPrograms = "/usr/lib/frr/"

func (f frr) config(restarting bool) string {
	node := f.node(hub)
	config := fmt.Sprintf(`router bgp %d
 bgp router-id %v
 no bgp ebgp-requires-policy
 no bgp network import-check
 bgp graceful-restart
 bgp graceful-restart preserve-fw-state
 coalesce-time 0
`, hubASN, lab.Host(node, lab.IPv4))
	config += only(restarting, " update-delay 60\n") // or it sends End-of-RIB to one spoke before another has connected
	activate := ""
	for _, p := range spokes {
		neighbor := fmt.Sprint(" neighbor ", p.address(p.transport))
		config += fmt.Sprintf("%s remote-as %d\n%[1]s local-role provider\n%[1]s timers connect 1\n", neighbor, p.asn)
		config += only(!p.passive, neighbor+" passive\n")
		activate += neighbor + " activate\n"
	}
	for _, family := range lab.Families {
		config += fmt.Sprintf(" address-family ipv%d unicast\n network %v\n%s exit-address-family\n", int(family), lab.Prefix(node, family), activate)
	}
	return config
}

// command returns the command line of one of FRR's programs. No option moves what they write to /var/tmp,
// so each gets a mount namespace in which that is the test's directory.
func (f frr) command(program, config string, options ...string) []string {
	return append([]string{
		"unshare", "--mount", "sh", "-c", `mount --bind "$0" /var/tmp && exec "$@"`, f.dir,
		frrPrograms + program, "--user", "root", "--group", "frrvty", "--log", "stdout", "--vty_port", "0", "--vty_socket", f.dir,
		"--socket", f.path("zserv"), "--pid_file", f.path(program + ".pid"), "--config_file", f.write(program+".conf", config),
	}, options...)
}

func (f frr) start(restarting bool) {
	check(f, os.RemoveAll(f.path("zserv")))
	f.spawn("zebra", f.command("zebra", "", strings.Fields(only(restarting, "--graceful_restart 600"))...)...)
	eventually(f, func() error { // bgpd is slow to try again
		_, err := os.Stat(f.path("zserv"))
		return err
	})
	f.spawn("bgpd", f.command("bgpd", f.config(restarting))...)
}

func (frr) awaitKernel() {}

type gobgp struct{ *star }

const gobgpAPI = "127.0.0.1:50051" // in the hub's namespace

const gobgpNeighbor = `
[[neighbors]]
config = { neighbor-address = "%v", peer-as = %d }
transport.config.passive-mode = %v
timers.config = { connect-retry = 1, idle-hold-time-after-reset = 1 }
graceful-restart.config = { enabled = true, restart-time = 120 }
afi-safis = [
	{ config.afi-safi-name = "ipv4-unicast", mp-graceful-restart.config.enabled = true },
	{ config.afi-safi-name = "ipv6-unicast", mp-graceful-restart.config.enabled = true },
]
`

// GoBGP knows no address of a link but the session's, so over IPv4 it must be told its IPv6 next hop.
const gobgpNextHop = `
[[defined-sets.neighbor-sets]]
neighbor-set-name = "%[1]s"
neighbor-info-list = ["%[2]v"]

[[policy-definitions]]
name = "%[1]s"
[[policy-definitions.statements]]
conditions.match-neighbor-set.neighbor-set = "%[1]s"
conditions.bgp-conditions.afi-safi-in-list = ["ipv6-unicast"]
actions.bgp-actions.set-next-hop = "%[3]v"
actions.route-disposition = "accept-route"
`

func (g gobgp) start(restarting bool) {
	var neighbors, policies string
	for _, p := range spokes {
		neighbors += fmt.Sprintf(gobgpNeighbor, p.address(p.transport), p.asn, !p.passive)
		if p.transport == lab.IPv4 {
			neighbors += fmt.Sprintf(gobgpNextHop, p.name, p.address(lab.IPv4), p.address(lab.IPv6).Prev())
			policies += strconv.Quote(p.name) + ","
		}
	}
	config := fmt.Sprintf("[global]\nconfig = { as = %d, router-id = \"%v\" }\n", hubASN, lab.Host(g.node(hub), lab.IPv4)) +
		fmt.Sprintf("apply-policy.config = { export-policy-list = [%s], default-export-policy = \"accept-route\" }\n", policies)
	args := []string{"gobgpd", "--log-plain", "--pprof-disable", "--api-hosts", gobgpAPI, "--config-file", g.write("gobgpd.toml", config+neighbors)}
	g.spawn("gobgpd", append(args, strings.Fields(only(restarting, "--graceful-restart"))...)...)
	for _, family := range lab.Families {
		eventually(g, func() error {
			if r := g.rib(family, "add", lab.Prefix(g.node(hub), family).String()); r.status != 0 {
				return fmt.Errorf("gobgp: %s", r.stderr)
			}
			return nil
		})
	}
}

func (g gobgp) rib(family lab.Family, args ...string) result {
	return g.run(hub, append([]string{"gobgp", "--target", gobgpAPI, "global", "rib", "-a", strings.ToLower(family.String())}, args...)...)
}

// awaitKernel writes the routes that GoBGP reports, since it programs no kernel.
func (g gobgp) awaitKernel() {
	type path struct {
		Attrs []struct{ NextHop netip.Addr }
	}
	for _, p := range spokes {
		for _, family := range lab.Families {
			prefix := lab.Prefix(g.node(p.name), family)
			var hop netip.Addr
			eventually(g, func() error {
				var rib map[netip.Prefix][]path
				r := g.rib(family, "--json")
				if err := json.Unmarshal([]byte(r.stdout), &rib); err != nil || len(rib[prefix]) != 1 {
					return fmt.Errorf("GoBGP lacks %v: %s (%w)", prefix, r.stdout, err)
				}
				for _, attribute := range rib[prefix][0].Attrs {
					if attribute.NextHop.IsValid() {
						hop = attribute.NextHop
					}
				}
				return nil
			})
			g.run(hub, "ip", "route", "replace", prefix.String(), "via", hop.String()).succeeds(g)
		}
	}
}
