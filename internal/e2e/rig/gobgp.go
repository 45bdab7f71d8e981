package rig

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"hlpr/lab"
)

// GoBGP is the Daemon of that make.
type GoBGP struct{ *Star }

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

// Start implements Daemon.
func (g GoBGP) Start(restarting bool) {
	var neighbors, policies string
	for _, p := range Spokes {
		neighbors += fmt.Sprintf(gobgpNeighbor, p.Address(p.Transport), p.ASN, !p.Passive)
		if p.Transport == lab.IPv4 {
			neighbors += fmt.Sprintf(gobgpNextHop, p.Name, p.Address(lab.IPv4), p.Address(lab.IPv6).Prev())
			policies += strconv.Quote(p.Name) + ","
		}
	}
	config := fmt.Sprintf("[global]\nconfig = { as = %d, router-id = \"%v\" }\n", HubASN, lab.Host(g.Node(Hub), lab.IPv4)) +
		fmt.Sprintf("apply-policy.config = { export-policy-list = [%s], default-export-policy = \"accept-route\" }\n", policies)
	args := []string{"gobgpd", "--log-plain", "--pprof-disable", "--api-hosts", gobgpAPI, "--config-file", g.Write("gobgpd.toml", config+neighbors)}
	g.Spawn("gobgpd", append(args, strings.Fields(only(restarting, "--graceful-restart"))...)...)
	for _, family := range lab.Families {
		eventually(g, func() error {
			if r := g.rib(family, "add", lab.Prefix(g.Node(Hub), family).String()); r.Status != 0 {
				return fmt.Errorf("gobgp: %s", r.Stderr)
			}
			return nil
		})
	}
}

func (g GoBGP) rib(family lab.Family, args ...string) Result {
	return g.Run(Hub, append([]string{"gobgp", "--target", gobgpAPI, "global", "rib", "-a", strings.ToLower(family.String())}, args...)...)
}

// AwaitKernel writes the routes that GoBGP reports, since it programs no kernel.
func (g GoBGP) AwaitKernel() {
	type path struct {
		Attrs []struct{ NextHop netip.Addr }
	}
	for _, p := range Spokes {
		for _, family := range lab.Families {
			prefix := lab.Prefix(g.Node(p.Name), family)
			var hop netip.Addr
			eventually(g, func() error {
				var rib map[netip.Prefix][]path
				r := g.rib(family, "--json")
				if err := json.Unmarshal([]byte(r.Stdout), &rib); err != nil || len(rib[prefix]) != 1 {
					return fmt.Errorf("GoBGP lacks %v: %s (%w)", prefix, r.Stdout, err)
				}
				for _, attribute := range rib[prefix][0].Attrs {
					if attribute.NextHop.IsValid() {
						hop = attribute.NextHop
					}
				}
				return nil
			})
			g.Run(Hub, "ip", "route", "replace", prefix.String(), "via", hop.String()).Succeeds(g)
		}
	}
}
