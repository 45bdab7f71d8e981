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

func TestDecisionComesBackBehindAFilterOfAHundredThousand(t *testing.T) {
	t.Parallel()
	const listed = 100_000
	prefixes, filter := make([]netip.Prefix, listed), new(strings.Builder)
	for i := range prefixes {
		prefixes[i] = netip.PrefixFrom(netip.AddrFrom4([4]byte{20 + byte(i>>16), byte(i >> 8), byte(i), 0}), 24)
		fmt.Fprintf(filter, "%q,\n", prefixes[i])
	}
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.BGPNeighborOn(1, hlp.Customer)+
		"[[import]]\nfrom = \"customers\"\nprefixes = ["+filter.String()+"]\naction = \"accept\"\n"+
		"[[import]]\nfrom = \"customers\"\naction = \"reject\"\n")
	customer := r.BGPSpeakerOn(1, hlp.Customer).Start()
	customer.Announce("198.18.7.0/24")
	data, err := customer.Encoder().AppendAnnounce(nil, wire.Values{Path: wire.Sequence(64501), NextHop: rig.Address4(1, 2)}.Pack(), prefixes[1:])
	check(t, err)
	customer.Write(data)
	r.AwaitVia(rig.Eth(1), prefixes[listed-1].Addr().Next().String())

	r.Kill("decision")
	customer.Announce(prefixes[0].String())
	r.AwaitVia(rig.Eth(1), prefixes[0].Addr().Next().String(), prefixes[listed-1].Addr().Next().String())
	r.AwaitVia(rig.NoRoute, "198.18.7.1")
	r.CheckUndisturbed(1)
}

func TestTheBackupIsAnotherGateway(t *testing.T) {
	t.Parallel()
	second := fmt.Sprintf("[[neighbor]]\naddress = %q\nasn = 64501\nrelation = \"provider\"\nprotocol = \"bgp\"\npassive = true\n", rig.Address6(1, 2))
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.BGPNeighborOn(1, hlp.Provider)+second+rig.BGPNeighborOn(2, hlp.Provider))
	overIPv6 := r.BGPSpeakerOn(1, hlp.Provider)
	overIPv6.RouterAddress = rig.Address6(1, 1)
	r.BGPSpeakerOn(1, hlp.Provider).Start().Announce("198.18.7.0/24")
	overIPv6.Start().Announce("198.18.7.0/24")
	awaitWhy(t, r, "198.18.7.1", rig.Address4(1, 2).String(), rig.Address6(1, 2).String())
	r.BGPSpeakerOn(2, hlp.Provider).Start().Announce("198.18.7.0/24", 7)
	eventually(t, func() error {
		return rig.Contains(r.IP("route", "show", "198.18.7.0/24"), "via 198.19.1.2", "via 198.19.2.2")
	})
}
