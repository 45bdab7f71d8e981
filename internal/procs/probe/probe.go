// Package probe is the process that sends echoes through the neighbors, and publishes which of them are degraded.
//
// The loop plans a round from the adjacencies, a goroutine sends it and waits for the replies, and the loop gives
// the outcome to the judge. One round is under way at a time.
package probe

import (
	"cmp"
	"context"
	"net/netip"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/probe/judge"
	"hlpr/rib"
)

// keepVerdicts is as long as the readers believe a dead probe. Later, a restored verdict would itself move traffic.
const keepVerdicts = 30 * time.Second

type process struct {
	node *proc.Node
	log  zerolog.Logger

	config    configs.Probe
	neighbors []*neighbor
	judge     judge.Judge

	adjacencies    *bus.Replica[hlp.Session, hlp.Adjacency]
	bgpAdjacencies *bus.Replica[netip.Addr, hlp.Adjacency]
	addresses      *bus.Replica[rib.Address, bus.None]
	degraded       *bus.Table[netip.Addr, bus.None]
}

// Run is the probe process. Without a [probe] table it sends nothing, and waits for one.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, log zerolog.Logger) error {
	pinger, err := newPinger()
	if err != nil {
		return err
	}
	defer pinger.close()
	var rounds sync.WaitGroup
	defer rounds.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	p := &process{
		node: node, log: log, degraded: bus.Own(node, schema.Degraded), addresses: bus.Follow(node, schema.Addresses, nil),
		adjacencies: bus.Follow(node, schema.Adjacencies, nil), bgpAdjacencies: bus.Follow(node, schema.BGPAdjacencies, nil),
	}
	p.degraded.Persist(filepath.Join(string(node.Dir()), "probe", config.Router.ASN.String(), "degraded"), keepVerdicts)
	p.configure(config)
	for addr := range p.degraded.All() {
		p.judge.Resume(addr, time.Now())
	}
	proc.OnReload(node, nil, p.configure)
	bus.Handle(node, schema.Measurements, p.measurements)

	var began time.Time
	busy, alarm := false, time.AfterFunc(0, node.Wake)
	defer alarm.Stop()
	return node.Run(ctx, func(now time.Time) {
		p.publish()
		if busy || len(p.neighbors) == 0 {
			return
		} else if wait := began.Add(p.config.Interval).Sub(now); wait > 0 {
			alarm.Reset(wait)
			return
		}
		busy, began = true, now
		attempts, timeout := p.plan(), p.config.Timeout
		rounds.Go(func() {
			pinger.run(ctx, attempts, timeout)
			if ctx.Err() == nil { // a round that was cut short proves nothing
				node.Post(func() {
					busy = false
					p.weigh(attempts, time.Now())
				})
			}
		})
	})
}

func (p *process) configure(c *configs.Config) {
	settings := judge.Settings{
		Neighbors: map[netip.Addr]hlp.Relation{}, Window: c.Probe.Window, MaxLoss: c.Probe.MaxLoss, MaxDelay: c.Probe.MaxDelay, Hold: c.Probe.Hold,
	}
	var neighbors []*neighbor
	for _, configured := range c.Probed() {
		n := cmp.Or(p.neighbor(configured.Address), &neighbor{})
		n.Neighbor, settings.Neighbors[configured.Address] = configured.Subject(), configured.Relation
		neighbors = append(neighbors, n)
	}
	p.judge.Configure(settings)
	for _, n := range p.neighbors {
		if _, was := p.degraded.Get(n.Address); was && !p.judge.Standing(n.Address).Degraded {
			p.announce(n, false, "the configuration has changed")
		}
	}
	p.config, p.neighbors = c.Probe, neighbors
	if neighbors == nil {
		p.log.Info().Msg("the configuration has no [probe] table, so nothing is probed")
	}
}

func (p *process) neighbor(addr netip.Addr) *neighbor {
	for _, n := range p.neighbors {
		if n.Address == addr {
			return n
		}
	}
	return nil
}

// adjacency returns a neighbor's session, in either protocol, if its link works.
func (p *process) adjacency(addr netip.Addr) (adj hlp.Adjacency, up bool) {
	adj, up = p.adjacencies.Get(hlp.Session{Neighbor: addr})
	if !up {
		adj, up = p.bgpAdjacencies.Get(addr)
	}
	return adj, up && !adj.Held
}

func (p *process) plan() (attempts []attempt) {
	l := links{rib.NewConnected(p.addresses.All()), map[netip.Addr]bool{}}
	for a := range p.addresses.All() {
		l.ours[a.Addr] = true
	}
	for _, n := range p.neighbors {
		if adj, up := p.adjacency(n.Address); up {
			attempts = append(attempts, l.plan(p.config, n.Address, adj)...)
		}
	}
	return attempts
}

func (p *process) weigh(attempts []attempt, now time.Time) {
	round, faults := judge.Round{}, map[netip.Addr]string{}
	for _, a := range attempts {
		if _, up := p.adjacency(a.neighbor); !up {
			continue // routing deals with a session that was lost meanwhile
		}
		echoes := round[a.neighbor]
		if a.fault == nil {
			echoes = append(echoes, a.Echo)
		} else {
			faults[a.neighbor] = a.fault.Error()
		}
		round[a.neighbor] = echoes
	}
	for _, n := range p.neighbors {
		p.note(n, round[n.Address], faults[n.Address])
	}
	for _, m := range p.judge.Weigh(round, now) {
		standing := p.judge.Standing(m.Neighbor)
		p.announce(p.neighbor(m.Neighbor), standing.Degraded, cause(m.Reason, standing))
	}
}

func (p *process) publish() {
	degraded := map[netip.Addr]bool{}
	for _, n := range p.neighbors {
		if p.judge.Standing(n.Address).Degraded {
			degraded[n.Address] = true
		}
	}
	bus.SetMembers(p.degraded, degraded)
}
