package session

import (
	"errors"
	"math"
	"net/netip"
	"path/filepath"

	"hlpr/configs"
	"hlpr/hlp"
)

// Graceful restart works alike at both ends: the routes of the lost session are kept as stale until a
// new one has said them again, or the time is up. The end that restarts finds them in its journals,
// along with what it had told its neighbors. So the other processes never see an empty table, and
// no route has to wait for a slow neighbor. Only BGP's End-of-RIB does, since it says that we are done.

func (p *process) journal(table string) string {
	return filepath.Join(string(p.node.Dir()), "session", p.router.ASN.String(), table)
}

func (p *process) restore() {
	p.disabled.Persist(p.journal("disabled"), math.MaxInt64)
	p.restoreHolds()
	keep := p.config.HLP.RestartTime
	p.bgpAdjacencies.Persist(p.journal("bgp_adjacencies"), p.config.BGP.RestartTime)
	p.adjacencies.Persist(p.journal("adjacencies"), keep)
	p.lsas.Persist(p.journal("told_lsas"), keep)
	p.records.Persist(p.journal("told_records"), keep)
	p.fpvs.Persist(p.journal("told_fpvs"), keep)

	for session, adj := range p.adjacencies.All() {
		if session.Remote() || !p.resume(session.Neighbor, adj, configs.ProtocolHLP) {
			p.adjacencies.Delete(session) // formGroup puts back those of our mates
		}
	}
	for addr, adj := range p.bgpAdjacencies.All() {
		if !p.resume(addr, hlp.Adjacency{ASN: adj.ASN, Relation: adj.Relation}, configs.ProtocolBGP) {
			p.bgpAdjacencies.Delete(addr)
		}
	}
	for _, table := range p.heard {
		table.restore(func(neighbor netip.Addr) bool {
			_, kept := p.adjacency(neighbor)
			return kept
		})
	}
	for k, record := range p.heardRecords.All() {
		n := p.neighbor(k.Neighbor)
		n.brought.enter(n.used, k.Destination, weighRecord(record))
	}
}

// resume keeps the routes of a session from before the restart, if its neighbor is still the same.
func (p *process) resume(addr netip.Addr, adj hlp.Adjacency, protocol configs.Protocol) (kept bool) {
	n := p.neighbor(addr)
	if n == nil || n.Protocol != protocol || n.ASN != adj.ASN || n.Relation != adj.Relation || p.isHeld(n) {
		return false
	}
	n.mu.Lock()
	n.restored = true
	n.mu.Unlock()
	p.resuming[n] = true
	p.keepAdjIn(n, p.config.SessionsOf(protocol).RestartTime)
	return true
}

func (s *stream) settings() configs.Sessions { return s.config.SessionsOf(s.neighbor.Protocol) }

// isRestart reports whether a connection has closed without a word, on a link that works.
func (s *stream) isRestart(why error) bool {
	return errors.Is(why, errClosedByNeighbor) && s.neighbor.status().Interface != ""
}
