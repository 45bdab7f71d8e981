package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

func (r *rig) busDir() proc.Dir { return proc.Dir(filepath.Join(r.dir, "run")) }

// restarts kills each process of a router that has the table, while packets flow.
func (b *bench) restarts() error {
	const both = wire.IPv4 | wire.IPv6
	graceful := wire.Restart{Time: 2 * time.Minute, Families: both, Forwarding: both}
	t := append(slices.Clone(b.table), origin{64999, [2][]netip.Prefix{{netip.PrefixFrom(echoHost, 32)}}})
	probes := t.probes()
	return b.measure(b.ours(), plan{}, func(r *rig) error {
		upstreams, _, err := r.load(t, probes, graceful)
		refeed := func() (err error) {
			for i, u := range upstreams {
				u.Session, err = r.connect(r.neighbors[i], graceful, nil)
				if err == nil {
					err = u.feed()
				}
				if err != nil {
					break
				}
			}
			return err
		}
		for _, name := range []string{"finder", "lib", "decision", "rib", "fea"} {
			if err == nil {
				err = r.restart(name, func() error { return nil })
			}
		}
		return cmp.Or(err, r.restart("session", refeed))
	})
}

func (r *rig) instance(name string) (bus.Instance, error) {
	all, err := proc.CallOnce(r.ctx, r.busDir(), bus.List, bus.None{})
	if at := slices.IndexFunc(all, func(i bus.Instance) bool { return i.Name == name }); at >= 0 {
		return all[at], nil
	}
	return bus.Instance{}, cmp.Or(err, fmt.Errorf("%s is not running", name))
}

func (r *rig) restart(name string, then func() error) error {
	victim, err := r.instance(name)
	if err != nil {
		return err
	}
	changes, stopWatching, err := r.watchKernel()
	if err != nil {
		return err
	}
	defer stopWatching()
	stopSending, err := r.sendPackets()
	if err != nil {
		return err
	}
	started := time.Now()
	err = cmp.Or(syscall.Kill(victim.PID, syscall.SIGKILL), then())
	for successor := victim; err == nil && (successor.PID == victim.PID || successor.PID == 0); successor, _ = r.instance(name) {
		if !r.sleep(20*time.Millisecond) || time.Since(started) > patience {
			err = fmt.Errorf("%s has no successor", name)
		}
	}
	err = cmp.Or(err, r.awaitIdle())
	if lost := stopSending(); err == nil {
		r.note("restart of "+name+", until idle", "s", (time.Since(started) - idleWindow).Seconds())
		r.note("restart of "+name+", packets lost", "", float64(lost))
		r.note("restart of "+name+", kernel writes", "", float64(len(changes)))
	}
	return err
}

// sendPackets sends one every two milliseconds from the router to echoHost, for a bounded time.
func (r *rig) sendPackets() (stop func() (lost int64), err error) {
	var receiver, sender *net.UDPConn
	to := netip.AddrPortFrom(echoHost, 9)
	err = errors.Join(
		r.outside.Do(func() (err error) { receiver, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(to)); return err }),
		r.inside.Do(func() (err error) { sender, err = net.ListenUDP("udp4", nil); return err }))
	if err != nil {
		return nil, err
	}
	var underway atomic.Int64
	go func() {
		for _, err := receiver.Read(make([]byte, 1)); err == nil; _, err = receiver.Read(make([]byte, 1)) {
			underway.Add(-1)
		}
	}()
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	go func() {
		for ; ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
			underway.Add(1)
			_, _ = sender.WriteToUDPAddrPort([]byte{0}, to) // a refusal counts as a loss
		}
	}()
	return func() int64 {
		cancel()
		time.Sleep(100 * time.Millisecond)
		receiver.Close()
		sender.Close()
		return underway.Load()
	}, receiver.SetReadBuffer(1 << 20)
}

// flap withdraws and announces random origins, a thousand a second, while a customer and a reader of the
// bus each take far less than that.
func (b *bench) flap() error {
	defer func(runs int) { b.runs = runs }(b.runs)
	b.runs = 1
	return b.measure(b.ours(), plan{customers: 1}, func(r *rig) error {
		upstreams, _, err := r.load(b.table, b.table.probes(), wire.Restart{})
		if err != nil {
			return err
		}
		if _, err := r.connect(r.neighbors[2], wire.Restart{}, func([]byte) { r.sleep(10 * time.Millisecond) }); err != nil {
			return err
		}
		node, err := proc.Dial(r.busDir())
		if err != nil {
			return err
		}
		defer node.Close()
		bus.Watch(node, schema.Entries, func(bus.Change[netip.Prefix, rib.Entry]) { r.sleep(time.Millisecond) })
		go func() { _ = node.Run(r.ctx, func(time.Time) {}) }() // it ends with the rig

		const parts = 5
		random := rand.New(rand.NewPCG(7, 0))
		for part := 1; part <= parts && err == nil; part++ {
			var samples []float64
			for end := time.Now().Add(b.soak / parts); err == nil && (samples == nil || time.Now().Before(end)); {
				err, samples = r.flapOnce(upstreams[0], random), append(samples, r.memory())
			}
			r.note(fmt.Sprintf("memory while flapping, part %d of %d", part, parts), "MB", median(samples))
		}
		return err
	})
}

func (r *rig) flapOnce(u upstream, random *rand.Rand) (err error) {
	const origins = 1000
	start := random.IntN(max(len(r.table)-origins, 1))
	for _, up := range []bool{false, true} {
		for _, o := range r.table[start:min(start+origins, len(r.table))] {
			var a wire.Attributes
			if up {
				a = wire.Values{Path: wire.Sequence(4_200_000_000+hlp.ASN(random.IntN(1<<24)), o.asn)}.Pack() // never the same twice
			}
			for _, prefixes := range o.prefixes {
				if len(prefixes) > 0 {
					err = cmp.Or(err, u.Announce(a, prefixes...))
				}
			}
		}
		err = cmp.Or(err, u.Send(nil))
		if !r.sleep(time.Second / 2) {
			return context.Cause(r.ctx)
		}
	}
	return err
}
