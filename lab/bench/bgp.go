package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/lab/feed"
)

// quietTime is how long a router has been idle when its memory is measured.
const quietTime = 5 * time.Second

// An upstream is a session, and its whole table ready to be sent.
type upstream struct {
	*feed.Session
	messages []byte
}

func (r *rig) connect(n neighbor, restart wire.Restart, onUpdate func([]byte)) (s *feed.Session, err error) {
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	speaker := feed.Speaker{
		ASN: n.asn, ID: n.address, Relation: n.relation, Local: n.address, Restart: restart, OnUpdate: onUpdate,
		Router: netip.AddrPortFrom(address4(n.link, 1), 179), RouterASN: routerAS,
	}
	err = r.outside.Do(func() error {
		s, err = speaker.Connect(ctx)
		return err
	})
	if err == nil {
		context.AfterFunc(r.ctx, s.Close)
	}
	return s, err
}

// path is the same length for all of one upstream's routes, and the backup's is longer.
func path(link int, origin hlp.ASN) wire.Attributes {
	const transits = 500
	return wire.Values{Path: wire.Sequence(origin).Prepend(4_200_000_000+origin%transits, link)}.Pack()
}

func (r *rig) connectUpstream(n neighbor, t table, restart wire.Restart) (u upstream, err error) {
	u.Session, err = r.connect(n, restart, nil)
	if err != nil {
		return u, err
	}
	for _, o := range t {
		for _, prefixes := range o.prefixes {
			if len(prefixes) > 0 && err == nil {
				u.messages, err = u.Encode(u.messages, path(n.link, o.asn), prefixes...)
			}
		}
	}
	return u, err
}

func (u upstream) feed() error { return cmp.Or(u.Send(u.messages), u.Finish()) }

// load has both upstreams send a table at once, and returns the time until the kernel has the main one's.
// It leaves the router idle.
func (r *rig) load(t table, probes []netip.Addr, restart wire.Restart) (upstreams [2]upstream, took time.Duration, err error) {
	for i := range upstreams {
		upstreams[i], err = r.connectUpstream(r.neighbors[i], t, restart)
		if err != nil {
			return upstreams, 0, err
		}
	}
	took, err = r.timeFeeds(probes, upstreams[0].feed, upstreams[1].feed)
	return upstreams, took, err
}

func (r *rig) timeFeeds(probes []netip.Addr, feeds ...func() error) (time.Duration, error) {
	if err := r.awaitIdle(); err != nil {
		return 0, err
	}
	fed, started := make(chan error, len(feeds)), time.Now()
	for _, feed := range feeds {
		go func() { fed <- feed() }()
	}
	done, err := r.awaitKernel(mainLink, probes)
	for i := 0; i < len(feeds) && err == nil; i++ {
		err = <-fed
	}
	return done.Sub(started), cmp.Or(err, r.awaitIdle())
}

func (b *bench) fullTable() error { return b.loadAndFail(b.routers, b.table, "") }

func (b *bench) tenth() error { return b.loadAndFail(b.ours(), b.table.tenth(), ", a tenth") }

func (b *bench) loadAndFail(routers []daemon, t table, suffix string) error {
	probes := t.probes()
	return b.measure(routers, plan{}, func(r *rig) error {
		before := r.cpu()
		upstreams, took, err := r.load(t, probes, wire.Restart{})
		if err != nil {
			return err
		}
		r.note("BGP table into the kernel"+suffix, "s", took.Seconds())
		r.note("processor time for both feeds"+suffix, "s", (r.cpu() - before).Seconds())
		r.sleep(quietTime)
		r.note("memory with two feeds"+suffix, "MB", r.memory())
		if err := r.latency(upstreams[0].Session, "one update into the kernel"+suffix); err != nil {
			return err
		}
		if err := r.failOver("failover on session loss"+suffix, probes, func() error { upstreams[0].Close(); return nil }); err != nil {
			return err
		}
		again, err := r.connectUpstream(r.neighbors[0], t, wire.Restart{})
		if err == nil {
			_, err = r.timeFeeds(probes, again.feed)
		}
		return cmp.Or(err, r.failOver("failover on carrier loss"+suffix, probes, func() error { return r.outside.SetLink(eth(mainLink), false) }))
	})
}

func (r *rig) failOver(name string, probes []netip.Addr, fail func() error) error {
	failed, started := make(chan error, 1), time.Now()
	go func() { failed <- fail() }()
	done, err := r.awaitKernel(backupLink, probes)
	err = errors.Join(err, <-failed)
	if err == nil {
		r.note(name, "ms", milliseconds(done.Sub(started)))
	}
	return cmp.Or(err, r.awaitIdle())
}

// latency announces new prefixes one by one. The kernel's notification stops the clock, and a look-up checks it.
func (r *rig) latency(s *feed.Session, name string) error {
	changes, stop, err := r.watchKernel()
	if err != nil {
		return err
	}
	defer stop()
	var times []float64
	for i := range 201 {
		p := netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(1 + i)}), 24)
		message, err := s.Encode(nil, path(mainLink, 64999), p)
		for r.sleep(10 * time.Millisecond); len(changes) > 0; {
			<-changes
		}
		started := time.Now()
		err = cmp.Or(err, s.Send(message))
		if err != nil {
			return err
		}
		select {
		case at := <-changes:
			times = append(times, milliseconds(at.Sub(started)))
		case <-time.After(time.Minute):
			return fmt.Errorf("%v does not reach the kernel", p)
		}
		if _, err := r.awaitKernel(mainLink, []netip.Addr{p.Addr()}); err != nil {
			return err
		}
	}
	r.note(name, "ms", median(times))
	return nil
}

// export connects ten customers to a router that has the table, and waits until each has been sent it all.
func (b *bench) export() error {
	probes, prefixes := b.table.probes(), b.table.prefixes()
	return b.measure(b.routers, plan{customers: 10}, func(r *rig) error {
		if _, _, err := r.load(b.table, probes, wire.Restart{}); err != nil {
			return err
		}
		var served sync.WaitGroup
		started := time.Now()
		for _, n := range r.neighbors[2:] {
			served.Add(1)
			if _, err := r.connect(n, wire.Restart{}, countDown(prefixes, served.Done)); err != nil {
				return err
			}
		}
		all := make(chan struct{})
		go func() { served.Wait(); close(all) }()
		select {
		case <-all:
			r.note("the table to ten customers", "s", time.Since(started).Seconds())
			return nil
		case <-r.ctx.Done():
			return context.Cause(r.ctx)
		case <-time.After(patience):
			return errors.New("a customer is still waiting for routes")
		}
	})
}

// countDown returns a reader of UPDATEs that calls done once they have announced so many prefixes.
func countDown(prefixes int, done func()) func([]byte) {
	decoder := wire.NewDecoder(wire.Session{Families: wire.IPv4 | wire.IPv6, FourOctet: true})
	var u wire.Update
	return func(body []byte) {
		if prefixes > 0 && decoder.Decode(body, &u) == nil {
			prefixes -= len(u.Announced[0].Prefixes) + len(u.Announced[1].Prefixes)
			if prefixes <= 0 {
				done()
			}
		}
	}
}
