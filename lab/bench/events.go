package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"

	"github.com/vishvananda/netlink"

	"hlpr/internal/lab/feed"
)

// smallEvents measures events that concern one route or none, beside the whole table and beside a tenth of it.
func (b *bench) smallEvents() error {
	for _, size := range []struct {
		table
		suffix string
	}{{b.table, ""}, {b.table.tenth(), ", a tenth"}} {
		err := b.measure(b.among("hlpr", "bird"), plan{peers: 1}, func(r *rig) error {
			if _, err := r.loadTransit(size.table); err != nil {
				return err
			}
			peer, err := r.connectPeer(0)
			if err != nil {
				return err
			}
			r.sleep(quietTime)
			return (&events{r, peer}).measure(size.suffix)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// events happen to a router whose last neighbor is a peer with one route.
type events struct {
	*rig
	peer *feed.Session
}

func (e *events) measure(suffix string) error {
	const rounds = 6 // even, so that the filter ends open
	for _, event := range []struct {
		name  string
		cause func(round int) error
	}{
		{"no event", func(int) error { return nil }},
		{"a reload of one description", e.describePeer},
		{"a reload of one peer's filter", e.filterPeer},
		{"a new address", e.addAddress},
		{"the reset of a one-route peer", e.resetPeer},
	} {
		var costs []float64
		for round := range rounds {
			cost, err := e.cost(func() error { return event.cause(round) })
			if err != nil {
				return fmt.Errorf("%s: %w", event.name, err)
			}
			costs = append(costs, milliseconds(cost))
		}
		e.note("processor time for "+event.name+suffix, "ms", median(costs))
	}
	return nil
}

func (e *events) describePeer(round int) error {
	e.neighbors[len(e.neighbors)-1].description = fmt.Sprint("round ", round)
	return e.reconfigure()
}

// filterPeer rejects the peer's route in even rounds, and accepts it in odd ones.
func (e *events) filterPeer(round int) error {
	accepted := round%2 == 1
	e.neighbors[len(e.neighbors)-1].filter = []netip.Prefix{peerRoute(1 - round%2)}
	if err := e.reconfigure(); err != nil {
		return err
	}
	return e.await("the filter to take effect", func() bool { return e.sendsOver(exchangeLink, peerRoute(0).Addr()) == accepted })
}

func (e *events) reconfigure() error {
	if _, err := e.prepare(e.program, e.dir, e.neighbors); err != nil {
		return err
	}
	command, success := e.reload(e.program, e.dir)
	out, err := exec.CommandContext(e.ctx, command[0], command[1:]...).CombinedOutput()
	if err != nil || !strings.Contains(string(out), success) {
		return errors.Join(fmt.Errorf("the reload says %q", out), err)
	}
	return nil
}

// addAddress puts a further subnet on a link that has no neighbor.
func (e *events) addAddress(round int) error {
	link, err := e.kernel.LinkByIndex(e.interfaces[customerLink])
	if err != nil {
		return err
	}
	return e.kernel.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: address4(100+round, 1).AsSlice(), Mask: net.CIDRMask(24, 32)}})
}

func (e *events) resetPeer(int) error {
	e.peer.Close()
	err := e.awaitPeerGone(0)
	if err == nil {
		e.peer, err = e.connectPeer(0)
	}
	return err
}
