package bgp_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
)

// An internalPeer is a router of another make in our AS.
type internalPeer struct {
	*rig.BGPSpeaker
	link int
}

func internalNeighborOn(link int) string {
	return fmt.Sprintf("[[neighbor]]\naddress = %q\nasn = %d\nrelation = \"internal\"\nprotocol = \"bgp\"\npassive = true\n", rig.Address4(link, 2), rig.OurAS)
}

func startInternalPeer(r *rig.Router, link int) internalPeer {
	s := r.BGPSpeakerOn(link, hlp.Internal)
	s.Open.ASN = rig.OurAS
	return internalPeer{s.Start(), link}
}

// announce sends a path as it is. The peer is its next hop, unless one is given.
func (p internalPeer) announce(prefix string, localPref uint32, v wire.Values) {
	p.Helper()
	v.LocalPref, v.HasLocalPref = localPref, true
	if !v.NextHop.IsValid() {
		v.NextHop = rig.Address4(p.link, 2)
	}
	data, err := p.Encoder().AppendAnnounce(nil, v.Pack(), []netip.Prefix{netip.MustParsePrefix(prefix)})
	check(p, err)
	p.Write(data)
}

func awaitWhy(t *testing.T, r *rig.Router, address string, parts ...string) {
	t.Helper()
	eventually(t, func() error { return rig.Contains(r.Hlpr("why", address).Stdout, parts...) })
}

func TestTheNetworksOwnRoutesStayInsideUnlessTheyAreSaidToBeOurs(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + internalNeighborOn(1) + rig.BGPNeighborOn(2, hlp.Provider)
	r := rig.StartRouter(t, 2, config)
	inside, provider := startInternalPeer(r, 1), r.BGPSpeakerOn(2, hlp.Provider).Start()
	for _, prefix := range []string{"0.0.0.0/0", "198.18.9.0/29", "198.18.8.0/22"} {
		inside.announce(prefix, 100, wire.Values{})
	}
	inside.announce("198.18.20.0/25", 60_000, wire.Values{})
	provider.AwaitRoute("198.18.8.0/22")
	provider.AwaitRoute("198.18.20.0/25")
	awaitWhy(t, r, "198.18.9.1", "does not get 198.18.9.0/29: it is an internal route")
	r.AwaitVia(rig.Eth(1), "198.18.9.1", "203.0.113.1")

	const rejectDefault = "prefixes = [\"0.0.0.0/0\"]\naction = \"reject\"\n"
	r.Reload(config + "[[import]]\n" + rejectDefault)
	awaitWhy(t, r, "203.0.113.1", "selected", `Import rules without "from" hold only on external sessions`)
	for _, from := range []string{"internal", rig.Address4(1, 2).String()} {
		r.Reload(config + fmt.Sprintf("[[import]]\nfrom = %q\n", from) + rejectDefault)
		r.AwaitVia(rig.NoRoute, "203.0.113.1")
		r.Reload(config)
		r.AwaitVia(rig.Eth(1), "203.0.113.1")
	}
	provider.CheckNeverTold("+0.0.0.0/0", "+198.18.9.")

	r.Reload(config + "[[import]]\nfrom = \"internal\"\nprefixes = [\"198.18.9.0/29\"]\nlocal_pref = 60000\n")
	provider.AwaitRoute("198.18.9.0/29")
	r.CheckUndisturbed(2)
}

func TestLocalPrefFitsTheNetworksScheme(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + internalNeighborOn(1) + rig.BGPNeighborOn(2, hlp.Provider)
	r := rig.StartRouter(t, 2, config)
	inside, provider := startInternalPeer(r, 1), r.BGPSpeakerOn(2, hlp.Provider).Start()
	inside.announce("198.18.7.0/24", 200, wire.Values{Path: wire.Sequence(7)})
	provider.Announce("198.18.7.0/24", 5, 6, 7)
	provider.Announce("198.18.3.0/24")
	provider.Announce("198.18.4.0/24")
	awaitWhy(t, r, "198.18.7.1", "lost: lower LOCAL_PREF", "30000")
	check(t, rig.Contains(r.Hlpr("status").Stdout, "neighbor 198.19.1.2 sends LOCAL_PREF outside our scheme, such as 200"))

	config += "[bgp]\nlocal_pref = { customer = 200, peer = 150, provider = 100 }\n"
	check(t, rig.Contains(r.Reload(config), "local_pref", "customer = 200"))
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	provider.AwaitTable("198.18.7.0/24 64500 7")
	if status := r.Hlpr("status").Stdout; strings.Contains(status, "LOCAL_PREF") {
		t.Errorf("under the network's scheme, the status is:\n%s", status)
	}
	awaitLocalPref := func(prefix string, want uint32) {
		t.Helper()
		eventually(t, func() error {
			if got, _ := inside.AwaitRoute(prefix).LocalPref(); got != want {
				return fmt.Errorf("%s has LOCAL_PREF %d, want %d", prefix, got, want)
			}
			return nil
		})
	}
	awaitLocalPref("198.18.0.0/24", 200)
	awaitLocalPref("198.18.3.0/24", 100)

	r.Reload(config + "[[import]]\nprefixes = [\"198.18.3.0/24\"]\nlocal_pref = 120\n" +
		"[[export]]\nto = \"internal\"\nprefixes = [\"198.18.4.0/24\"]\naction = \"reject\"\n")
	awaitLocalPref("198.18.3.0/24", 120)
	inside.AwaitTable("198.18.0.0/24 ", "198.18.3.0/24 64502 otc 64502")
}

func TestAnInternalPathCountsOnlyWhileItsNextHopResolves(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 4, rig.OurRouter+internalNeighborOn(1)+internalNeighborOn(2)+rig.BGPNeighborOn(3, hlp.Provider))
	first, second, provider := startInternalPeer(r, 1), startInternalPeer(r, 2), r.BGPSpeakerOn(3, hlp.Provider).Start()
	exit := func(address string) wire.Values {
		return wire.Values{Path: wire.Sequence(7), NextHop: netip.MustParseAddr(address)}
	}
	provider.Announce("198.18.7.0/24", 7)
	provider.Announce("2001:db8:7::/48", 7)
	first.announce("198.18.7.0/24", 60_000, exit("203.0.113.1"))
	second.announce("198.18.7.0/24", 60_000, exit("203.0.113.2"))
	first.announce("2001:db8:7::/48", 60_000, exit("2001:db8:ee::1"))
	awaitWhy(t, r, "2001:db8:7::1", "no connected, static or IGP route leads to its next hop")
	r.AwaitVia(rig.Eth(3), "198.18.7.1", "2001:db8:7::1")
	check(t, rig.Contains(r.Hlpr("status").Stdout, "neighbor 198.19.1.2 sends next hops to which no", "such as 203.0.113.1; routes that are not used for that: 2"))
	provider.CheckNeverTold("+198.18.7.", "+2001:db8:7:")

	// The IGP leads to the first exit by a link on which we have no session.
	r.IP("route", "add", "203.0.113.1", "via", rig.Address4(4, 2).String(), "metric", "20")
	r.IP("route", "add", "2001:db8:ee::/64", "via", rig.Address6(4, 2).String(), "metric", "20")
	r.AwaitVia(rig.Eth(4), "198.18.7.1", "2001:db8:7::1")
	provider.AwaitTable("198.18.7.0/24 64500 7", "2001:db8:7::/48 64500 7")

	r.IP("route", "add", "203.0.113.2", "via", rig.Address4(2, 2).String(), "metric", "10")
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	awaitWhy(t, r, "198.18.7.1", "lost: a farther exit", "next hop 203.0.113.1 at metric")
	for _, name := range []string{"decision", "rib"} {
		r.Kill(name)
	}
	r.IP("route", "delete", "203.0.113.2")
	r.AwaitVia(rig.Eth(4), "198.18.7.1")
	provider.CheckNeverTold("-")

	r.IP("route", "delete", "203.0.113.1")
	r.AwaitVia(rig.Eth(3), "198.18.7.1")
	provider.AwaitTable("2001:db8:7::/48 64500 7")
}

func TestARouteWithOurOwnOriginatorIDIsIgnored(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+internalNeighborOn(1)+rig.BGPNeighborOn(2, hlp.Provider))
	reflector, provider := startInternalPeer(r, 1), r.BGPSpeakerOn(2, hlp.Provider).Start()
	reflected := func(originator string) wire.Values {
		return wire.Values{Path: wire.Sequence(7), OriginatorID: netip.MustParseAddr(originator), ClusterList: []netip.Addr{reflector.Open.ID}}
	}
	reflector.announce("198.18.6.0/24", 60_000, reflected("192.0.2.100"))
	reflector.announce("198.18.7.0/24", 60_000, reflected("192.0.2.7"))
	provider.AwaitTable("198.18.7.0/24 64500 7")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	r.AwaitVia(rig.NoRoute, "198.18.6.1")
	provider.CheckNeverTold("+198.18.6.")
}

func TestAStaticRouteResolvesNextHopsUnlessAnotherProgramsWinsInTheKernel(t *testing.T) {
	t.Parallel()
	const statics = "[[static]]\nprefix = '203.0.113.0/24'\nvia = '198.19.2.2'\n[[static]]\nprefix = '198.18.99.0/24'\nvia = '198.19.2.1'\n"
	r := rig.NewRouter(t, 3)
	r.IP("route", "add", "blackhole", "203.0.113.0/24", "metric", "5000")
	r.Start(rig.OurRouter + internalNeighborOn(1) + statics)
	startInternalPeer(r, 1).announce("198.18.7.0/24", 100, wire.Values{Path: wire.Sequence(7), NextHop: netip.MustParseAddr("203.0.113.1")})
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	r.IP("route", "add", "203.0.113.0/24", "via", "198.19.1.2", "metric", "20")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	r.IP("route", "replace", "203.0.113.0/24", "dev", rig.Eth(3), "metric", "20")
	r.AwaitVia(rig.Eth(3), "198.18.7.1")
	check(t, rig.Contains(r.Hlpr("status").Stdout, "static routes that are not used", "1, such as 198.18.99.0/24"))
}
