package sim_test

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/testenv"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

// These tests follow the papers, claim by claim.

func evenDelay(topology.Edge) time.Duration { return time.Millisecond }

func settle(t interface{ Fatal(...any) }, n *sim.Network) {
	if !n.Run(time.Minute) {
		t.Fatal("the network does not go quiet")
	}
}

type story struct {
	*testing.T
	*sim.Network
	graph *topology.Graph
}

func tell(t *testing.T, text string) story {
	g, err := topology.Parse("story", text)
	testenv.Check(t, err)
	s := story{t, sim.New(g, evenDelay), g}
	s.listeners()
	return s
}

// links writes a topology from words such as "A>B" (A provides for B), "A=B" (peers) and "A>B,cost=3".
func links(words string) string {
	var text strings.Builder
	for word := range strings.FieldsSeq(words) {
		pair, more, _ := strings.Cut(word, ",")
		if a, b, provides := strings.Cut(pair, ">"); provides {
			text.WriteString("[[link]]\nprovider='" + a + "'\ncustomer='" + b + "'\n")
		} else {
			text.WriteString("[[link]]\npeers=['" + strings.Replace(pair, "=", "','", 1) + "']\n")
		}
		text.WriteString(more + "\n")
	}
	return text.String()
}

const noHiding, coneScope = "[hlp]\nhide_threshold=0\n", "[hlp]\nflooding='cone'\n"

func (s story) node(name string) topology.Node {
	node, err := s.graph.Find(name)
	testenv.Check(s, err)
	return node
}

func (s story) link(name string) topology.Edge {
	edges, err := s.graph.Between(name)
	testenv.Check(s, err)
	return edges[0]
}

// listeners runs the network until it is quiet, and names those who heard anything.
func (s story) listeners() string {
	settle(s, s.Network)
	var names []string
	for node := range maps.Keys(s.Traffic().Heard) {
		names = append(names, s.graph.ASes[node].Name)
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

func (s story) heardBy(want string) {
	s.Helper()
	if got := s.listeners(); got != want {
		s.Errorf("it was heard by %q, want %q", got, want)
	}
}

func (s story) fail(link string) story {
	s.SetLink(s.link(link), false)
	return s
}

func (s story) route(from, to, via string, cost hlp.Cost, tag hlp.Tag) {
	s.Helper()
	got, _ := s.Route(s.node(from), s.node(to))
	if got.Via != s.graph.ASes[s.node(via)].ASN || got.Cost != cost || got.Tag != tag {
		s.Errorf("from %s to %s: %+v, want via %s at %v, %v", from, to, got, via, cost, tag)
	}
}

func (s story) noRoute(from, to string) {
	s.Helper()
	if got, found := s.Route(s.node(from), s.node(to)); found {
		s.Errorf("from %s to %s: %+v, want no route", from, to, got)
	}
}

func TestFigure2WithoutHiding(t *testing.T) {
	s := tell(t, configs.Figure2+noHiding)
	s.route("A", "E", "C", 2, hlp.CustomerLSA)
	s.route("B", "E", "A", 3, hlp.PeerFPV)
	s.route("G", "E", "B", 4, hlp.ProviderFPV)
	s.route("C", "D", "A", 2, hlp.ProviderLSA)
	if got, _ := s.Route(s.node("H"), s.node("E")); got.Path != hlp.PathOf(s.graph.ASes[s.node("B")].ASN, s.graph.ASes[s.node("A")].ASN) {
		t.Errorf("H has the path %v, want B and A", got.Path.ASes())
	}
	s.fail("C-E").heardBy("A B C D E F G H")
	s.route("A", "E", "D", 3, hlp.CustomerLSA)
	s.route("B", "E", "A", 4, hlp.PeerFPV)
	s.route("G", "E", "B", 5, hlp.ProviderFPV)
}

func TestFigure3aHidesAChangedCustomerRouteFromPeers(t *testing.T) {
	s := tell(t, configs.Figure2)
	s.fail("C-E").heardBy("A C D E F")
	s.route("B", "E", "A", 3, hlp.PeerFPV)
}

func TestFigure3bHidesAChangedPeerRouteFromCustomers(t *testing.T) {
	s := tell(t, links("A=X A=Y,cost=2 A>S X>D Y>D"))
	s.fail("X-D").heardBy("A")
	s.route("A", "D", "Y", 3, hlp.PeerFPV)
	s.route("S", "D", "A", 3, hlp.ProviderFPV)
}

func TestTheFailureOfOneOfTwoPeeringLinksIsHidden(t *testing.T) {
	s := tell(t, links("A=B A=B,cost=3 A>C B>D"))
	s.fail("A-B").heardBy("")
	s.route("A", "D", "B", 4, hlp.PeerFPV)
}

func TestHiddenChangesAddUpUntilTheyPassTheThreshold(t *testing.T) {
	s := tell(t, links("A=B A>C"))
	for step, listeners := range []string{"C", "C", "B C", "C"} {
		s.SetCost(s.link("A-C"), hlp.Cost(2+step))
		s.heardBy(listeners)
	}
	s.route("B", "C", "A", 5, hlp.PeerFPV)
}

func TestALossOfReachabilityIsNeverHidden(t *testing.T) {
	s := tell(t, links("A=B A>C B>D")+"[hlp]\nhide_threshold=4294967295\n")
	s.fail("A-C").heardBy("B D")
	s.noRoute("D", "C")
}

func TestUnderConeScopeCustomersHearNoLSA(t *testing.T) {
	s := tell(t, configs.Figure2+coneScope)
	s.route("C", "D", "A", 2, hlp.ProviderFPV)
	s.fail("C-E").heardBy("A")
}

func TestAMultihomedCustomerDoesNotJoinItsProvidersHierarchies(t *testing.T) {
	s := tell(t, links("A>B A>C D>C"))
	s.noRoute("D", "A")
	s.fail("A-B").heardBy("C")
}

func TestACustomerRouteWinsWhateverItCosts(t *testing.T) {
	s := tell(t, links("P>A A>D,cost=9 P>D A>S"))
	s.route("A", "D", "D", 9, hlp.CustomerLSA)
	s.route("S", "D", "A", 10, hlp.ProviderLSA) // not 3, up through P: A would not send it that way
}

func TestPeerRoutesAreNotPassedToPeers(t *testing.T) {
	tell(t, links("A=B B=C")).noRoute("A", "C")
}
