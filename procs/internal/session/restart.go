package session

import (
	"errors"
	"math"
	"path/filepath"
	"time"

	"hlpr/ipc"
)

// Graceful restart works alike at both ends: the routes of the lost session are kept as stale until a
// new one has said them again, or the time is up. The end that restarts finds them in its journals,
// along with what it had told its neighbors. So the other processes never see an empty table, nothing
// has to wait for a slow neighbor, and neighbors that restart together do not wait for each other.

func (p *process) restore(dir ipc.Dir) {
	file := func(table string) string { return filepath.Join(string(dir), "session", p.router.ASN.String(), table) }
	p.disabled.Persist(file("disabled"), math.MaxInt64)
	keep := p.settings.RestartTime
	p.adjacencies.Persist(file("adjacencies"), keep)
	p.heardLSAs.Persist(file("heard_lsas"), keep)
	p.heardFPVs.Persist(file("heard_fpvs"), keep)
	p.heardRecords.Persist(file("heard_records"), keep)
	p.lsas.Persist(file("told_lsas"), keep)
	p.records.Persist(file("told_records"), keep)
	p.fpvs.Persist(file("told_fpvs"), keep)

	for addr, adj := range p.adjacencies.All() {
		if n := p.neighbor(addr); n != nil && n.ASN == adj.ASN && n.Relation == adj.Relation {
			p.keepAdjIn(n, keep)
		} else {
			p.adjacencies.Delete(addr)
		}
	}
	for k := range p.heardLSAs.All() {
		if _, kept := p.adjacencies.Get(k.Neighbor); !kept {
			p.heardLSAs.Delete(k)
		}
	}
	for k := range p.heardFPVs.All() {
		if _, kept := p.adjacencies.Get(k.Neighbor); !kept {
			p.heardFPVs.Delete(k)
		}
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
