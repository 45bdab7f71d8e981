package sim_test

import (
	"maps"
	"testing"

	"hlpr/hlp"
)

func TestLinkStateSpeaksAgainOnceAGroupIsWhole(t *testing.T) {
	s := example(t, "three-routers.toml")
	check := func(when string) {
		for _, router := range []string{"X1", "X2", "X3"} {
			if told := maps.Collect(s.Told(s.node(router), hlp.Customers)); len(told) > 0 {
				t.Errorf("%s, %s tells its customers %v", when, router, told)
			}
		}
	}
	check("after the start")
	s.fail("X1-X2").fail("X1-X3").listeners()
	s.route("K", "P", "X1", 2, hlp.ProviderFPV)
	s.SetLink(s.link("X1-X2"), true)
	s.listeners()
	check("after a partition")
}

func TestTheLeaderDoesNotHideACostThatAnotherRouterAdds(t *testing.T) {
	s := tell(t, `as = [{ name = "X1", router_of = "X" }, { name = "Q" }, { name = "K" },
		{ name = "X2", router_of = "X", export = [{ to = "peers", add_cost = 2 }] }]
		[[link]]
		internal = ["X1", "X2"]
		`+links("X1>K X2=Q"))
	s.route("Q", "K", "X1", 4, hlp.PeerFPV)
}
