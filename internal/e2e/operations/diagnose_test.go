package operations_test

import (
	"bufio"
	"strings"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/system/selfexec"
)

func TestWhyExplainsEachStepFromPrefixToKernel(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 4, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+rig.NeighborOn(2, hlp.Provider)+rig.NeighborOn(3, hlp.Provider)+rig.NeighborOn(4, hlp.Customer))
	best, second, third := r.Connect(1, hlp.Provider), r.Connect(2, hlp.Provider), r.Connect(3, hlp.Provider)
	best.Offer(7, 1, "198.18.4.0/22")
	r.Connect(4, hlp.Customer).AwaitFPV(7, 2)
	best.Offer(7, 2)
	second.Offer(7, 2)
	third.Offer(7, 9)
	third.Offer(8, hlp.Infinite, "198.18.7.0/24")
	eventually(t, func() error {
		return rig.Contains(r.Hlpr("why", "198.18.7.1").Stdout,
			"198.18.7.1 is in 198.18.7.0/24, of AS8, which has no entry", "198.18.7.1 is in 198.18.4.0/22, of AS7.",
			"unusable: the neighbor says that it has no route", "AS64501 198.19.1.2 PROVIDER_FPV 3 - selected",
			"lost: higher neighbor AS; it is the backup", "10 - lost: higher cost",
			"Our customers were told cost 2; the true cost of 3 is hidden from them.", "The kernel sends it to 198.19.1.2 on eth1.")
	})
	check(t, rig.Contains(r.Hlpr("why", "AS7", "--json").Succeeds(t), `"verdict": "selected"`))
	check(t, rig.Contains(r.Hlpr("why", "203.0.113.1").Succeeds(t), "No known prefix covers", "The kernel drops it"))
	check(t, rig.Contains(r.Hlpr("why", "9").Succeeds(t), "No neighbor offers a route to AS9."))
	r.Hlpr("why", "me").Fails(t, "neither an address nor an AS number")
}

func TestEventsNameTheLinkThatFailed(t *testing.T) {
	n := rig.StartExample(t, "figure2.toml")
	dir := string(n.RouterDir(n.Node("A")))
	follow := selfexec.Command("events", "--follow", "--dir", dir)
	out, err := follow.StdoutPipe()
	check(t, err)
	rig.StartCommand(t, follow)
	defer func() { _, _ = follow.Process.Kill(), follow.Wait() }()
	lines := bufio.NewScanner(out)
	lines.Scan()

	links, err := n.Graph.Between("C-E")
	check(t, err)
	n.SwitchLink(links[0], false)
	const change, cause = "AS64500: via AS64499 at cost 3, was via AS64498 at cost 2", "link AS64498-AS64500 is down"
	for lines.Scan() && !strings.Contains(lines.Text(), change) {
		continue
	}
	check(t, rig.Contains(lines.Text(), change+" ("+cause+")"))
	check(t, rig.Contains(rig.Hlpr("events", "--dir", dir).Succeeds(t), change+" "+cause, "the session with AS64497 (198.19.0.2) is up"))
}

func TestStatusAndCall(t *testing.T) {
	r, primary, _ := rig.Multihomed(t, "")
	check(t, rig.Contains(r.Hlpr("status").Succeeds(t), "AS64500, router ID 192.0.2.100, is healthy", "6 of 6 ready", "2 of 2 established", "1 to ASes"))
	primary.Conn.Close()
	resume := r.Pause("lib")
	eventually(t, func() error {
		return rig.Contains(r.Hlpr("status").Stdout, "not healthy", "problem lib is unresponsive", "warning neighbor 198.19.1.2 (AS64501) is active")
	})
	if r.Hlpr("status").Status != 1 {
		t.Error("an unhealthy router's status exits with 0")
	}
	resume()

	check(t, rig.Contains(r.Hlpr("call").Succeeds(t), `"decision.explain"`, `"session.neighbors"`))
	check(t, rig.Contains(r.Hlpr("call", "decision.explain", "7").Succeeds(t), `"via": 64502`))
	check(t, rig.Contains(r.Hlpr("call", "rib.look_up", "198.18.7.1").Succeeds(t), `"prefix": "198.18.7.0/24"`))
	check(t, rig.Contains(r.Hlpr("call", "process.ping", "--process", "rib").Succeeds(t), `"rib.entries"`))
	r.Hlpr("call", "rib.fly").Fails(t, "rib has no method rib.fly")
	r.Hlpr("call", "decision.explain", "seven").Fails(t, "bad argument")
}

func TestWithTheRouterDownEachCommandSaysSo(t *testing.T) {
	for _, command := range []string{"status", "events", "events --follow", "why 7", "reload", "restart rib", "neighbor reset 7", "call", "withdraw"} {
		rig.Hlpr(append(strings.Fields(command), "--dir", t.TempDir())...).Fails(t, "no router is running in")
	}
}
