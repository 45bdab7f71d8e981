package kernel_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
	"hlpr/internal/system/selfexec"
	"hlpr/ipc"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// S reaches D through its providers P and Q, and prefers P. Each provider announces the subnet of its link to S,
// as one does that has numbered the link from its own space.
const twoProviders = `
as = [
  { name = "S" },
  { name = "P", prefixes = ["198.19.0.0/30", "2001:db8:ffff::/64"] },
  { name = "Q", prefixes = ["198.19.0.4/30", "2001:db8:ffff:1::/64"] },
  { name = "D" },
]
link = [
  { provider = "P", customer = "S", protocol = %[1]q },
  { provider = "Q", customer = "S", protocol = %[1]q },
  { provider = "P", customer = "D", protocol = %[1]q },
  { provider = "Q", customer = "D", protocol = %[1]q },
]
`

// The targets are D, and an address of D's that nothing has.
const probeOfD = "[probe]\ntargets = ['198.18.4.1', '2001:db8:4::1', '198.18.4.99']\ninterval = '40ms'\nwindow = 10\nhold = '300ms'\n"

type probeLab struct{ *rig.Network }

func startProbeLab(t *testing.T, protocol string) probeLab {
	rig.NeedPrograms(t, "nftables", "nft")
	rig.NeedPrograms(t, "iproute2", "ip")
	g, err := topology.Parse("two providers", fmt.Sprintf(twoProviders, protocol))
	check(t, err)
	n := probeLab{rig.StartNetwork(t, g)}
	n.AwaitSettled()
	return n
}

func (n probeLab) dir() ipc.Dir { return n.RouterDir(n.Node("S")) }

func (n probeLab) configure(tables string) {
	n.Helper()
	config := append(lab.RouterConfig(n.Graph, n.Node("S")), tables...)
	check(n, os.WriteFile(filepath.Join(string(n.dir()), "hlpr.toml"), config, 0o600))
	n.Hlpr("S", "reload").Succeeds(n)
}

func (n probeLab) run(node string, args ...string) string {
	n.Helper()
	output, err := os.CreateTemp(n.TempDir(), "output")
	check(n, err)
	defer output.Close()
	status, err := n.Exec(n.Context(), n.Node(node), args, os.Stdin, output, output)
	check(n, err)
	text, err := os.ReadFile(output.Name())
	check(n, err)
	return rig.Result{Stdout: string(text), Status: status}.Succeeds(n)
}

// drop has P discard packets that it should forward for S.
func (n probeLab) drop(match string) (repair func()) {
	n.run("P", "nft", "table inet fault { chain lossy { type filter hook forward priority 0; iifname to-S "+match+" drop; }; }")
	return func() { n.run("P", "nft", "delete table inet fault") }
}

// awaitExits waits until the kernel of S spreads the addresses of D, in each family, over just the given interfaces.
func (n probeLab) awaitExits(want ...string) {
	n.Helper()
	for _, family := range lab.Families {
		var questions string
		for addr, i := lab.Host(n.Node("D"), family), 0; i < 64; addr, i = addr.Next(), i+1 {
			questions += fmt.Sprintln("route get", addr)
		}
		batch := testFile(n, "batch", questions)
		eventually(n, func() error {
			exits := regexp.MustCompile(`to-\w`).FindAllString(n.run("S", "ip", "-batch", batch), -1)
			slices.Sort(exits)
			if !slices.Equal(slices.Compact(slices.Clone(exits)), want) {
				return fmt.Errorf("%v leaves by %v, want %v\n%s", family, slices.Compact(exits), want, n.Hlpr("S", "show", "probes").Stdout)
			}
			return nil
		})
	}
}

// awaitLoss waits for full windows in which P has lost the given percentage, and Q nothing.
func (n probeLab) awaitLoss(percent float64) {
	n.Helper()
	want := map[string]float64{"P": percent, "Q": 0}
	eventually(n, func() error {
		probes, err := show.From(n.Context(), n.dir(), show.Probes)
		got := map[string]float64{}
		for _, p := range probes {
			if p.Evidence == ipc.EvidenceFull && p.Fault == "" && (p.RTT > 0 || p.Loss == 100) {
				got[n.Graph.ASes[n.Node(p.ASN.String())].Name] = p.Loss
			}
		}
		if err == nil && !maps.Equal(got, want) {
			err = fmt.Errorf("got %+v, want the losses %v", probes, want)
		}
		return err
	})
}

// undisturbed checks that no kernel changes a route, and that no packet is lost, while something is done.
func (n probeLab) undisturbed(act func()) {
	n.Helper()
	before := n.AwaitSettled().LastChange
	stop := n.Flow(n.Node("S"), n.Node("D"), 5*time.Millisecond)
	act()
	after := n.AwaitSettled().LastChange
	stop()
	if !after.Equal(before) {
		n.Errorf("a kernel changed its routes at %v", after)
	}
}

func (n probeLab) checkVerdicts(want ...string) {
	n.Helper()
	var got []string
	for _, line := range regexp.MustCompile(`a neighbor is (\w+)`).FindAllStringSubmatch(n.RouterLog(n.Node("S")), -1) {
		got = append(got, line[1])
	}
	if !slices.Equal(got, want) {
		n.Errorf("the verdicts were %v, want %v", got, want)
	}
	n.CheckNoReset()
}

func TestTrafficLeavesAProviderThatDropsPacketsAndComesBack(t *testing.T) {
	rig.InLongRuns(t)
	for name, c := range map[string]struct {
		protocol, tables string
		exits            []string
	}{
		"rank with HLP":   {"hlp", probeOfD, []string{"to-P"}},
		"rank with BGP":   {"bgp", probeOfD, []string{"to-P"}},
		"weight with HLP": {"hlp", probeOfD + "moves = 'weight'\n[decision]\nalgorithm = 'next-hop'\nmultipath = 2\n", []string{"to-P", "to-Q"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := startProbeLab(t, c.protocol)
			n.configure(c.tables)
			n.awaitLoss(0)
			n.awaitExits(c.exits...)

			repair := n.drop("")
			n.awaitLoss(100)
			n.awaitExits("to-Q")
			check(t, rig.Contains(n.Hlpr("S", "events").Succeeds(t), "is degraded it loses"))
			if c.protocol == "bgp" {
				n.awaitJournalKeptFresh()
			}
			n.undisturbed(func() {
				rig.KillProcess(t, n.dir(), "probe")
				rig.KillProcess(t, n.dir(), "decision")
				n.awaitLoss(100)
			})

			repair()
			n.awaitExits(c.exits...)
			n.undisturbed(func() { n.awaitLoss(0) })
			n.checkVerdicts("degraded", "restored")
		})
	}
}

func TestTheProbeFollowsReloadsAndReportsWhatItFinds(t *testing.T) {
	rig.InLongRuns(t)
	n := startProbeLab(t, "hlp")
	n.Hlpr("S", "show", "probes").Fails(t, "it needs a [probe] table")
	n.drop("meta nfproto ipv6")
	n.configure(probeOfD + "source = ['198.18.1.1', '2001:db8:1::1']\n")
	n.awaitLoss(50)
	check(t, rig.Contains(n.Hlpr("S", "show", "probes").Succeeds(t), "provider degraded full 50.0% (+50.0)", "2001:db8:4::1 198.18.4.99", "provider sound full 0.0%"))
	check(t, rig.Contains(n.Hlpr("S", "show", "probes", "--json").Succeeds(t), `"degraded": true`, `"loss_percent": 50`))
	check(t, rig.Contains(n.Hlpr("S", "status").Succeeds(t), "7 of 7 ready", "is degraded"))
	n.awaitExits("to-Q")

	n.configure(probeOfD + "source = '2001:db8:1::99'\n")
	eventually(t, func() error {
		return rig.Contains(n.Hlpr("S", "status").Stdout, "2001:db8:1::99 is not an address of this router")
	})
	n.awaitExits("to-P")

	n.configure(probeOfD)
	n.awaitExits("to-Q")
	n.configure("")
	n.awaitExits("to-P")
	eventually(t, func() error {
		if procs := n.Hlpr("S", "show", "procs").Succeeds(t); strings.Contains(procs, "probe") {
			return fmt.Errorf("the probe still runs:\n%s", procs)
		}
		return nil
	})
}

func TestTheProbeNamesThePrivilegeThatItLacks(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+"[probe]\ntargets = '198.18.4.1'\n[process.probe]\nmanual = true\n"+rig.NeighborOn(1, hlp.Provider))
	powerless := selfexec.Command("proc", "probe", "--config", r.ConfigFile, "--dir", string(r.Dir))
	powerless.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
	powerless.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
	var refused rig.Result
	check(t, r.Inside.Do(func() error {
		refused = rig.RunCommand(powerless)
		return nil
	}))
	refused.Fails(t, "CAP_NET_RAW")
}

func TestTheProbeHasMetrics(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+"[web]\n[probe]\ntargets = '198.19.1.2'\ninterval = '40ms'\n"+rig.NeighborOn(1, hlp.Provider))
	r.AwaitShown("probes", "provider sound down")
	r.Connect(1, hlp.Provider)
	const labels = `{asn="64501",neighbor="198.19.1.2"} `
	r.AwaitHTTP(rig.WebURL+"/metrics", "hlpr_probe_degraded"+labels+"0", "hlpr_probe_loss_ratio"+labels+"0", "hlpr_probe_rtt_seconds"+labels)
}

// awaitJournalKeptFresh ages decision's copy of the verdicts. Left like that, a restart would not use it.
func (n probeLab) awaitJournalKeptFresh() {
	journal, old := filepath.Join(string(n.dir()), "decision", "degraded"), time.Now().Add(-time.Hour)
	check(n, os.Chtimes(journal, old, old))
	eventually(n, func() error {
		info, err := os.Stat(journal)
		if err == nil && time.Since(info.ModTime()) > time.Minute {
			err = fmt.Errorf("%s is still from %v", journal, info.ModTime())
		}
		return err
	})
}
