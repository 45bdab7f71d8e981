package session

import (
	"errors"
	"math"
	"net/netip"
	"path/filepath"
	"time"
)

// Graceful restart works alike at both ends: the routes of the lost session are kept as stale until a
// new one has said them again, or the time is up. The end that restarts finds them in its journals,
// along with what it had told its neighbors. So the other processes never see an empty table, nothing
// has to wait for a slow neighbor, and neighbors that restart together do not wait for each other.

func (p *process) journal(table string) string {
	return filepath.Join(string(p.node.Dir()), "session", p.router.ASN.String(), table)
}

func (p *process) restore() {
	p.disabled.Persist(p.journal("disabled"), math.MaxInt64)
	keep := p.settings.RestartTime
	p.adjacencies.Persist(p.journal("adjacencies"), keep)
	p.heardRecords.Persist(p.journal("heard_records"), keep)
	p.lsas.Persist(p.journal("told_lsas"), keep)
	p.records.Persist(p.journal("told_records"), keep)
	p.fpvs.Persist(p.journal("told_fpvs"), keep)

	for session, adj := range p.adjacencies.All() {
		if n := p.neighbor(session.Neighbor); !session.Remote() && n != nil && n.ASN == adj.ASN && n.Relation == adj.Relation {
			p.keepAdjIn(n, keep)
		} else {
			p.adjacencies.Delete(session) // formGroup puts back those of our mates
		}
	}
	for _, table := range p.heard {
		table.keepOnly(func(neighbor netip.Addr) bool {
			_, kept := p.adjacency(neighbor)
			return kept
		})
	}
}

// restartTime returns how long to wait for a neighbor whose session has ended. Only a connection that
// closes without a word, on a link that works, is a restart.
func (s *stream) restartTime(why error) time.Duration {
	if !errors.Is(why, errClosedByNeighbor) || s.neighbor.status().Interface == "" {
		return 0
	}
	return min(s.theirs.RestartTime, s.settings.RestartTime)
}
