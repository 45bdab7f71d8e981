package kernel_test

import (
	"flag"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
)

var shutdownRoutes = flag.Int("shutdown.routes", 200_000, "the size of the table that is removed at shutdown")

func TestALargeTableLeavesTheKernelAtShutdown(t *testing.T) {
	testenv.Long(t)
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.BGPNeighborOn(1, hlp.Provider))
	provider := r.BGPSpeakerOn(1, hlp.Provider).Start()
	prefixes := make([]netip.Prefix, *shutdownRoutes) // which are only looked up
	for i := range prefixes {
		prefixes[i] = netip.PrefixFrom(netip.AddrFrom4([4]byte{20 + byte(i>>16), byte(i >> 8), byte(i), 0}), 24)
	}
	data, err := provider.Encoder().AppendAnnounce(nil, wire.Values{Path: wire.Sequence(64501), NextHop: rig.Address4(1, 2)}.Pack(), prefixes)
	check(t, err)
	provider.Write(data)
	r.AwaitVia(rig.Eth(1), prefixes[0].Addr().String(), prefixes[len(prefixes)-1].Addr().String())

	status := r.Stop(syscall.SIGTERM)
	if left := strings.Count(r.IP("route", "show", "proto", "179"), "\n"); status != 0 || left != 0 {
		t.Errorf("the router ends with status %d, and leaves %d routes", status, left)
	}
}
