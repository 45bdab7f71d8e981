package security_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"hlpr/hlp/policy"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
	"hlpr/ipc"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// In each of these labs one router misbehaves. Packets show the damage without the defence, and none with it.

// reloadWith reloads a router with its configuration from the graph, some texts replaced, and more tables.
func reloadWith(n *rig.Network, router, tables string, oldAndNew ...string) {
	n.Helper()
	config := strings.NewReplacer(oldAndNew...).Replace(string(lab.RouterConfig(n.Graph, n.Node(router)))) + tables
	check(n, os.WriteFile(filepath.Join(string(n.RouterDir(n.Node(router))), "hlpr.toml"), []byte(config), 0o600))
	n.Hlpr(router, "reload").Succeeds(n)
}

func awaitCutOff(n *rig.Network, from, to string) {
	n.Helper()
	eventually(n, func() error {
		if n.PingOnce(n.Node(from), n.Node(to), lab.IPv4).Received > 0 {
			return errors.New("packets still arrive")
		}
		return nil
	})
}

func awaitRejected(n *rig.Network, router string, parts ...string) {
	n.Helper()
	eventually(n, func() error { return rig.Contains(n.Hlpr(router, "show", "rejected").Stdout, parts...) })
}

func TestAHijackIsReportedAndOriginValidationEndsIt(t *testing.T) {
	rig.InLongRuns(t)
	n := rig.StartExample(t, "attacks.toml")
	v, m := &n.Graph.ASes[n.Node("V")], &n.Graph.ASes[n.Node("M")]
	stolen := lab.Prefix(n.Node("V"), lab.IPv4)
	m.Prefixes = append(m.Prefixes, stolen)
	n.Reload("M")
	n.AwaitWay("T", "V", "to-M", lab.IPv4)
	awaitCutOff(n, "S", "V")
	awaitRejected(n, "T", stolen.String()+" reported", "it has several origins")

	vrps := testFile(t, "vrps.csv", fmt.Sprintf("ASN,IP Prefix,Max Length\n%v,%v,24\n", v.ASN, stolen))
	reloadWith(n, "T", fmt.Sprintf("[rpki]\nfile = %q\n", vrps))
	n.AwaitPackets("S", "V", 3)
	n.AwaitPackets("S", "M", 2)
	n.AwaitWhy("T", stolen.String(), "unusable: the RPKI does not authorize this origin", fmt.Sprintf("We have rejected %v of %v", stolen, m.ASN))
	n.AwaitWhy("S", stolen.String(), "it does not carry this prefix")
}

func TestALeakDrawsTrafficUntilRolesOrAStubMarkStopIt(t *testing.T) {
	rig.InLongRuns(t)
	g, err := topology.Parse("leak", `link = [
		{ peers = ["A", "B"], protocol = "bgp" }, { provider = "A", customer = "V", protocol = "bgp" },
		{ provider = "A", customer = "L", protocol = "bgp" }, { provider = "B", customer = "L", protocol = "bgp" },
		{ provider = "B", customer = "P" }, { provider = "P", customer = "W" }, { provider = "B", customer = "K" }, { peers = ["K", "W"] },
	]`)
	check(t, err)
	n := rig.StartNetwork(t, g)
	n.AwaitPackets("B", "V", 2)

	// In BGP, L takes its provider B for a customer.
	const toL = "description = \"L\"\n"
	reloadWith(n, "B", "", toL, "roles = 'off'\n")
	toB := lab.Sessions(g, n.Node("L"), g.Ports()[n.Node("L")])[1]
	asProvider := fmt.Sprintf("address = %q\nasn = %d\nprotocol = \"bgp\"\nrelation = \"provider\"", toB.Address, g.ASes[n.Node("B")].ASN)
	ignoringB := fmt.Sprintf("[[import]]\nfrom = %q\naction = 'reject'\n", toB.Address)
	reloadWith(n, "L", ignoringB, asProvider, strings.Replace(asProvider, `"provider"`, "'customer'\nroles = 'off'", 1))
	n.AwaitPackets("B", "V", 3)
	reloadWith(n, "B", "", toL, "roles = 'off'\nstub = true\n")
	awaitRejected(n, "B", "the neighbor is a stub")
	n.AwaitPackets("B", "V", 2)
	n.Reload("B")
	awaitRejected(n, "B", "it is marked as only for customers, so this is a leak")
	n.AwaitPackets("B", "V", 2)

	// In HLP, K offers its provider a way to its peer W, which has lost its own.
	n.SwitchLinks(false, "P-W")
	n.AwaitWay("B", "W", "")
	w, b := g.ASes[n.Node("W")].ASN, g.ASes[n.Node("B")].ASN
	n.SetPolicy("K", policy.Policy{Exceptions: []policy.Exception{
		{Destination: w, From: policy.Selector{ASN: w}, To: policy.Selector{ASN: b}}, {Destination: b, From: policy.Selector{ASN: b}, To: policy.Selector{ASN: w}},
	}})
	n.AwaitPackets("B", "W", 2)
	g.Links[n.Links("B-K")[0]].Stub = true
	n.Reload("B")
	n.AwaitWay("B", "W", "")
	awaitRejected(n, "B", "the route to "+w.String())
	n.AwaitPackets("B", "K", 1)
}

// A certifier plays the operators of a lab, with hlpr key.
type certifier struct {
	*rig.Network
	dir string
}

func (c certifier) path(name string) string { return filepath.Join(c.dir, name) }

// certify gives an AS the key of that name, unless it has it, and a certificate by the key of its provider.
func (c certifier) certify(as, key, issuer, valid string) {
	asn := c.Graph.ASes[c.Node(as)].ASN.String()
	save := func(name string, args ...string) { // at one stroke, since a router may be reading it
		check(c, os.WriteFile(c.path("new"), []byte(rig.Hlpr(append([]string{"key"}, append(args, "--asn", asn)...)...).Succeeds(c)), 0o600))
		check(c, os.Rename(c.path("new"), c.path(name)))
	}
	if _, err := os.Stat(c.path(key + ".key")); err != nil {
		save(key+".req", "create", c.path(key+".key"))
	}
	if issuer == "" {
		save(key+".crt", "anchor", c.path(key+".key"))
	} else {
		save(key+".crt", "certify", c.path(key+".req"), "--key", c.path(issuer+".key"), "--certificate", c.path(issuer+".crt"), "--valid", valid)
	}
}

func (c certifier) trust(router, key, mode string) {
	reloadWith(c.Network, router, fmt.Sprintf("[trust]\nmode = %q\nanchors_file = %q\nkey_file = %q\ncertificate_file = %q\n",
		mode, c.path("T.crt"), c.path(key+".key"), c.path(key+".crt")))
}

// awaitKeys waits until a router has a record of an AS with so many keys.
func (c certifier) awaitKeys(router, as string, want int) {
	eventually(c, func() error {
		node, err := ipc.Dial(c.RouterDir(c.Node(router)))
		check(c, err)
		defer node.Close()
		records := ipc.Follow(node, ipc.Records, nil)
		check(c, node.Sync(c.Context()))
		if record, _ := records.Get(c.Graph.ASes[c.Node(as)].ASN); len(slices.Collect(record.Keys.All())) != want {
			time.Sleep(200 * time.Millisecond) // it takes a minute, so there is no hurry to ask again
			return fmt.Errorf("the record of %s does not have %d keys", as, want)
		}
		return nil
	})
}

func TestSignaturesEndAForgedLinkAndKeysRollOverAndExpire(t *testing.T) {
	rig.InLongRuns(t)
	g, _, err := topology.Load(testenv.Root("configs/labs/attacks.toml"))
	check(t, err)
	v, _ := g.Find("V")
	f, _ := g.Find("F")
	g.ASes[f].ASN = g.ASes[v].ASN // so M announces a link to V, and F confirms it in V's name
	c := certifier{rig.StartNetwork(t, g), t.TempDir()}

	// Unsigned, the two outbid each other. It is the impostor's turn for as long as V does not.
	lib := rig.PIDOf(t, c.RouterDir(v), "lib")
	c.AwaitWay("A", "T", "to-T")
	check(t, syscall.Kill(lib, syscall.SIGSTOP))
	awaitCutOff(c.Network, "S", "V")
	check(t, syscall.Kill(lib, syscall.SIGCONT))

	for _, pair := range [][2]string{{"T", ""}, {"S", "T"}, {"A", "T"}, {"M", "T"}, {"V", "A"}} {
		c.certify(pair[0], pair[0], pair[1], "1h")
		c.trust(pair[0], pair[0], "off")
	}
	for _, router := range []string{"V", "A", "S", "T"} {
		c.trust(router, router, "enforce")
	}
	awaitRejected(c.Network, "T", fmt.Sprintf("the link %v-%v rejected", g.ASes[c.Node("M")].ASN, g.ASes[v].ASN))
	c.AwaitPackets("S", "V", 3)

	c.UnderTraffic([][2]string{{"S", "V"}}, func() {
		c.certify("A", "A2", "T", "1h")
		c.trust("A", "A2", "enforce")
		rig.KillProcess(t, c.RouterDir(c.Node("T")), "lib")
		rig.KillProcess(t, c.RouterDir(c.Node("A")), "lib")
		c.awaitKeys("S", "A", 2)
		c.awaitKeys("S", "A", 1)
	})
	check(t, os.WriteFile(c.path("V.crt"), nil, 0o600))
	eventually(t, func() error { return rig.Contains(c.Hlpr("V", "status").Stdout, "the files of [trust] are faulty") })
	c.certify("V", "V", "A2", "8s") // V looks at the file every two seconds
	awaitRejected(c.Network, "A", "its certificate has expired")
	c.AwaitWay("S", "V", "")
	check(t, rig.Contains(c.Hlpr("V", "status").Stdout, "our certificate has expired"))
	check(t, rig.Contains(c.Hlpr("A", "why", lab.Host(v, lab.IPv4).String()).Stdout, "its certificate has expired"))
	c.certify("V", "V", "A2", "1h")
	c.AwaitPackets("S", "V", 3)
}
