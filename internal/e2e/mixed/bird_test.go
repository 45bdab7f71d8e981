package mixed_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"hlpr/internal/e2e/rig"
	"hlpr/internal/lab/namespace"
)

// ospf takes a router's two loopback addresses. Of what BGP brings, only the lab's own prefixes go to a BIRD's kernel.
// Errors are not logged: without nexthop_compat, BIRD reports one for each route of ours that it sees in the kernel.
const ospf = `
log stderr { info, remote, warning, fatal, bug };
router id %[1]v;
function in_lab() { if net.type = NET_IP4 then return net ~ 198.18.0.0/15; return net ~ 2001:db8::/32; }
protocol device {}
protocol kernel { scan time 3600; ipv4 { export where in_lab(); }; }
protocol kernel { scan time 3600; ipv6 { export where in_lab(); }; }
protocol ospf v2 { area 0 { stubnet %[1]v/32; interface "eth6", "eth7", "uplink" { type ptp; hello 1; dead 120; }; }; }
protocol ospf v3 { area 0 { stubnet %[2]v/128; interface "eth6", "eth7", "uplink" { type ptp; hello 1; dead 120; }; }; }
template bgp inside { local %[1]v as 64500; graceful restart; connect delay time 1; connect retry time 1; error wait time 1, 1; }
`

const reflector = `
protocol bgp H from inside {
	neighbor 198.18.0.1 as 64500; rr client;
	ipv4 { import all; export where source = RTS_BGP; };
	ipv6 { import all; export where source = RTS_BGP; };
}
protocol bgp edge from inside {
	neighbor 198.18.0.3 as 64500; rr client;
	ipv4 { import all; export where source = RTS_BGP && in_lab(); };
	ipv6 { import all; export where source = RTS_BGP && in_lab(); };
}
`

// edge takes its routes of each family.
const edge = `
protocol static { ipv4; %s }
protocol static { ipv6; %s }
protocol bgp RR from inside {
	neighbor 198.18.0.2 as 64500;
	ipv4 { import all; export where source = RTS_STATIC; next hop self; next hop address 198.18.0.3; };
	ipv6 { import all; export where source = RTS_STATIC; next hop self; next hop address 2001:db8::3; };
}
`

// An edgeRoute is one that the edge sends to the reflector.
type edgeRoute struct {
	prefix    netip.Prefix
	localPref int
	neighbor  int // the one AS on its path, if any
}

// edgeRoutes are an aggregate, D's prefixes, a peer's, and what must stay inside the AS: default routes and a small subnet.
func (n *network) edgeRoutes() (routes []edgeRoute) {
	const birdsDefault, customerAS, peerAS = 100, 64520, 64521
	for _, p := range sitePrefixes(farSite) {
		routes = append(routes, edgeRoute{p, customerPref, customerAS})
	}
	for _, p := range sitePrefixes(edgeSite) {
		routes = append(routes, edgeRoute{p, birdsDefault, 0})
	}
	for _, p := range []string{"0.0.0.0/0", "::/0", "198.18.31.0/29"} {
		routes = append(routes, edgeRoute{netip.MustParsePrefix(p), birdsDefault, 0})
	}
	for i := 0; i < len(n.dump.sample); i += 7 {
		routes = append(routes, edgeRoute{n.dump.sample[i].prefix, peerPref, peerAS})
	}
	return routes
}

func (r edgeRoute) String() string {
	way, path := "unreachable", ""
	if r.localPref == customerPref && r.prefix.Addr().Is4() {
		way = fmt.Sprint("via ", rig.Address4(farLink, 2))
	} else if r.localPref == customerPref {
		way = fmt.Sprint("via ", rig.Address6(farLink, 2))
	}
	if r.neighbor != 0 {
		path = fmt.Sprintf("bgp_path.prepend(%d);", r.neighbor)
	}
	return fmt.Sprintf("route %v %s { bgp_origin = ORIGIN_IGP; bgp_local_pref = %d; %s };\n", r.prefix, way, r.localPref, path)
}

func (n *network) startBIRDs() {
	atReflector, atEdge := n.newNamespace(), n.newNamespace()
	n.join(reflectorLink, n.Inside, atReflector)
	n.join(edgeLink, n.Inside, atEdge)
	n.addHost("reflector", atReflector, siteAddresses(ourSite, reflectorLoopback), host{link: reflectorLink, depth: 1, served: true})
	n.addHost("edge", atEdge, siteAddresses(edgeSite, 1), host{link: edgeLink, depth: 1, served: true})
	n.addHost("D", n.addStub(farLink, atEdge), siteAddresses(farSite, 1), host{link: edgeLink, depth: 2, served: true})
	loopbacks := siteAddresses(ourSite, edgeLoopback)
	addAddresses(n, atEdge, "lo", loopbacks[:]...)

	var ipv4, ipv6 string
	for _, r := range n.edgeRoutes() {
		if r.prefix.Addr().Is4() {
			ipv4 += r.String()
		} else {
			ipv6 += r.String()
		}
	}
	n.startBIRD("H", n.Inside, ourLoopback, "")
	n.startBIRD("the reflector", atReflector, reflectorLoopback, reflector)
	n.startBIRD("the edge", atEdge, edgeLoopback, fmt.Sprintf(edge, ipv4, ipv6))
}

func (n *network) startBIRD(where string, in *namespace.Namespace, loopback int, bgp string) {
	dir, addresses := n.TempDir(), siteAddresses(ourSite, loopback)
	check(n, os.WriteFile(filepath.Join(dir, "bird.conf"), []byte(fmt.Sprintf(ospf, addresses[0], addresses[1])+bgp), 0o600))
	rig.RunCommand(exec.Command("bird", "-p", "-c", filepath.Join(dir, "bird.conf"))).Succeeds(n)
	var log bytes.Buffer
	cmd := exec.Command("bird", "-f", "-c", "bird.conf", "-s", "bird.ctl")
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = dir, &log, &log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(n, in.Do(cmd.Start))
	n.Cleanup(func() {
		_, _ = cmd.Process.Kill(), cmd.Wait()
		if n.Failed() {
			n.Logf("the log of BIRD at %s:\n%s", where, log.Bytes()[max(0, log.Len()-2000):])
		}
	})
}
