package release

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
)

// Of any two processes, each is upgraded before the other in one of the first two orders.
var upgradeOrders = map[string]string{
	"downstream":  "finder session lib decision rib fea probe rpki web",
	"upstream":    "web rpki probe fea rib decision lib session finder",
	"alternating": "decision fea session rpki finder web rib probe lib",
}

func TestAnUpgradeOneProcessAtATimeLosesNothing(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		for name, order := range upgradeOrders {
			t.Run(name, func(t *testing.T) {
				if name != "downstream" {
					rig.InLongRuns(t)
				}
				upgrade(t, r.hlpr(t), strings.Fields(order))
			})
		}
	})
}

func upgrade(t *testing.T, released rig.Program, order []string) {
	const (
		unconfirmed = "[[static]]\nprefix = '198.18.201.0/24'\nblackhole = true\n"
		unapplied   = "[[static]]\nprefix = '198.18.202.0/24'\nblackhole = true\n"
	)
	s := startSite(t, released, "")
	s.configure(unconfirmed)
	s.ask(released, "reload --confirm-within 1h").Succeeds(t)
	s.configure(unconfirmed + unapplied)

	s.UnderTraffic(throughHub, func() {
		s.checkRoutesFlow()
		s.install(rig.Today)
		for _, name := range order {
			t.Log("upgrading", name)
			s.ask(rig.Today, "restart "+name).Succeeds(t)
			s.checkRunsInstalled(name)
			for _, asker := range []rig.Program{released, rig.Today} {
				s.awaitHealthy(asker)
				check(t, rig.Contains(s.ask(asker, "why 198.18.4.1").Succeeds(t), "selected", "on to-Edge"))
				check(t, rig.Contains(s.ask(asker, "show bgp").Succeeds(t), "198.18.3.0/24", "2001:db8:4::/48"))
			}
			s.checkRoutesFlow()
		}

		s.ask(rig.Today, "reload --confirm").Succeeds(t)
		if changes := s.ask(rig.Today, "reload").Succeeds(t); changes != "+ static 198.18.202.0/24\nApplied.\n" {
			t.Errorf("the running configuration has not lasted: the reload says %q", changes)
		}
		s.replaceSupervisor()
		s.checkRoutesFlow()
	})
}

func (s *site) checkRunsInstalled(process string) {
	s.Helper()
	running, err := os.Stat(fmt.Sprintf("/proc/%d/exe", rig.PIDOf(s, s.dir, process)))
	check(s, err)
	installed, err := os.Stat(s.Path("hlpr"))
	check(s, err)
	if !os.SameFile(running, installed) {
		s.Fatalf("%s does not run the installed executable", process)
	}
}

// replaceSupervisor kills the whole router, and starts the installed one on what it has left.
func (s *site) replaceSupervisor() {
	s.Helper()
	s.KillDaemon()
	eventually(s, func() error { return rig.NoProcessOf(string(s.dir)) })
	s.start()
}

func TestAReleasedRouterIsAGoodNeighbor(t *testing.T) {
	testenv.Long(t)
	Each(t, func(t *testing.T, r Release) {
		s := startSite(t, r.hlpr(t), "")
		s.UnderTraffic(throughHub, func() {
			for _, name := range []string{"P", "C", "Edge"} {
				rig.KillProcess(t, s.RouterDir(s.Node(name)), "session")
				s.checkRoutesFlow()
			}
		})
		for _, name := range []string{rig.Hub, "P", "C", "Edge"} {
			if rejected := s.Hlpr(name, "show", "rejections", "--json").Succeeds(t); strings.TrimSpace(rejected) != "[]" {
				t.Errorf("%s has rejected %s", name, rejected)
			}
		}
	})
}

// The example takes the highest neighbor AS among equals, where hlpr's own process takes the lowest.
func TestAReleasedExampleDecisionStandsIn(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		for name, later := range laterKeys {
			t.Run(name, func(t *testing.T) { standIn(t, r.Build(t, "procs/example-decision"), later) })
		}
	})
}

// laterKeys are parts of a file that the first release does not know.
var laterKeys = map[string]string{
	"a released file": "",
	"local_pref":      "[bgp]\nlocal_pref = { customer = 200, peer = 150, provider = 100 }\n",
}

func standIn(t *testing.T, example, later string) {
	config := rig.OurRouter + later + rig.NeighborOn(1, hlp.Provider) + rig.NeighborOn(2, hlp.Provider) +
		rig.BGPNeighborOn(3, hlp.Provider) + rig.BGPNeighborOn(4, hlp.Customer)
	swapped := config + fmt.Sprintf("[process.decision]\ncommand = [%q]\n", example)
	r := rig.StartRouter(t, 4, config)
	r.Connect(1, hlp.Provider).Offer(7, 1, "198.18.7.0/24")
	r.Connect(2, hlp.Provider).Offer(7, 1)
	provider, customer := r.BGPSpeakerOn(3, hlp.Provider).Start(), r.BGPSpeakerOn(4, hlp.Customer).Start()
	provider.Announce("198.18.30.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	customer.AwaitRoute("198.18.30.0/24")

	r.Reload(swapped)
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	provider.Announce("2001:db8:31::/48")
	customer.Announce("198.18.40.0/24")
	r.AwaitVia(rig.Eth(3), "198.18.30.1", "2001:db8:31::1")
	r.AwaitVia(rig.Eth(4), "198.18.40.1")
	provider.AwaitTable("198.18.40.0/24 64500 64504")
	customer.AwaitRoute("2001:db8:31::/48")
	check(t, rig.Contains(r.Hlpr("why", "198.18.30.1").Succeeds(t), "selected", "on eth3"))
	check(t, rig.Contains(r.Hlpr("show", "bgp").Succeeds(t), "198.18.40.0/24"))

	r.Kill("decision")
	r.Reload(swapped + "[[import]]\nprefixes = ['198.18.40.0/24']\naction = 'reject'\n")
	r.AwaitVia(rig.NoRoute, "198.18.40.1")
	provider.AwaitTable()

	r.Reload(config)
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	provider.AwaitTable("198.18.40.0/24 64500 64504")
	customer.CheckNeverTold("-198.18.30.0/24", "-2001:db8:31::/48")
	for link := 1; link <= 4; link++ {
		r.CheckUndisturbed(link)
	}
}
