package proc

import (
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

const (
	// listedRejections is how many of one neighbor's claims a process lists. Further ones are only counted.
	listedRejections = 10_000
	// benefitOfDoubt is ample for the messages that make a claim true to arrive.
	benefitOfDoubt = 3 * time.Second
)

type rejections struct {
	table   *bus.Table[hlp.Claim, schema.Rejection]
	counts  *bus.Table[schema.Charge, int64]
	listed  map[netip.Addr]int
	doubted map[hlp.Claim]schema.Rejection
	logs    map[netip.Addr]*zerolog.Logger // each at a bounded rate, so that one neighbor cannot drown out another
}

func newRejections(n *Node, of bus.Interface) rejections {
	return rejections{
		bus.Own(n, schema.Rejected(of)), bus.Own(n, schema.RejectionCounts(of)),
		map[netip.Addr]int{}, map[hlp.Claim]schema.Rejection{}, map[netip.Addr]*zerolog.Logger{},
	}
}

// Reject counts, logs and lists a claim that is not believed. Call it on the loop.
func (n *Node) Reject(c hlp.Claim, why schema.Rejection) {
	r := &n.rejections
	delete(r.doubted, c)
	old, listed := r.table.Get(c)
	why.Seconds = old.Seconds
	if why == old {
		return
	}
	why.Seconds = time.Now().Unix()
	if listed || r.listed[c.Neighbor] < listedRejections {
		r.table.Set(c, why)
		if !listed {
			r.listed[c.Neighbor]++
		}
	}
	charge := schema.Charge{Neighbor: c.Neighbor, Reason: why.Reason}
	count, _ := r.counts.Get(charge)
	r.counts.Set(charge, count+1)

	if r.logs[c.Neighbor] == nil {
		r.logs[c.Neighbor] = new(n.Log().Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute}))
	}
	if line := r.logs[c.Neighbor].Warn(); line.Enabled() {
		if c.Neighbor.IsValid() {
			line.Stringer("neighbor", c.Neighbor)
		}
		if why.Detail != "" {
			line.Str("detail", why.Detail)
		}
		line.Msgf("%s %v: %s", why.Outcome(), c, why.Reason)
	}
}

// Doubt is Reject for a claim that an honest neighbor may have made too early. It counts only if it stands for a few seconds.
func (n *Node) Doubt(c hlp.Claim, why schema.Rejection) {
	r := &n.rejections
	if _, listed := r.table.Get(c); listed {
		n.Reject(c, why)
		return
	}
	why.Seconds = r.doubted[c].Seconds
	if why.Seconds == 0 {
		why.Seconds = time.Now().Unix()
	}
	r.doubted[c] = why
}

// Acquit ends the rejection of a claim, because it is now believed or has been withdrawn.
func (n *Node) Acquit(c hlp.Claim) {
	r := &n.rejections
	if len(r.doubted)+r.table.Len() == 0 {
		return
	}
	delete(r.doubted, c)
	if _, listed := r.table.Get(c); listed {
		r.table.Delete(c)
		r.listed[c.Neighbor]--
	}
}

func (n *Node) settleDoubts(now time.Time) {
	for c, why := range n.rejections.doubted {
		if now.Sub(time.Unix(why.Seconds, 0)) > benefitOfDoubt {
			n.Reject(c, why)
		}
	}
}
