package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"hlpr/bgp"
	"hlpr/hlp"
)

func (r *rig) reload(config string, flags ...string) string {
	r.Helper()
	r.write(config)
	return r.hlpr(append([]string{"reload"}, flags...)...).succeeds(r)
}

const staticRoute = "[[static]]\nprefix = \"198.18.9.0/24\"\nvia = \"198.19.1.2\"\n"

func TestAReloadThatOnlySpellsOutDefaultsDoesNothing(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Customer))
	customer := r.connect(1, hlp.Customer)
	customer.await("its link", func(h *heard) bool { return h.ends == 1 && len(h.lsas) == 1 })
	before := len(customer.updates())
	spelt := ourRouter + "[hlp]\nhide_threshold = 2\n" + neighborOn(1, hlp.Customer, "cost = 1", "hold_time = 90")
	check(t, contains(r.reload(spelt), "Nothing has changed."))

	// Whatever the reload had sent would come before this.
	r.reload(strings.Replace(spelt, "198.18.0.0", "198.18.1.0", 1))
	customer.await("the new record", func(h *heard) bool { return len(h.updates) > before && len(h.updates[len(h.updates)-1].Records) == 1 })
	if sent := customer.updates()[before:]; len(sent) != 1 {
		t.Errorf("the customer was sent %+v", sent)
	}
	r.checkUndisturbed(1)
}

func TestAReloadAppliesOnlyTheDifference(t *testing.T) {
	t.Parallel()
	marked := "indirect_peering = true"
	r := startRig(t, 5, ourRouter+neighborOn(1, hlp.Peer, marked)+neighborOn(2, hlp.Peer, marked)+neighborOn(3, hlp.Customer)+neighborOn(4, hlp.Peer))
	from, to, customer, removed := r.connect(1, hlp.Peer), r.connect(2, hlp.Peer), r.connect(3, hlp.Customer), r.connect(4, hlp.Peer)
	from.offer(7, 1)
	to.awaitFPV(7, 2)
	customer.awaitFPV(7, 2)

	next := ourRouter + "[hlp]\nflooding = \"cone\"\n" + staticRoute +
		neighborOn(1, hlp.Peer, marked, "cost = 9") + neighborOn(2, hlp.Peer) + neighborOn(3, hlp.Customer) + neighborOn(5, hlp.Provider)
	changes := []string{"~ hlp: flooding hierarchy -> cone", "~ neighbor 198.19.1.2: cost 1 -> 9", "- neighbor 198.19.4.2", "+ neighbor 198.19.5.2", "+ static 198.18.9.0/24"}
	check(t, contains(r.reload(next, "--dry-run"), append(changes, "Not applied")...))
	r.checkUndisturbed(4)
	check(t, contains(r.reload(next), append(changes, "Applied.")...))

	removed.awaitNotification(bgp.Deconfigured)
	to.await("the withdrawal, as its export is tighter now", func(h *heard) bool { _, told := h.fpvs[7]; return !told })
	customer.awaitFPV(7, 10)
	customer.await("FPVs in place of LSAs", func(h *heard) bool { _, told := h.fpvs[ourAS]; return told && len(h.lsas) == 0 })
	r.connect(5, hlp.Provider).await("our cone", func(h *heard) bool { return len(h.lsas) == 1 })
	r.awaitVia(eth(1), "198.18.9.1")
	for link := 1; link <= 3; link++ {
		r.checkUndisturbed(link)
	}

	r.reload(strings.Replace(next, `"customer"`, `"peer"`, 1))
	customer.awaitNotification(bgp.Reconfigured)
	r.connect(3, hlp.Peer).awaitFPV(ourAS, 0)
}

func TestAReloadThatOneProcessRefusesChangesNone(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.listenIn(r.inside)
	config := ourRouter + "[hlp]\nport = 7000\n"
	r.start(config)
	for text, message := range map[string]string{
		ourRouter + staticRoute:                                     "session: cannot listen for neighbors",
		config + staticRoute + "vai = 1\n":                          `hlpr.toml:10: static 198.18.9.0/24: unknown key "vai"`,
		strings.Replace(config, "64500", "64499", 1) + staticRoute:  "only with a restart",
		config + staticRoute + "[process.rib]\ncommand = '/no/rib'": "/no/rib",
	} {
		r.write(text)
		r.hlpr("reload").fails(t, message)
		// Nor does a process that restarts pick the file up.
		r.kill("finder")
		r.kill("rib")
		if shown := r.hlpr("show", "fib").succeeds(t); strings.Contains(shown, "static") {
			t.Fatalf("the static route was applied:\n%s", shown)
		}
	}
}

func TestAReloadThatIsNotConfirmedRollsBack(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter)
	r.hlpr("reload", "--confirm").fails(t, "no reload awaits")
	r.reload(ourRouter+staticRoute, "--confirm-within", "1h")
	r.awaitVia(eth(1), "198.18.9.1")
	r.kill("finder")
	eventually(t, func() error { return contains(r.hlpr("status").stdout, "rolls back in") })
	r.hlpr("reload").fails(t, "awaits its confirmation")
	r.reload(ourRouter+staticRoute, "--confirm-within", "1ms")
	r.awaitVia(noRoute, "198.18.9.1")
	r.awaitLog("configuration rolled back")

	r.reload(ourRouter+staticRoute, "--confirm-within", "1h")
	r.hlpr("reload", "--confirm").succeeds(t)
	if status := r.hlpr("status").succeeds(t); strings.Contains(status, "rolls back") {
		t.Error(status)
	}
}

func TestSIGHUPToAnyProcessReloadsTheRouter(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter)
	for i, pid := range []int{r.supervisor.Process.Pid, pidOf(t, r.dir, "lib")} {
		r.write(ourRouter + strings.Replace(staticRoute, "18.9", fmt.Sprint("18.", 20+i), 1))
		check(t, syscall.Kill(pid, syscall.SIGHUP))
		r.awaitVia(eth(1), fmt.Sprintf("198.18.%d.1", 20+i))
	}
}

func TestACrashDoesNotConfirmAReload(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter)
	r.reload(ourRouter+staticRoute, "--confirm-within", "1h")
	r.stop(syscall.SIGKILL)
	eventually(t, func() error { return noProcessOf(string(r.dir)) })
	r.start(ourRouter + staticRoute)
	check(t, contains(r.hlpr("status").stdout, "rolls back in"))
	r.hlpr("call", "finder.reload", `{"dryrun": true}`).fails(t, `unknown field "dryrun"`)
	r.reload(ourRouter) // putting the old file back is the quick way to roll back
	r.awaitVia(noRoute, "198.18.9.1")
}

func TestAProgramThatCannotStartIsSwappedOutAgain(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter)
	r.write(ourRouter + "[process.rib]\ncommand = 'false'\n")
	r.hlpr("reload").fails(t, "the new rib did not register")
	pidOf(t, r.dir, "rib")

	r.write(ourRouter + "[process.finder]\ncommand = 'false'\n")
	check(t, r.supervisor.Process.Signal(syscall.SIGHUP))
	r.awaitLog("running our own instead")
	eventually(t, func() error { return contains(r.hlpr("status").stdout, "is healthy") })
}

func TestWithdrawingAndADryRunEmptyTheKernelAndCanBeUndone(t *testing.T) {
	t.Parallel()
	config := ourRouter + staticRoute + neighborOn(1, hlp.Peer)
	r := startRig(t, 1, config)
	r.awaitVia(eth(1), "198.18.9.1")
	r.hlpr("withdraw").succeeds(t)
	r.awaitVia(noRoute, "198.18.9.1")
	check(t, contains(r.hlpr("status").stdout, "not healthy", "withdrawn"))
	r.hlpr("withdraw", "--undo").succeeds(t)
	r.awaitVia(eth(1), "198.18.9.1")
	r.connect(1, hlp.Peer).awaitFPV(ourAS, 0)

	r.reload(config + "[fib]\ndry_run = true\n")
	r.awaitVia(noRoute, "198.18.9.1")
	r.reload(config)
	r.awaitVia(eth(1), "198.18.9.1")
}
