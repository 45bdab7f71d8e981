package operations_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
)

func TestAKilledProcessCostsNoPacketNoSessionNoUpdateAndNoKernelWrite(t *testing.T) {
	n := rig.StartExample(t, "figure2.toml")
	links, err := n.Graph.Between("C-E")
	check(t, err)
	n.SwitchLink(links[0], false) // from here on, A is hiding a cost
	n.AwaitPackets("H", "E", 6)
	before, flaps, a := n.AwaitSettled(), n.Flaps(), n.RouterDir(n.Node("A"))
	check(t, rig.Contains(rig.Hlpr("why", "AS64500", "--dir", string(a)).Succeeds(t), "the true cost of 3 is hidden"))
	stop := n.Flow(n.Node("H"), n.Node("E"), time.Millisecond)
	defer stop()

	for _, name := range []string{"finder", "lib", "decision", "rib", "fea"} {
		rig.KillProcess(t, a, name)
	}
	after := n.AwaitSettled()
	for i, r := range after.Routers {
		if r.Received != before.Routers[i].Received || n.Flaps() != flaps {
			t.Errorf("%s had heard %+v, and now %+v; there were %d flaps, and now %d", r.Name, before.Routers[i].Received, r.Received, flaps, n.Flaps())
		}
	}

	// The session process, and then all at once. Its neighbors hear everything again, and theirs nothing.
	rig.KillProcess(t, a, "session")
	n.AwaitSettled()
	var pids []int
	for _, name := range rig.SixProcesses {
		pids = append(pids, rig.PIDOf(t, a, name))
	}
	for _, pid := range pids {
		check(t, syscall.Kill(pid, syscall.SIGKILL))
	}
	rig.AwaitReplaced(t, a, "session", pids[1])
	after = n.AwaitSettled()
	for _, far := range []string{"E", "F", "G", "H"} {
		if was, is := before.Routers[n.Node(far)].Received, after.Routers[n.Node(far)].Received; was != is {
			t.Errorf("%s had heard %+v, and now %+v", far, was, is)
		}
	}
	check(t, rig.Contains(rig.Hlpr("why", "AS64500", "--dir", string(a)).Succeeds(t), "the true cost of 3 is hidden"))
	if !after.LastChange.Equal(before.LastChange) {
		t.Error("a kernel has changed a route")
	}
}

func TestARestartingNeighborKeepsItsRoutesUntilItsEndMarker(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+"[hlp]\nrestart_time = \"1h\"\n"+rig.NeighborOn(1, hlp.Provider))
	old := r.RestartableProvider()
	old.Offer(7, 1, "198.18.7.0/24")
	old.Offer(8, 1, "198.18.8.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.7.1", "198.18.8.1")
	old.Conn.Close()
	r.AwaitShown("neighbors", "active, routes kept")

	again := r.RestartableProvider()
	again.Offer(7, 5)
	r.AwaitShown("routes", "AS7 AS64501 6", "AS8 AS64501 2")
	again.Send(rig.EndMarker)
	r.AwaitVia(rig.NoRoute, "198.18.8.1")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")

	again.Conn.Close()
	r.AwaitShown("neighbors", "active, routes kept")
	check(t, r.Outside.SetLink(rig.Eth(1), false))
	eventually(t, func() error { return rig.Contains(r.Hlpr("status").Stdout, "routes 0 to ASes") })
}

func TestGracefulRestartIsBoundedOnBothSides(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + "[hlp]\nrestart_time = \"1s\"\n" + rig.NeighborOn(1, hlp.Provider)
	r := rig.StartRouter(t, 1, config)
	for _, end := range []func(*rig.Speaker){
		func(s *rig.Speaker) { s.Conn.Close() },                                        // the neighbor never comes back
		func(*rig.Speaker) { r.Kill("session") },                                       // nor after we have restarted
		func(*rig.Speaker) { r.Reload(config + "[process.session]\nmanual = true\n") }, // our own session process never does
	} {
		provider := r.RestartableProvider()
		provider.Offer(7, 1, "198.18.7.0/24")
		r.AwaitVia(rig.Eth(1), "198.18.7.1")
		ended := time.Now()
		end(provider)
		r.AwaitVia(rig.NoRoute, "198.18.7.1")
		if kept := time.Since(ended); kept < time.Second {
			t.Errorf("the route was kept for only %v", kept)
		}
	}
	r.Reload(config)
}

func TestARouterThatWasKilledSweepsWhatLeftItsConfigurationAndKeepsTheRest(t *testing.T) {
	t.Parallel()
	static := func(n int) string {
		return fmt.Sprintf("[[static]]\nprefix = \"198.18.%d.0/24\"\nvia = \"198.19.1.2\"\n", n)
	}
	config := rig.OurRouter + "[hlp]\nrestart_time = \"1h\"\n" + rig.NeighborOn(1, hlp.Provider)
	r := rig.StartRouter(t, 1, config+static(8)+static(9))
	r.RestartableProvider().Offer(7, 1, "198.18.7.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.7.1", "198.18.8.1", "198.18.9.1")
	r.Stop(syscall.SIGKILL)
	eventually(t, func() error { return rig.NoProcessOf(string(r.Dir)) })

	written := r.WatchRoutes()
	r.Start(strings.Replace(config, "198.18.0.0/24", "198.18.1.0/24", 1) + static(8))
	r.AwaitVia(rig.NoRoute, "198.18.9.1", "198.18.0.1")
	r.AwaitVia(rig.Eth(1), "198.18.7.1", "198.18.8.1")
	r.RestartableProvider().Await("the new record", func(h *rig.Heard) bool {
		for p := range h.Records[rig.OurAS].Prefixes.All() {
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
	r := rig.StartRouter(t, 1, rig.OurRouter+"[supervisor]\nwatchdog = \"2s\"\n"+rig.NeighborOn(1, hlp.Provider))
	provider := r.Connect(1, hlp.Provider)
	for i, name := range []string{"decision", "finder"} {
		old := rig.PIDOf(t, r.Dir, name)
		r.Pause(name)
		provider.Offer(hlp.ASN(7+i), 1, fmt.Sprintf("198.18.%d.0/24", 7+i))
		r.AwaitVia(rig.Eth(1), fmt.Sprintf("198.18.%d.1", 7+i))
		rig.AwaitReplaced(t, r.Dir, name, old)
		r.AwaitLog("a process has hung; killing it for=2s name=" + name)
	}
}

func TestSignallingTheWholeRouterAtOnceStillShutsItDown(t *testing.T) {
	r, _, _ := rig.Multihomed(t, "")
	var all []*os.Process
	for _, name := range rig.SixProcesses {
		p, err := os.FindProcess(rig.PIDOf(t, r.Dir, name))
		check(t, err)
		all = append(all, p)
	}
	for _, p := range all {
		check(t, p.Signal(syscall.SIGTERM))
	}
	r.Stop(syscall.SIGTERM)
	r.AwaitVia(rig.NoRoute, rig.BothFamilies...)
}

func TestRestartAndNeighborCommands(t *testing.T) {
	r, primary, backup := rig.Multihomed(t, "")
	for _, name := range []string{"finder", "rib"} {
		old := rig.PIDOf(t, r.Dir, name)
		if out := r.Hlpr("restart", name).Succeeds(t); rig.PIDOf(t, r.Dir, name) == old {
			t.Errorf("%s is still process %d after %q", name, old, out)
		}
	}
	r.Hlpr("restart", "bgp").Fails(t, `no process named "bgp"`)
	r.Hlpr("neighbor", "reset", "192.0.2.9").Fails(t, "no neighbor has")

	r.Hlpr("neighbor", "reset", "AS64502").Succeeds(t)
	backup.AwaitNotification(bgp.Reset)
	r.Connect(2, hlp.Provider).Offer(7, 2)
	r.Hlpr("neighbor", "disable", "198.19.1.2").Succeeds(t)
	primary.AwaitNotification(bgp.Shutdown)
	r.AwaitVia(rig.Eth(2), rig.BothFamilies...)
	r.Kill("session")
	r.AwaitShown("neighbors", "AS64501 provider disabled")
	r.Hlpr("neighbor", "enable", "64501").Succeeds(t)
	r.Connect(1, hlp.Provider).Offer(7, 1)
	r.AwaitVia(rig.Eth(1), rig.BothFamilies...)
}
