package kernel_test

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/lab/namespace"
)

// ospfConfig takes the router ID's last byte, the stub networks of each family, and the costs of links 2 and 3.
const ospfConfig = `
router id 192.0.2.%[1]d;
protocol device {}
protocol kernel { ipv4 { export all; }; }
protocol kernel { ipv6 { export all; }; }
protocol ospf v2 { area 0 { %[2]s interface "eth2" { type ptp; hello 1; dead 120; cost %[4]d; };
	interface "eth3" { type ptp; hello 1; dead 120; cost %[5]d; }; }; }
protocol ospf v3 { area 0 { %[3]s interface "eth2" { type ptp; hello 1; dead 120; cost %[4]d; };
	interface "eth3" { type ptp; hello 1; dead 120; cost %[5]d; }; }; }
`

// startOSPF runs BIRD, and returns what changes the costs of its links.
func startOSPF(t *testing.T, in *namespace.Namespace, id int, stub4, stub6 string) (setCosts func(second, third int)) {
	dir := t.TempDir()
	write := func(second, third int) {
		check(t, os.WriteFile(filepath.Join(dir, "bird.conf"), fmt.Appendf(nil, ospfConfig, id, stub4, stub6, second, third), 0o600))
	}
	write(10, 20)
	cmd := exec.Command("bird", "-f", "-c", "bird.conf", "-s", "bird.ctl")
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(t, in.Do(cmd.Start))
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	return func(second, third int) {
		write(second, third)
		check(t, rig.Contains(rig.RunCommand(exec.Command("birdc", "-s", filepath.Join(dir, "bird.ctl"), "configure")).Stdout, "Reconfigur"))
	}
}

// awaitGateways waits until each of two prefixes, one of each family, has a group with gateways on just some links.
func awaitGateways(r *rig.Router, links ...int) {
	r.Helper()
	eventually(r, func() error {
		objects := r.IP("nexthop", "show", "protocol", "179")
		for _, link := range links {
			if strings.Count(objects, rig.Eth(link)) != 2 || strings.Count(objects, "\n") != 2+2*len(links) {
				return fmt.Errorf("want gateways on the links %v, have:\n%s", links, objects)
			}
		}
		return nil
	})
}

func TestAReflectedRouteFollowsOSPFToItsNextHop(t *testing.T) {
	if _, err := exec.LookPath("bird"); err != nil {
		t.Skip("BIRD is not installed")
	}
	t.Parallel()
	const internal = "[[neighbor]]\naddress = '198.19.1.2'\nasn = 64500\nrelation = 'internal'\nprotocol = 'bgp'\npassive = true\n"
	r := rig.StartRouter(t, 3, rig.OurRouter+"[fib]\nnexthop_compat = false\n"+internal)
	startOSPF(t, r.Outside, 2, "stubnet 192.0.2.9/32;", "stubnet 2001:db8:9::9/128;")
	setCosts := startOSPF(t, r.Inside, 1, "", "")
	reflector := r.BGPSpeakerOn(1, hlp.Provider)
	reflector.Open.ASN, reflector.Open.Role = rig.OurAS, wire.Open{}.Role
	reflector.Start()
	for prefix, edge := range map[string]string{"198.18.7.0/24": "192.0.2.9", "2001:db8:7::/48": "2001:db8:9::9"} {
		v := wire.Values{Path: wire.Sequence(7), NextHop: netip.MustParseAddr(edge), LocalPref: 100, HasLocalPref: true}
		update, err := reflector.Encoder().AppendAnnounce(nil, v.Pack(), []netip.Prefix{netip.MustParsePrefix(prefix)})
		check(t, err)
		reflector.Write(update)
	}
	hosts := []string{"198.18.7.1", "2001:db8:7::1"}
	r.AwaitVia(rig.Eth(2), hosts...)
	awaitGateways(r, 2)
	r.AwaitShown("fib", "192.0.2.9 (igp 192.0.2.9/32)", "2001:db8:9::9 (igp 2001:db8:9::9/128)")
	check(t, rig.Contains(r.Hlpr("why", hosts[0]).Succeeds(t), "Its next hop is 192.0.2.9 (igp 192.0.2.9/32)"))

	r.Kill("fea")
	r.Kill("rib")
	setCosts(10, 10)
	awaitGateways(r, 2, 3)
	check(t, r.Outside.SetLink(rig.Eth(2), false))
	r.AwaitVia(rig.Eth(3), hosts...)
}

func TestAStaticRouteFollowsAnotherProgramsRouteByItsGroup(t *testing.T) {
	t.Parallel()
	r := rig.NewRouter(t, 3)
	r.IP("route", "add", "default", "via", "198.19.3.2", "metric", "5000")
	r.IP("route", "add", "192.0.2.0/24", "via", "198.19.1.2", "metric", "20")
	r.Start(rig.OurRouter + "[fib]\nnexthop_compat = false\n[[static]]\nprefix = '198.18.7.0/24'\nvia = '192.0.2.9'\n")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	routes := r.IP("route", "show", "proto", "179")

	r.IP("route", "add", "192.0.2.0/24", "via", "198.19.2.2", "metric", "10")
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	r.IP("nexthop", "add", "id", "7", "via", "198.19.3.2", "dev", rig.Eth(3))
	r.IP("route", "replace", "192.0.2.0/24", "nhid", "7", "metric", "10")
	r.AwaitShown("fib", "198.19.3.2 eth3")
	r.IP("nexthop", "replace", "id", "7", "via", "198.19.2.2", "dev", rig.Eth(2))
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	r.IP("nexthop", "delete", "id", "7")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	if now := r.IP("route", "show", "proto", "179"); now != routes {
		t.Errorf("the routes were\n%sand are now\n%swant them untouched", routes, now)
	}

	// The kernel drops the last route without a word, and the default route resolves nothing.
	r.IP("address", "flush", "dev", rig.Eth(1))
	eventually(r, func() error {
		if left := r.IP("route", "show", "198.18.7.0/24"); left != "" {
			return fmt.Errorf("the static route is still there: %s", left)
		}
		return nil
	})
}

func TestARouteThroughALostPeersAddressIsUsed(t *testing.T) {
	t.Parallel()
	const server = "[[neighbor]]\naddress = '198.19.1.3'\nasn = 64503\nrelation = 'peer'\nprotocol = 'bgp'\npassive = true\n"
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.BGPNeighborOn(1, hlp.Peer)+rig.BGPNeighborOn(2, hlp.Provider)+server)
	peer, provider := r.BGPSpeakerOn(1, hlp.Peer).Start(), r.BGPSpeakerOn(2, hlp.Provider).Start()
	provider.Announce("198.18.7.0/24", 6, 7)
	peer.Announce("198.18.7.0/24", 7)
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	peer.Conn.Close()
	r.AwaitVia(rig.Eth(2), "198.18.7.1")

	check(t, r.Outside.Do(func() error {
		return exec.Command("sh", "-c", "ip address delete 198.19.1.2/24 dev eth1 && ip address add 198.19.1.3/24 dev eth1").Run()
	}))
	other := r.BGPSpeakerOn(1, hlp.Peer)
	other.Open.ASN, other.Open.ID = 64503, rig.Address4(1, 3)
	other.Start().Announce("198.18.7.0/24", 7) // with the lost peer's address as its next hop
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	r.AwaitShown("fib", "198.19.1.2 eth1 198.19.2.2 eth2")
}
