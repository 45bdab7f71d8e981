package main

import (
	"bufio"
	"strings"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/selfexec"
)

func TestWhyExplainsEachStepFromPrefixToKernel(t *testing.T) {
	t.Parallel()
	r := startRig(t, 4, ourRouter+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Provider)+neighborOn(3, hlp.Provider)+neighborOn(4, hlp.Customer))
	best, second, third := r.connect(1, hlp.Provider), r.connect(2, hlp.Provider), r.connect(3, hlp.Provider)
	best.offer(7, 1, "198.18.4.0/22")
	r.connect(4, hlp.Customer).awaitFPV(7, 2)
	best.offer(7, 2)
	second.offer(7, 2)
	third.offer(7, 9)
	third.offer(8, hlp.Infinite, "198.18.7.0/24")
	eventually(t, func() error {
		return contains(r.hlpr("why", "198.18.7.1").stdout,
			"198.18.7.1 is in 198.18.7.0/24, of AS8, which has no entry", "198.18.7.1 is in 198.18.4.0/22, of AS7.",
			"unusable: the neighbor says that it has no route", "AS64501 198.19.1.2 PROVIDER_FPV 3 - selected",
			"lost: higher neighbor AS; it is the backup", "10 - lost: higher cost",
			"Our customers were told cost 2; the true cost of 3 is hidden from them.", "The kernel sends it to 198.19.1.2 on eth1.")
	})
	check(t, contains(r.hlpr("why", "AS7", "--json").succeeds(t), `"verdict": "selected"`))
	check(t, contains(r.hlpr("why", "203.0.113.1").succeeds(t), "No known prefix covers", "The kernel drops it"))
	check(t, contains(r.hlpr("why", "9").succeeds(t), "No neighbor offers a route to AS9."))
	r.hlpr("why", "me").fails(t, "neither an address nor an AS number")
}

func TestEventsNameTheLinkThatFailed(t *testing.T) {
	n := startExample(t, "figure2.toml")
	dir := string(n.RouterDir(n.node("A")))
	follow := selfexec.Command("events", "--follow", "--dir", dir)
	out, err := follow.StdoutPipe()
	check(t, err)
	startCommand(t, follow)
	defer func() { _, _ = follow.Process.Kill(), follow.Wait() }()
	lines := bufio.NewScanner(out)
	lines.Scan()

	links, err := n.Graph.Between("C-E")
	check(t, err)
	n.setLink(links[0], false)
	const change, cause = "AS64500: via AS64499 at cost 3, was via AS64498 at cost 2", "link AS64498-AS64500 is down"
	for lines.Scan() && !strings.Contains(lines.Text(), change) {
		continue
	}
	check(t, contains(lines.Text(), change+" ("+cause+")"))
	check(t, contains(hlpr("events", "--dir", dir).succeeds(t), change+" "+cause, "the session with AS64497 (198.19.0.2) is up"))
}

func TestStatusAndCall(t *testing.T) {
	r, primary, _ := multihomed(t, "")
	check(t, contains(r.hlpr("status").succeeds(t), "AS64500, router ID 192.0.2.100, is healthy", "6 of 6 ready", "2 of 2 established", "1 to ASes"))
	primary.conn.Close()
	resume := r.pause("lib")
	eventually(t, func() error {
		return contains(r.hlpr("status").stdout, "not healthy", "problem lib is unresponsive", "warning neighbor 198.19.1.2 (AS64501) is active")
	})
	if r.hlpr("status").status != 1 {
		t.Error("an unhealthy router's status exits with 0")
	}
	resume()

	check(t, contains(r.hlpr("call").succeeds(t), `"decision.explain"`, `"session.neighbors"`))
	check(t, contains(r.hlpr("call", "decision.explain", "7").succeeds(t), `"via": 64502`))
	check(t, contains(r.hlpr("call", "rib.look_up", "198.18.7.1").succeeds(t), `"prefix": "198.18.7.0/24"`))
	check(t, contains(r.hlpr("call", "process.ping", "--process", "rib").succeeds(t), `"rib.entries"`))
	r.hlpr("call", "rib.fly").fails(t, "rib has no method rib.fly")
	r.hlpr("call", "decision.explain", "seven").fails(t, "bad argument")
}

func TestWithTheRouterDownEachCommandSaysSo(t *testing.T) {
	for _, command := range []string{"status", "events", "events --follow", "why 7", "reload", "restart rib", "neighbor reset 7", "call", "withdraw"} {
		hlpr(append(strings.Fields(command), "--dir", t.TempDir())...).fails(t, "no router is running in")
	}
}
