package operations_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
)

func TestAReloadThatOnlySpellsOutDefaultsDoesNothing(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Customer))
	customer := r.Connect(1, hlp.Customer)
	customer.Await("its link", func(h *rig.Heard) bool { return h.Ends == 1 && len(h.LSAs) == 1 })
	before := len(customer.Updates())
	spelt := rig.OurRouter + "[hlp]\nhide_threshold = 2\n" + rig.NeighborOn(1, hlp.Customer, "cost = 1", "hold_time = 90")
	check(t, rig.Contains(r.Reload(spelt), "Nothing has changed."))

	// Whatever the reload had sent would come before this.
	r.Reload(strings.Replace(spelt, "198.18.0.0", "198.18.1.0", 1))
	customer.Await("the new record", func(h *rig.Heard) bool {
		return len(h.Updates) > before && len(h.Updates[len(h.Updates)-1].Records) == 1
	})
	if sent := customer.Updates()[before:]; len(sent) != 1 {
		t.Errorf("the customer was sent %+v", sent)
	}
	r.CheckUndisturbed(1)
}

func TestAReloadAppliesOnlyTheDifference(t *testing.T) {
	t.Parallel()
	marked := "indirect_peering = true"
	r := rig.StartRouter(t, 5, rig.OurRouter+rig.NeighborOn(1, hlp.Peer, marked)+rig.NeighborOn(2, hlp.Peer, marked)+rig.NeighborOn(3, hlp.Customer)+rig.NeighborOn(4, hlp.Peer))
	from, to, customer, removed := r.Connect(1, hlp.Peer), r.Connect(2, hlp.Peer), r.Connect(3, hlp.Customer), r.Connect(4, hlp.Peer)
	from.Offer(7, 1)
	to.AwaitFPV(7, 2)
	customer.AwaitFPV(7, 2)

	next := rig.OurRouter + "[hlp]\nflooding = \"cone\"\n" + rig.StaticRoute +
		rig.NeighborOn(1, hlp.Peer, marked, "cost = 9") + rig.NeighborOn(2, hlp.Peer) + rig.NeighborOn(3, hlp.Customer) + rig.NeighborOn(5, hlp.Provider)
	changes := []string{"~ hlp: flooding hierarchy -> cone", "~ neighbor 198.19.1.2: cost 1 -> 9", "- neighbor 198.19.4.2", "+ neighbor 198.19.5.2", "+ static 198.18.9.0/24"}
	check(t, rig.Contains(r.Reload(next, "--dry-run"), append(changes, "Not applied")...))
	r.CheckUndisturbed(4)
	check(t, rig.Contains(r.Reload(next), append(changes, "Applied.")...))

	removed.AwaitNotification(bgp.Deconfigured)
	to.Await("the withdrawal, as its export is tighter now", func(h *rig.Heard) bool { _, told := h.FPVs[7]; return !told })
	customer.AwaitFPV(7, 10)
	customer.Await("FPVs in place of LSAs", func(h *rig.Heard) bool { _, told := h.FPVs[rig.OurAS]; return told && len(h.LSAs) == 0 })
	r.Connect(5, hlp.Provider).Await("our cone", func(h *rig.Heard) bool { return len(h.LSAs) == 1 })
	r.AwaitVia(rig.Eth(1), "198.18.9.1")
	for link := 1; link <= 3; link++ {
		r.CheckUndisturbed(link)
	}

	r.Reload(strings.Replace(next, `"customer"`, `"peer"`, 1))
	customer.AwaitNotification(bgp.Reconfigured)
	r.Connect(3, hlp.Peer).AwaitFPV(rig.OurAS, 0)
}

func TestAReloadThatOneProcessRefusesChangesNone(t *testing.T) {
	t.Parallel()
	r := rig.NewRouter(t, 1)
	r.ListenIn(r.Inside)
	config := rig.OurRouter + "[hlp]\nport = 7000\n"
	r.Start(config)
	for text, message := range map[string]string{
		rig.OurRouter + rig.StaticRoute:                                 "session: cannot listen for neighbors",
		config + rig.StaticRoute + "vai = 1\n":                          `hlpr.toml:10: static 198.18.9.0/24: unknown key "vai"`,
		strings.Replace(config, "64500", "64499", 1) + rig.StaticRoute:  "only with a restart",
		config + rig.StaticRoute + "[process.rib]\ncommand = '/no/rib'": "/no/rib",
	} {
		r.WriteConfig(text)
		r.Hlpr("reload").Fails(t, message)
		// Nor does a process that restarts pick the file up.
		r.Kill("finder")
		r.Kill("rib")
		if shown := r.Hlpr("show", "fib").Succeeds(t); strings.Contains(shown, "static") {
			t.Fatalf("the static route was applied:\n%s", shown)
		}
	}
}

func TestAReloadThatIsNotConfirmedRollsBack(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter)
	r.Hlpr("reload", "--confirm").Fails(t, "no reload awaits")
	r.Reload(rig.OurRouter+rig.StaticRoute, "--confirm-within", "1h")
	r.AwaitVia(rig.Eth(1), "198.18.9.1")
	r.Kill("finder")
	eventually(t, func() error { return rig.Contains(r.Hlpr("status").Stdout, "rolls back in") })
	r.Hlpr("reload").Fails(t, "awaits its confirmation")
	r.Reload(rig.OurRouter+rig.StaticRoute, "--confirm-within", "1ms")
	r.AwaitVia(rig.NoRoute, "198.18.9.1")
	r.AwaitLog("configuration rolled back")

	r.Reload(rig.OurRouter+rig.StaticRoute, "--confirm-within", "1h")
	r.Hlpr("reload", "--confirm").Succeeds(t)
	if status := r.Hlpr("status").Succeeds(t); strings.Contains(status, "rolls back") {
		t.Error(status)
	}
}

func TestSIGHUPToAnyProcessReloadsTheRouter(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter)
	for i, pid := range []int{r.Supervisor.Process.Pid, rig.PIDOf(t, r.Dir, "lib")} {
		r.WriteConfig(rig.OurRouter + strings.Replace(rig.StaticRoute, "18.9", fmt.Sprint("18.", 20+i), 1))
		check(t, syscall.Kill(pid, syscall.SIGHUP))
		r.AwaitVia(rig.Eth(1), fmt.Sprintf("198.18.%d.1", 20+i))
	}
}

func TestACrashDoesNotConfirmAReload(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter)
	r.Reload(rig.OurRouter+rig.StaticRoute, "--confirm-within", "1h")
	r.Stop(syscall.SIGKILL)
	eventually(t, func() error { return rig.NoProcessOf(string(r.Dir)) })
	r.Start(rig.OurRouter + rig.StaticRoute)
	check(t, rig.Contains(r.Hlpr("status").Stdout, "rolls back in"))
	r.Hlpr("call", "finder.reload", `{"dryrun": true}`).Fails(t, `unknown field "dryrun"`)
	r.Reload(rig.OurRouter) // putting the old file back is the quick way to roll back
	r.AwaitVia(rig.NoRoute, "198.18.9.1")
}

func TestAProgramThatCannotStartIsSwappedOutAgain(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter)
	r.WriteConfig(rig.OurRouter + "[process.rib]\ncommand = 'false'\n")
	r.Hlpr("reload").Fails(t, "the new rib did not register")
	rig.PIDOf(t, r.Dir, "rib")

	r.WriteConfig(rig.OurRouter + "[process.finder]\ncommand = 'false'\n")
	check(t, r.Supervisor.Process.Signal(syscall.SIGHUP))
	r.AwaitLog("running our own instead")
	eventually(t, func() error { return rig.Contains(r.Hlpr("status").Stdout, "is healthy") })
}

func TestWithdrawingAndADryRunEmptyTheKernelAndCanBeUndone(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.StaticRoute + rig.NeighborOn(1, hlp.Peer)
	r := rig.StartRouter(t, 1, config)
	r.AwaitVia(rig.Eth(1), "198.18.9.1")
	r.Hlpr("withdraw").Succeeds(t)
	r.AwaitVia(rig.NoRoute, "198.18.9.1")
	check(t, rig.Contains(r.Hlpr("status").Stdout, "not healthy", "withdrawn"))
	r.Hlpr("withdraw", "--undo").Succeeds(t)
	r.AwaitVia(rig.Eth(1), "198.18.9.1")
	r.Connect(1, hlp.Peer).AwaitFPV(rig.OurAS, 0)

	r.Reload(config + "[fib]\ndry_run = true\n")
	r.AwaitVia(rig.NoRoute, "198.18.9.1")
	r.Reload(config)
	r.AwaitVia(rig.Eth(1), "198.18.9.1")
}
