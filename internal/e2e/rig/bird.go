package rig

import (
	"fmt"
	"os/exec"
	"strings"

	"hlpr/lab"
)

// BIRD is the Daemon of that make.
type BIRD struct {
	*Star
	sessions map[string]string // by spoke, where it is not the plain one
}

// NewBIRD returns a BIRD for the hub of a star, not yet started.
func NewBIRD(s *Star) *BIRD { return &BIRD{s, map[string]string{}} }

// BIRDConfig is BIRD's configuration without its sessions. It takes the router ID, and a prefix of each family.
const BIRDConfig = `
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

// PlainSession returns the settings that make BIRD the provider of a spoke.
func (b *BIRD) PlainSession(p Spoke) string {
	return fmt.Sprintf("local as %d; neighbor %v as %d; local role provider;", HubASN, p.Address(p.Transport), p.ASN)
}

func (b *BIRD) writeConfig() string {
	node := b.Node(Hub)
	config := fmt.Sprintf(BIRDConfig, lab.Host(node, lab.IPv4), lab.Prefix(node, lab.IPv4), lab.Prefix(node, lab.IPv6))
	for _, p := range Spokes {
		session, special := b.sessions[p.Name]
		if !special {
			session = b.PlainSession(p)
		}
		config += fmt.Sprintf("protocol bgp %s from spoke { %s %s }\n", p.Name, only(!p.Passive, "passive;"), session)
	}
	return b.Write("bird.conf", config)
}

// Start implements Daemon.
func (b *BIRD) Start(restarting bool) {
	args := []string{"bird", "-f", "-c", b.writeConfig(), "-s", b.Path("bird.ctl")}
	b.Spawn("bird", append(args, strings.Fields(only(restarting, "-R"))...)...)
}

// AwaitKernel has nothing to wait for: BIRD programs the kernel itself.
func (*BIRD) AwaitKernel() {}

// Ask returns the output of a birdc command.
func (b *BIRD) Ask(command string) string {
	return RunCommand(exec.Command("birdc", "-s", b.Path("bird.ctl"), command)).Stdout
}

// Await waits until the output of a birdc command has each of the parts.
func (b *BIRD) Await(command string, parts ...string) {
	b.Helper()
	eventually(b, func() error { return Contains(b.Ask(command), parts...) })
}

// SetSession reconfigures BIRD with other settings for a spoke.
func (b *BIRD) SetSession(p Spoke, session string) {
	b.Helper()
	b.sessions[p.Name] = session
	b.writeConfig()
	check(b, Contains(b.Ask("configure"), "Reconfigur"))
}
