package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/lab/feed"
)

// sizes scale the suites of many neighbors and long filters.
type sizes struct {
	exchangePeers, exchangeRoutes int
	filterRoutes                  int
	silentPeers, silentRoutes     int
}

// mostPeers is how many routes peerRoute has room for.
const mostPeers = 3000

func (s *sizes) defineFlags() {
	flag.IntVar(&s.exchangePeers, "exchange.peers", 1000, "the one-route peers on the port that fails")
	flag.IntVar(&s.exchangeRoutes, "exchange.routes", 500_000, "the transit's routes beside that port")
	flag.IntVar(&s.filterRoutes, "filter.routes", 50_000, "the customer's routes, and the entries of its filter")
	flag.IntVar(&s.silentPeers, "peers.count", 500, "the peers that get nothing")
	flag.IntVar(&s.silentRoutes, "peers.routes", 400_000, "the transit's routes beside those peers")
}

func (s *sizes) check() error {
	if min(s.exchangePeers, s.silentPeers) < 1 || max(s.exchangePeers, s.silentPeers) > mostPeers {
		return fmt.Errorf("-exchange.peers and -peers.count must be from 1 to %d", mostPeers)
	} else if min(s.exchangeRoutes, s.filterRoutes, s.silentRoutes) < 100 {
		return errors.New("-exchange.routes, -filter.routes and -peers.routes must be at least 100")
	}
	return nil
}

// peerRoute is the one route of the nth peer.
func peerRoute(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(16 + n>>4), byte(n << 4)}), 28)
}

// connectPeer has the nth peer announce its route, and waits until the kernel has it.
func (r *rig) connectPeer(n int) (*feed.Session, error) {
	s, err := r.connect(r.on(exchangeLink)[n], wire.Restart{}, nil)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(s.Announce(wire.Values{}.Pack(), peerRoute(n)), s.Finish()); err != nil {
		return nil, err
	}
	_, err = r.awaitKernel(exchangeLink, []netip.Addr{peerRoute(n).Addr()})
	return s, err
}

// loadTransit has the main upstream alone send a table, and leaves the router idle.
func (r *rig) loadTransit(t table) (upstream, error) {
	transit, err := r.connectUpstream(r.neighbors[0], t, wire.Restart{})
	if err == nil {
		_, err = r.timeFeeds(t.probes(), transit.feed)
	}
	return transit, err
}

// exchangeFails takes the carrier from a port with many one-route peers, beside a transit's table.
func (b *bench) exchangeFails() error {
	t, peers := b.table.first(b.sizes.exchangeRoutes), b.sizes.exchangePeers
	name := fmt.Sprintf("a port with %d peers fails beside %d routes", peers, t.prefixes())
	return b.measure(b.among("hlpr", "bird"), plan{peers: peers}, func(r *rig) error {
		transit, err := r.loadTransit(t)
		for n := 0; n < peers && err == nil; n++ {
			_, err = r.connectPeer(n)
		}
		if err != nil {
			return err
		}
		r.sleep(quietTime)
		var delay time.Duration
		cost, err := r.cost(func() (err error) {
			delay, err = r.failExchange(transit.Session)
			return err
		})
		if err != nil {
			return err
		}
		r.note(name+", processor time", "s", cost.Seconds())
		if hasEnded(r.ctx, transit.Session) {
			r.note(name+", other sessions lost", "", 1)
			return nil
		}
		r.note(name+", other sessions lost", "", 0)
		r.note(name+", a transit's update meanwhile", "ms", milliseconds(delay))
		return nil
	})
}

// failExchange returns how long a route takes to the kernel that the transit sends just after the failure.
// It waits until the peers' routes have left the kernel.
func (r *rig) failExchange(transit *feed.Session) (delay time.Duration, err error) {
	const noticed = 20 * time.Millisecond
	route := netip.MustParsePrefix("198.18.1.0/24")
	if err := r.outside.SetLink(eth(exchangeLink), false); err != nil {
		return 0, err
	}
	r.sleep(noticed)
	sent := time.Now()
	if cmp.Or(transit.Announce(path(mainLink, 64999), route), transit.Send(nil)) == nil { // or else the session is lost
		err = r.await("the transit's route", func() bool { return r.sendsOver(mainLink, route.Addr()) || hasEnded(r.ctx, transit) })
		delay = time.Since(sent)
	}
	for n := range r.on(exchangeLink) {
		err = cmp.Or(err, r.awaitPeerGone(n))
	}
	return delay, err
}

func (r *rig) awaitPeerGone(n int) error {
	return r.await("a peer's route to go", func() bool { return !r.sendsOver(exchangeLink, peerRoute(n).Addr()) })
}

func hasEnded(ctx context.Context, s *feed.Session) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Millisecond)
	defer cancel()
	return s.Wait(ctx) != nil
}

// filtered has a customer announce just the prefixes of its filter, after one that is not in it.
func (b *bench) filtered() error {
	t, forbidden := b.table.first(b.sizes.filterRoutes), netip.MustParsePrefix("198.18.1.0/24")
	var filter []netip.Prefix
	for _, o := range t {
		filter = append(filter, o.all()...)
	}
	name, probes := fmt.Sprintf("a customer's %d routes through its filter", len(filter)), t.probes()
	return b.measure(b.among("hlpr", "bird"), plan{customers: 1, filter: filter}, func(r *rig) error {
		customer, err := r.connectUpstream(r.on(customerLink)[0], t, wire.Restart{})
		if err != nil {
			return err
		}
		if err := cmp.Or(customer.Announce(path(customerLink, 64999), forbidden), r.awaitIdle()); err != nil {
			return err
		}
		var done time.Time
		started := time.Now()
		cost, err := r.cost(func() (err error) {
			err = customer.feed()
			if err == nil {
				done, err = r.awaitKernel(customerLink, probes)
			}
			return err
		})
		if err != nil {
			return err
		} else if r.sendsOver(customerLink, forbidden.Addr()) {
			return fmt.Errorf("the filter has let %v through", forbidden)
		}
		r.note(name+", into the kernel", "s", done.Sub(started).Seconds())
		r.note(name+", processor time", "s", cost.Seconds())
		return nil
	})
}

// silentPeers measures a router that passes a table to a customer, without and then with peers that get none of it.
func (b *bench) silentPeers() error {
	t, peers := b.table.first(b.sizes.silentRoutes), b.sizes.silentPeers
	name := fmt.Sprintf("memory with %d routes and a customer", t.prefixes())
	alone, err := b.memoryBeside(t, 0, name)
	if err != nil {
		return err
	}
	beside, err := b.memoryBeside(t, peers, fmt.Sprintf("%s and %d peers", name, peers))
	for router, figures := range beside {
		if alone[router] != nil {
			b.note(router, "memory that those peers add", "MB", median(figures)-median(alone[router]))
		}
	}
	return err
}

// memoryBeside returns each router's figures, for when it is idle.
func (b *bench) memoryBeside(t table, peers int, name string) (map[string][]float64, error) {
	figures := map[string][]float64{}
	err := b.measure(b.among("hlpr", "bird"), plan{customers: 1, peers: peers}, func(r *rig) error {
		for _, n := range r.on(exchangeLink) {
			s, err := r.connect(n, wire.Restart{}, nil)
			if err == nil {
				err = s.Finish()
			}
			if err != nil {
				return err
			}
		}
		var served atomic.Bool
		if _, err := r.connect(r.on(customerLink)[0], wire.Restart{}, countDown(t.prefixes(), func() { served.Store(true) })); err != nil {
			return err
		}
		peak, err := r.peakMemory(func() error {
			if _, err := r.loadTransit(t); err != nil {
				return err
			}
			return r.await("the customer's routes", served.Load)
		})
		if err != nil {
			return err
		}
		r.sleep(quietTime)
		idle := r.memory()
		figures[r.name] = append(figures[r.name], idle)
		r.note(name, "MB", idle)
		r.note(name+", at its peak", "MB", max(peak, idle))
		return nil
	})
	return figures, err
}
