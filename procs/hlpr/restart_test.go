package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/ipc"
	"hlpr/lab"
	"hlpr/lab/topology"
	"hlpr/procs/internal/roster"
	"hlpr/procs/internal/show"
)

// sixProcesses leaves out the optional one.
var sixProcesses = roster.Names()[:6]

// flow sends packets of both families until the returned function is called, which fails the test if one was lost.
func (n *network) flow(from, to topology.Node, interval time.Duration) (stop func() (sent int)) {
	ctx, cancel := context.WithCancel(n.Context())
	results := make(chan lab.Echoes, len(lab.Families))
	for _, family := range lab.Families {
		go func() {
			echoes, err := n.Ping(ctx, lab.Probe{From: from, To: to, Family: family, Count: int(time.Hour / interval), Interval: interval})
			if err != nil {
				echoes.Error = err.Error()
			}
			results <- echoes
		}()
	}
	return func() (sent int) {
		n.Helper()
		cancel()
		for range lab.Families {
			e := <-results
			if sent += e.Sent; e.Received != e.Sent || e.Sent == 0 {
				n.Errorf("from %s to %s: %+v", n.Graph.ASes[from].Name, n.Graph.ASes[to].Name, e)
			}
		}
		return sent
	}
}

func killProcess(t testing.TB, dir ipc.Dir, name string) {
	t.Helper()
	old := pidOf(t, dir, name)
	check(t, syscall.Kill(old, syscall.SIGKILL))
	awaitReplaced(t, dir, name, old)
}

func awaitReplaced(t testing.TB, dir ipc.Dir, name string, old int) {
	t.Helper()
	eventually(t, func() error {
		if pidOf(t, dir, name) == old {
			return fmt.Errorf("%s is still process %d", name, old)
		}
		return nil
	})
}

func (n *network) flaps() (flaps int) {
	for as := range topology.Node(len(n.Graph.ASes)) {
		neighbors, err := show.From(n.Context(), n.RouterDir(as), show.Neighbors)
		check(n, err)
		for _, neighbor := range neighbors {
			flaps += neighbor.Flaps
		}
	}
	return flaps
}

func TestAKilledProcessCostsNoPacketNoSessionNoUpdateAndNoKernelWrite(t *testing.T) {
	n := startExample(t, "figure2.toml")
	links, err := n.Graph.Between("C-E")
	check(t, err)
	n.setLink(links[0], false) // from here on, A is hiding a cost
	n.awaitPackets("H", "E", 6)
	before, flaps, a := n.settle(), n.flaps(), n.RouterDir(n.node("A"))
	check(t, contains(hlpr("why", "AS64500", "--dir", string(a)).succeeds(t), "the true cost of 3 is hidden"))
	stop := n.flow(n.node("H"), n.node("E"), time.Millisecond)
	defer stop()

	for _, name := range []string{"finder", "lib", "decision", "rib", "fea"} {
		killProcess(t, a, name)
	}
	after := n.settle()
	for i, r := range after.Routers {
		if r.Received != before.Routers[i].Received || n.flaps() != flaps {
			t.Errorf("%s had heard %+v, and now %+v; there were %d flaps, and now %d", r.Name, before.Routers[i].Received, r.Received, flaps, n.flaps())
		}
	}

	// The session process, and then all at once. Its neighbors hear everything again, and theirs nothing.
	killProcess(t, a, "session")
	n.settle()
	var pids []int
	for _, name := range sixProcesses {
		pids = append(pids, pidOf(t, a, name))
	}
	for _, pid := range pids {
		check(t, syscall.Kill(pid, syscall.SIGKILL))
	}
	awaitReplaced(t, a, "session", pids[1])
	after = n.settle()
	for _, far := range []string{"E", "F", "G", "H"} {
		if was, is := before.Routers[n.node(far)].Received, after.Routers[n.node(far)].Received; was != is {
			t.Errorf("%s had heard %+v, and now %+v", far, was, is)
		}
	}
	check(t, contains(hlpr("why", "AS64500", "--dir", string(a)).succeeds(t), "the true cost of 3 is hidden"))
	if !after.LastChange.Equal(before.LastChange) {
		t.Error("a kernel has changed a route")
	}
}

// restartableProvider is a provider on link 1 that announces graceful restart.
func (r *rig) restartableProvider() *speaker {
	s := r.speakerOn(1, hlp.Provider)
	s.open.Terms.RestartTime = time.Hour
	return s.dial(address4(1, 1)).shakeHands().listen()
}

func TestARestartingNeighborKeepsItsRoutesUntilItsEndMarker(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+"[hlp]\nrestart_time = \"1h\"\n"+neighborOn(1, hlp.Provider))
	old := r.restartableProvider()
	old.offer(7, 1, "198.18.7.0/24")
	old.offer(8, 1, "198.18.8.0/24")
	r.awaitVia(eth(1), "198.18.7.1", "198.18.8.1")
	old.conn.Close()
	r.awaitShown("neighbors", "active, routes kept")

	again := r.restartableProvider()
	again.offer(7, 5)
	r.awaitShown("routes", "AS7 AS64501 6", "AS8 AS64501 2")
	again.send(endMarker)
	r.awaitVia(noRoute, "198.18.8.1")
	r.awaitVia(eth(1), "198.18.7.1")

	again.conn.Close()
	r.awaitShown("neighbors", "active, routes kept")
	check(t, r.outside.SetLink(eth(1), false))
	eventually(t, func() error { return contains(r.hlpr("status").stdout, "routes 0 to ASes") })
}

func TestGracefulRestartIsBoundedOnBothSides(t *testing.T) {
	t.Parallel()
	config := ourRouter + "[hlp]\nrestart_time = \"1s\"\n" + neighborOn(1, hlp.Provider)
	r := startRig(t, 1, config)
	for _, end := range []func(*speaker){
		func(s *speaker) { s.conn.Close() },                                        // the neighbor never comes back
		func(*speaker) { r.kill("session") },                                       // nor after we have restarted
		func(*speaker) { r.reload(config + "[process.session]\nmanual = true\n") }, // our own session process never does
	} {
		provider := r.restartableProvider()
		provider.offer(7, 1, "198.18.7.0/24")
		r.awaitVia(eth(1), "198.18.7.1")
		ended := time.Now()
		end(provider)
		r.awaitVia(noRoute, "198.18.7.1")
		if kept := time.Since(ended); kept < time.Second {
			t.Errorf("the route was kept for only %v", kept)
		}
	}
	r.reload(config)
}

func TestARouterThatWasKilledSweepsWhatLeftItsConfigurationAndKeepsTheRest(t *testing.T) {
	t.Parallel()
	static := func(n int) string {
		return fmt.Sprintf("[[static]]\nprefix = \"198.18.%d.0/24\"\nvia = \"198.19.1.2\"\n", n)
	}
	config := ourRouter + "[hlp]\nrestart_time = \"1h\"\n" + neighborOn(1, hlp.Provider)
	r := startRig(t, 1, config+static(8)+static(9))
	r.restartableProvider().offer(7, 1, "198.18.7.0/24")
	r.awaitVia(eth(1), "198.18.7.1", "198.18.8.1", "198.18.9.1")
	r.stop(syscall.SIGKILL)
	eventually(t, func() error { return noProcessOf(string(r.dir)) })

	written := r.watchRoutes()
	r.start(strings.Replace(config, "198.18.0.0/24", "198.18.1.0/24", 1) + static(8))
	r.awaitVia(noRoute, "198.18.9.1", "198.18.0.1")
	r.awaitVia(eth(1), "198.18.7.1", "198.18.8.1")
	r.restartableProvider().await("the new record", func(h *heard) bool {
		for p := range h.records[ourAS].Prefixes.All() {
			return p.String() == "198.18.1.0/24"
		}
		return false
	})
	if got := written(3); got != "198.18.0.0/24 198.18.1.0/24 198.18.9.0/24" {
		t.Errorf("the kernel's routes changed for %s", got)
	}
}

func TestAHungProcessIsReplacedAndWhatItMissedTakesEffect(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+"[supervisor]\nwatchdog = \"2s\"\n"+neighborOn(1, hlp.Provider))
	provider := r.connect(1, hlp.Provider)
	for i, name := range []string{"decision", "finder"} {
		old := pidOf(t, r.dir, name)
		r.pause(name)
		provider.offer(hlp.ASN(7+i), 1, fmt.Sprintf("198.18.%d.0/24", 7+i))
		r.awaitVia(eth(1), fmt.Sprintf("198.18.%d.1", 7+i))
		awaitReplaced(t, r.dir, name, old)
		r.awaitLog("a process has hung; killing it for=2s name=" + name)
	}
}

func TestSignallingTheWholeRouterAtOnceStillShutsItDown(t *testing.T) {
	r, _, _ := multihomed(t, "")
	var all []*os.Process
	for _, name := range sixProcesses {
		p, err := os.FindProcess(pidOf(t, r.dir, name))
		check(t, err)
		all = append(all, p)
	}
	for _, p := range all {
		check(t, p.Signal(syscall.SIGTERM))
	}
	r.stop(syscall.SIGTERM)
	r.awaitVia(noRoute, bothFamilies...)
}

func TestRestartAndNeighborCommands(t *testing.T) {
	r, primary, backup := multihomed(t, "")
	for _, name := range []string{"finder", "rib"} {
		old := pidOf(t, r.dir, name)
		if out := r.hlpr("restart", name).succeeds(t); pidOf(t, r.dir, name) == old {
			t.Errorf("%s is still process %d after %q", name, old, out)
		}
	}
	r.hlpr("restart", "bgp").fails(t, `no process named "bgp"`)
	r.hlpr("neighbor", "reset", "192.0.2.9").fails(t, "no neighbor has")

	r.hlpr("neighbor", "reset", "AS64502").succeeds(t)
	backup.awaitNotification(bgp.Reset)
	r.connect(2, hlp.Provider).offer(7, 2)
	r.hlpr("neighbor", "disable", "198.19.1.2").succeeds(t)
	primary.awaitNotification(bgp.Shutdown)
	r.awaitVia(eth(2), bothFamilies...)
	r.kill("session")
	r.awaitShown("neighbors", "AS64501 provider disabled")
	r.hlpr("neighbor", "enable", "64501").succeeds(t)
	r.connect(1, hlp.Provider).offer(7, 1)
	r.awaitVia(eth(1), bothFamilies...)
}
