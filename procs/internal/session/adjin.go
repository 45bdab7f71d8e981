package session

import (
	"net/netip"
	"time"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/bgp/route"
	"hlpr/internal/configs/forbgp"
)

// adjIn tracks the rows that a neighbor's earlier session has left in the heard tables. They may be kept
// for a while. If a new session comes in that time, whatever it says again causes no change anywhere,
// and the rest goes at its end marker. It belongs to the loop.
type adjIn struct {
	leftovers  bool      // all the neighbor's rows are stale, and not yet marked
	staleUntil time.Time // zero while nothing is stale
}

// keepAdjIn is called when a session ends. Without a time to keep its routes, the loss is published at
// once, and the slower removal of rows is left to a later turn.
func (p *process) keepAdjIn(n *neighbor, keep time.Duration) {
	if n.leftovers = true; keep == 0 {
		p.setAdjacency(n.Address, hlp.Adjacency{})
	}
	until := time.Now().Add(keep)
	if !n.staleUntil.IsZero() && n.staleUntil.Before(until) {
		return // a session that keeps failing gets no more time
	}
	n.staleUntil = until
	time.AfterFunc(keep, func() {
		p.node.Post(func() {
			if n.staleUntil.Equal(until) {
				p.sweepAdjIn(n)
			}
		})
	})
}

// renewAdjIn is called when a session begins.
func (p *process) renewAdjIn(n *neighbor) {
	if p.listLeftovers(n); !time.Now().Before(n.staleUntil) {
		p.sweepAdjIn(n)
	}
}

func (p *process) listLeftovers(n *neighbor) {
	if !n.leftovers {
		return
	}
	n.leftovers = false
	for _, table := range p.heard {
		table.markStale(n.Address)
	}
}

// sweepAdjIn removes all that is stale of a neighbor.
func (p *process) sweepAdjIn(n *neighbor) {
	p.listLeftovers(n)
	delete(p.resuming, n)
	for _, table := range p.heard {
		table.sweep(n.Address)
	}
	if n.adjIn = (adjIn{}); p.streams[n] == nil {
		p.setAdjacency(n.Address, hlp.Adjacency{})
	}
}

func (p *process) adjacency(addr netip.Addr) (hlp.Adjacency, bool) {
	if adj, up := p.bgpAdjacencies.Get(addr); up {
		return hlp.Adjacency{
			ASN: adj.ASN, Relation: adj.Relation, Cost: adj.Cost, Interface: adj.Interface, NextHop4: adj.NextHop4, NextHop6: adj.NextHop6,
		}, true
	}
	return p.adjacencies.Get(hlp.Session{Neighbor: addr})
}

// setAdjacency publishes the state of a session of our own. The zero Adjacency says that it is down.
func (p *process) setAdjacency(addr netip.Addr, adj hlp.Adjacency) {
	if _, was := p.bgpAdjacencies.Get(addr); was || adj.ASN != 0 && p.neighbor(addr).Protocol == configs.ProtocolBGP {
		var peer route.Peer
		if n := p.neighbor(addr); adj.ASN != 0 {
			peer = route.Peer{
				Settings: forbgp.Settings(n.Neighbor), RouterID: n.status().ID,
				Cost: adj.Cost, Interface: adj.Interface, NextHop4: adj.NextHop4, NextHop6: adj.NextHop6,
			}
		}
		p.bgpAdjacencies.Put(addr, peer)
		return
	}
	session := hlp.Session{Neighbor: addr}
	if old, _ := p.adjacencies.Get(session); old != adj {
		p.adjacencies.Put(session, adj)
		p.toMates(func(s *hlpStream) { s.relayExit(session) })
		p.regroup = p.regroup || old.Relation == hlp.Internal || adj.Relation == hlp.Internal
	}
}
