package sim_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/policy"
	"hlpr/internal/testenv"
	"hlpr/lab/topology"
)

func example(t *testing.T, name string) story {
	text, err := configs.Read(testenv.Root("configs/labs/" + name))
	testenv.Check(t, err)
	return tell(t, text.Text)
}

func (s story) damped() (all []decision.Damping) {
	for node := range topology.Node(len(s.graph.ASes)) {
		for _, damping := range s.Damped(node) {
			all = append(all, damping)
		}
	}
	return all
}

func TestTheFirstExceptionTravelsInLSAsAndNeedsNoFPVUpward(t *testing.T) {
	s := example(t, "exception-prefer.toml")
	s.route("D", "C", "E", 2, hlp.PeerFPV)
	s.route("B", "C", "A", 3, hlp.CustomerLSA)
	s.route("B", "F", "D", 2, hlp.CustomerLSA)
	if told := maps.Collect(s.Told(s.node("D"), hlp.Providers)); len(told) > 0 {
		t.Errorf("D tells its provider %v", told)
	}
}

func TestARouteFromAProviderToAPeerNamesBothEndsOfTheLinkThatItCameOn(t *testing.T) {
	s := example(t, "exception-export.toml")
	got, _ := s.Route(s.node("D"), s.node("Z"))
	if want := hlp.PathOf(s.graph.ASes[s.node("C")].ASN, s.graph.ASes[s.node("A")].ASN); got.Path != want {
		t.Errorf("the path is %v, want %v", got.Path.ASes(), want.ASes())
	}
}

// Y prefers its peer X, whose route climbs through P to Y itself, and shows only X and P.
func TestARouteThatComesOutOfOurConeIsNotPreferred(t *testing.T) {
	s := tell(t, `as = [{ name = "Z" }, { name = "P" },
		{ name = "Y", exception = [{ destination = "Z", from = "X" }] },
		{ name = "X", exception = [{ destination = "Z", from = "P", to = "Y" }] }]
		`+links("Z>Y Y>P P>X X=Y"))
	s.route("Y", "Z", "Z", 1, hlp.ProviderLSA)
	if x := s.Explain(s.node("Y"), s.node("Z")); x.Candidates[1].Verdict != decision.LostAsSuspect || s.damped() != nil {
		t.Errorf("Y has %+v, and %v is damped", x.Candidates, s.damped())
	}
}

func TestAnOscillationIsDampedAndTriedAgainLater(t *testing.T) {
	s := example(t, "oscillation.toml")
	if damped := s.damped(); len(damped) == 0 || damped[0] != decision.PreferencesIgnored {
		t.Fatalf("the dampings are %v", damped)
	}
	for _, from := range []string{"A", "B", "C"} {
		if _, found := s.Route(s.node(from), s.node("D")); !found {
			t.Errorf("%s has lost its route", from)
		}
	}
	s.SetPolicy(s.node("A"), policy.Policy{})
	s.Wait(11 * time.Minute)
	s.listeners()
	if s.damped() != nil {
		t.Errorf("the dispute is over, and the dampings are still %v", s.damped())
	}
	s.route("B", "D", "C", 2, hlp.PeerFPV)
}

func TestAFilterCorrectsLinkStateUpwardAndDownward(t *testing.T) {
	s := tell(t, `as = [{ name = "T" }, { name = "D" }, { name = "K" }, { name = "M", import = [{ destinations = "D", action = "reject" }] }]
		`+links("T>M M>D M>K"))
	for _, from := range []string{"T", "M", "K"} {
		if route, found := s.Route(s.node(from), s.node("D")); found {
			t.Errorf("%s has the route %+v", from, route)
		}
	}
	s.route("T", "K", "M", 2, hlp.CustomerLSA)
}

func TestAnASIsAvoidedHoweverFarUpOrDownLinkStateShowsIt(t *testing.T) {
	const ases = `as = [{ name = "A" }, { name = "B" }, { name = "T" }, { name = "U" }, { name = "V" }, { name = "D" }, { name = "S", import = [{ action = "reject", through = `
	for _, avoided := range []string{"A", "T", "U", "V"} {
		s := tell(t, ases+"'"+avoided+"' }] }]\n"+links("A>S B>S T>A T>U U>V V>D B>D,cost=9"))
		s.route("S", "D", "B", 10, hlp.ProviderLSA)
	}
}

// M's main route to D lacks a prefix, which its backup link carries. T's route has it too, through M.
func TestAPrefixOnABackupLinkSettles(t *testing.T) {
	s := tell(t, `as = [{ name = "D", export = [{ to = "N", prefixes = "198.18.1.0/24", action = "reject" }] }, { name = "M" }, { name = "N" }, { name = "T" }]
		`+links("T>M M>N N>D M>D,backup=true"))
	if route, _ := s.PrefixRoute(s.node("M"), s.node("D"), topology.Prefix4(0)); route.Link != s.link("M-D") {
		t.Errorf("M reaches the prefix by %+v", route)
	}
}

// M passes A's route on to B, both being indirect peers. Steering would send B's packets up to M's provider.
func TestSteeringKeepsIndirectPeeringAmongIndirectPeers(t *testing.T) {
	s := tell(t, `as = [{ name = "A" }, { name = "B" }, { name = "P" },
		{ name = "M", import = [{ from = "P", prefixes = "198.18.1.0/24", preference = 1 }] }]
		`+links("P>M P>A M=A,indirect_peering=['M'] M=B,indirect_peering=['M']"))
	s.route("B", "A", "M", 2, hlp.PeerFPV)
	if route, _ := s.PrefixRoute(s.node("M"), s.node("A"), topology.Prefix4(0)); route.Link != s.link("M-A") {
		t.Errorf("M reaches the prefix by %+v", route)
	}
}

func TestARuleAndAWithdrawalEachRaiseTheBackupLevel(t *testing.T) {
	s := tell(t, `as = [{ name = "T" }, { name = "D" }, { name = "Q" },
		{ name = "M", exception = [{ destination = "D", from = "Q" }], export = [{ to = "T", backup = true }] }]
		`+links("T>M M>D M=Q"))
	if route, _ := s.Route(s.node("T"), s.node("D")); route.BackupLevel != 2 {
		t.Errorf("T has the route %+v", route)
	}
}

func TestARuleIsNotBlamedForWhatTheRelationsWithhold(t *testing.T) {
	s := tell(t, `as = [{ name = "P" }, { name = "Q" }, { name = "M", export = [{ to = "peers", add_cost = 1 }] }]
		`+links("P>M M=Q"))
	for _, x := range s.Explain(s.node("M"), s.node("P")).Exports {
		if x.Rule != 0 {
			t.Errorf("our %v have no route because of rule %d", x.Class, x.Rule)
		}
	}
}

func TestARouteThatCannotListAllItLeavesOutSaysSo(t *testing.T) {
	var many strings.Builder
	for i := range hlp.MaxExceptSize/8 + 1 {
		fmt.Fprintf(&many, "'2001:db8:%x::/48',", 0x8000+i)
	}
	s := tell(t, `as = [{ name = "D", prefixes = [`+many.String()+`] },
		{ name = "M", import = [{ prefixes = "2001:db8:8000::/33+", action = "reject" }] }]
		`+links("M>D"))
	if x := s.Explain(s.node("M"), s.node("D")); !strings.Contains(string(x.Candidates[0].Verdict), "more of its prefixes") {
		t.Errorf("the verdict is %q", x.Candidates[0].Verdict)
	}
}
