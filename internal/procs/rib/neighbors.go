package rib

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/bgp/route"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/rib/island"
)

// neighbors tells the RIB of the sessions, of either protocol, and of their weights.
type neighbors struct {
	rib *rib.RIB
	bgp *bus.Replica[netip.Addr, route.Peer]
	hlp *bus.Replica[hlp.Session, hlp.Adjacency]

	probe    *proc.DegradedFeed
	degraded map[netip.Addr]bool
	weights  map[netip.Addr]uint8 // of those that the file names

	internal  []netip.Addr // the addresses of those that it calls internal
	remoteDue bool
}

func (n *neighbors) follow(node *proc.Node, r *rib.RIB) {
	n.rib, n.probe = r, proc.NewDegradedFeed(node)
	n.hlp = bus.Follow(node, schema.Adjacencies, func(c bus.Change[hlp.Session, hlp.Adjacency]) { n.set(c.Key.Neighbor) })
	n.bgp = bus.Follow(node, schema.BGPPeers, func(c bus.Change[netip.Addr, route.Peer]) {
		n.set(c.Key)
		n.remoteDue = n.remoteDue || c.Old.Recursive() || c.New.Recursive()
	})
}

// set reads both tables: a neighbor that changes its protocol may be up in one before it is down in the other.
func (n *neighbors) set(addr netip.Addr) {
	if adj, up := n.hlp.Get(hlp.Session{Neighbor: addr}); up {
		n.rib.NextHops.Up(addr, island.NeighborOf(adj, n.weight(addr)))
	} else if peer, up := n.bgp.Get(addr); up {
		n.rib.NextHops.Up(addr, rib.Neighbor{
			Interface: peer.Interface, NextHop4: peer.NextHop4, NextHop6: peer.NextHop6, Recursive: peer.Recursive(), Weight: n.weight(addr),
		})
	} else {
		n.rib.NextHops.Down(addr)
	}
}

func (n *neighbors) weight(addr netip.Addr) uint8 {
	if n.degraded[addr] {
		return 0
	}
	return max(n.weights[addr], 1)
}

func (n *neighbors) configure(c *configs.Config) {
	n.weights = map[netip.Addr]uint8{}
	for _, neighbor := range c.Neighbors {
		n.weights[neighbor.Address] = neighbor.Weight
	}
	n.internal, n.remoteDue = c.InternalAddresses(), true
	n.reweigh()
}

func (n *neighbors) reweigh() {
	for session := range n.hlp.All() {
		n.set(session.Neighbor)
	}
	for addr := range n.bgp.All() {
		n.set(addr)
	}
}

func (n *neighbors) settle(now time.Time, probeMovesWeight bool) {
	if degraded, changed := n.probe.Poll(now, probeMovesWeight); changed {
		n.degraded = degraded
		n.reweigh()
	}
	if !n.remoteDue {
		return
	}
	remote := slices.Clone(n.internal)
	for addr, peer := range n.bgp.All() {
		if peer.Recursive() {
			remote = append(remote, addr)
		}
	}
	n.rib.SetRemote(remote)
	n.remoteDue = false
}
