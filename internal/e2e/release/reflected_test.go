package release

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
)

func TestAnUpgradeKeepsARouteWhoseNextHopIsBeyondTheNeighbor(t *testing.T) {
	Each(t, func(t *testing.T, release Release) {
		config := rig.OurRouter + rig.BGPNeighborOn(2, hlp.Customer) +
			fmt.Sprintf("[[neighbor]]\naddress = %q\nasn = 64500\nrelation = 'internal'\nprotocol = 'bgp'\npassive = true\n", rig.Address4(1, 2))
		old := []string{"decision", "rib", "fea"}
		serving := func(names []string) string {
			var text strings.Builder
			for _, name := range names {
				text.WriteString(release.hlpr(t).Serves(t, name))
			}
			return text.String()
		}
		r := rig.StartRouter(t, 2, config+serving(old))
		r.IP("route", "add", "203.0.113.1", "via", rig.Address4(1, 2).String())
		reflector, customer := r.BGPSpeakerOn(1, hlp.Internal), r.BGPSpeakerOn(2, hlp.Customer).Start()
		reflector.Open.ASN = rig.OurAS
		reflector.Start()
		reflected := wire.Values{Path: wire.Sequence(7), NextHop: netip.MustParseAddr("203.0.113.1"), HasLocalPref: true, OriginatorID: netip.MustParseAddr("192.0.2.7")}

		for step := range len(old) + 1 {
			r.Reload(config + serving(old[step:]))
			prefix := netip.MustParsePrefix(fmt.Sprintf("198.18.%d.0/24", step+1))
			data, err := reflector.Encoder().AppendAnnounce(nil, reflected.Pack(), []netip.Prefix{prefix})
			check(t, err)
			reflector.Write(data)
			customer.AwaitRoute(prefix.String())
			r.AwaitVia(rig.Eth(1), "198.18.1.1", prefix.Addr().Next().String())
		}
		customer.CheckNeverTold("-")
	})
}
