package kernel_test

import (
	"context"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/testenv"
)

// offerRoutes plays the process "mine" until stop is called.
func offerRoutes(r *rig.Router, routes map[string]rib.Route) (stop func()) {
	ctx, cancel := context.WithCancel(r.Context())
	var node *proc.Node
	check(r, r.Inside.Do(func() (err error) { // the bus listens in the router's namespace
		joining, stop := context.WithTimeout(ctx, testenv.Patience)
		defer stop()
		node, err = proc.Join(joining, r.Dir, "mine", zerolog.Nop(), schema.RouteSource("mine"))
		return err
	}))
	table := bus.Own(node, schema.SourceRoutes("mine"))
	for prefix, route := range routes {
		table.Set(netip.MustParsePrefix(prefix), route)
	}
	var running sync.WaitGroup
	running.Go(func() {
		defer node.Close()
		if err := node.Run(ctx, func(time.Time) {}); err != nil {
			r.Error(err)
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	r.Cleanup(stop)
	return stop
}

func TestAnyProcessCanBeASourceOfRoutes(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+"[process.mine]\nmanual = true\n"+rig.BGPNeighborOn(1, hlp.Provider))
	r.IP("route", "add", "192.0.2.9/32", "via", "198.19.2.2")
	provider := r.BGPSpeakerOn(1, hlp.Provider).Start()
	for _, prefix := range []string{"198.18.5.0/24", "198.18.6.0/24", "198.18.7.0/24"} {
		provider.Announce(prefix, 7)
	}
	r.AwaitVia(rig.Eth(1), "198.18.5.1", "198.18.6.1", "198.18.7.1")

	far := netip.MustParseAddr("192.0.2.9")
	stop := offerRoutes(r, map[string]rib.Route{
		"198.18.5.0/24": {Distance: 5, Via: far}, "2001:db8:5::/48": {Distance: 200, Via: rig.Address6(2, 2)},
		"198.18.6.0/24": {Distance: 200, Via: far}, "198.18.7.0/24": {Via: far},
	})
	r.AwaitVia(rig.Eth(2), "198.18.5.1", "2001:db8:5::1")
	r.AwaitShown("fib", "198.18.5.0/24 mine", "192.0.2.9 (igp 192.0.2.9/32)", "refused: the distance is 0")
	r.AwaitVia(rig.Eth(1), "198.18.6.1", "198.18.7.1")
	check(t, rig.Contains(r.Hlpr("why", "198.18.5.1").Succeeds(t), `the source "mine"`))

	r.Kill("rib")
	r.AwaitShown("fib", "198.18.5.0/24 mine")
	stop()
	stop = offerRoutes(r, map[string]rib.Route{"198.18.6.0/24": {Distance: 5, Via: far}})
	r.AwaitVia(rig.Eth(1), "198.18.5.1")
	r.AwaitVia(rig.Eth(2), "198.18.6.1")
	stop()
	r.AwaitVia(rig.Eth(1), "198.18.6.1")
}
