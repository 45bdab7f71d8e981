package rig

import (
	"fmt"
	"os"
	"strings"

	"hlpr/lab"
)

// FRR is the Daemon of that make.
type FRR struct{ *Star }

// FRRPrograms is the directory of FRR's daemons.
const FRRPrograms = "/usr/lib/frr/"

func (f FRR) config(restarting bool) string {
	node := f.Node(Hub)
	config := fmt.Sprintf(`router bgp %d
 bgp router-id %v
 no bgp ebgp-requires-policy
 no bgp network import-check
 bgp graceful-restart
 bgp graceful-restart preserve-fw-state
 coalesce-time 0
`, HubASN, lab.Host(node, lab.IPv4))
	config += only(restarting, " update-delay 60\n") // or it sends End-of-RIB to one spoke before another has connected
	activate := ""
	for _, p := range Spokes {
		neighbor := fmt.Sprint(" neighbor ", p.Address(p.Transport))
		config += fmt.Sprintf("%s remote-as %d\n%[1]s local-role provider\n%[1]s timers connect 1\n", neighbor, p.ASN)
		config += only(!p.Passive, neighbor+" passive\n")
		activate += neighbor + " activate\n"
	}
	for _, family := range lab.Families {
		config += fmt.Sprintf(" address-family ipv%d unicast\n network %v\n%s exit-address-family\n", int(family), lab.Prefix(node, family), activate)
	}
	return config
}

// command returns the command line of one of FRR's programs. No option moves what they write to /var/tmp,
// so each gets a mount namespace in which that is the test's directory.
func (f FRR) command(program, config string, options ...string) []string {
	return append([]string{
		"unshare", "--mount", "sh", "-c", `mount --bind "$0" /var/tmp && exec "$@"`, f.Files,
		FRRPrograms + program, "--user", "root", "--group", "frrvty", "--log", "stdout", "--vty_port", "0", "--vty_socket", f.Files,
		"--socket", f.Path("zserv"), "--pid_file", f.Path(program + ".pid"), "--config_file", f.Write(program+".conf", config),
	}, options...)
}

// Start implements Daemon.
func (f FRR) Start(restarting bool) {
	check(f, os.RemoveAll(f.Path("zserv")))
	f.Spawn("zebra", f.command("zebra", "", strings.Fields(only(restarting, "--graceful_restart 600"))...)...)
	eventually(f, func() error { // bgpd is slow to try again
		_, err := os.Stat(f.Path("zserv"))
		return err
	})
	f.Spawn("bgpd", f.command("bgpd", f.config(restarting))...)
}

// AwaitKernel has nothing to wait for: zebra programs the kernel.
func (FRR) AwaitKernel() {}
