// Package session is the process that speaks with the neighbors. It only wires three things together:
//
//	sockets <-> transport <-> the speaker of BGP or of HLP <-> tables on the bus
//
// It also decides which sessions may run: that depends on the configuration, the links, the operator and the holds.
package session

import (
	"context"
	"math"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/rs/zerolog"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/internal/procs/session/transport"
)

// A speaker is what the process needs of either protocol's.
type speaker interface {
	SetLink(netip.Addr, neighbor.Link)
	Forget(netip.Addr)
	Remove(netip.Addr)
	Restore(now time.Time, wanted func(netip.Addr) bool)
	Status(time.Time, netip.Addr) neighbor.Status

	Up(now time.Time, addr netip.Addr, open []byte, local netip.Addr)
	Receive(time.Time, netip.Addr, ...bgp.Message)
	Wrote(netip.Addr)
	Down(time.Time, netip.Addr, neighbor.Loss) (keep time.Duration)

	Settle(time.Time) (more bool)
	Tick(time.Time)
	Deadline() time.Time
}

type process struct {
	node      *proc.Node
	log       zerolog.Logger
	config    *configs.Config
	transport *transport.Transport
	bgp       bgpSide
	hlp       hlpSide

	peers   map[netip.Addr]*peer
	leaving map[netip.Addr]bool // the addresses of removed neighbors whose rows may remain, here or with a reader
	dropped []droppedRows       // those of them whose rows are gone here
	links   links
	unsure  neighbor.Line[*peer] // those whose link, or leave to run, may have changed

	disabled    *bus.Table[netip.Addr, bus.None]
	holds       *bus.Table[netip.Addr, schema.Hold]
	listedUntil map[netip.Addr]time.Time // the rejections of connections
	closed      bool                     // the router is shutting down

	timer    *time.Timer
	deadline time.Time
}

// Run is the session process. When it ends it closes its connections without a word, which to the
// neighbors is a graceful restart.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, log zerolog.Logger) error {
	p := &process{
		node: node, log: log, config: config, peers: map[netip.Addr]*peer{}, leaving: map[netip.Addr]bool{},
		disabled: bus.Own(node, schema.Disabled), holds: bus.Own(node, schema.Holds), listedUntil: map[netip.Addr]time.Time{},
	}
	p.transport = transport.New(ctx, node, log, p.rejectConnection)
	defer p.transport.Close()
	p.timer = time.AfterFunc(time.Hour, func() { node.Post(p.tick) })
	defer p.timer.Stop()

	p.followLinks()
	p.wireBGP()
	p.wireHLP()
	p.serveOperator()
	node.OnTick(p.expire)
	proc.OnReload(node, p.checkConfig, func(c *configs.Config) {
		if err := p.configure(c); err != nil {
			node.Fail(err)
		}
	})
	if err := p.configure(config); err != nil {
		return err
	}
	p.restore()
	return node.Run(ctx, p.settle)
}

func (p *process) speakers() [2]speaker { return [2]speaker{p.bgp.Speaker, p.hlp.Speaker} }

func (p *process) settle(now time.Time) {
	if p.bgp.adverts.Complete() {
		p.bgp.CompleteAdverts()
	}
	p.releaseAddresses()
	p.reviewPeers(now)

	var deadline time.Time
	for _, s := range p.speakers() {
		if s.Settle(now) {
			bus.More(p.node)
		}
		if due := s.Deadline(); !due.IsZero() && (deadline.IsZero() || due.Before(deadline)) {
			deadline = due
		}
	}
	if !deadline.IsZero() && !deadline.Equal(p.deadline) {
		p.deadline = deadline
		p.timer.Reset(time.Until(deadline))
	}
}

func (p *process) tick() {
	p.deadline = time.Time{}
	for _, s := range p.speakers() {
		s.Tick(time.Now())
	}
}

// journal returns the file of a table. A restart finds there what the neighbors had said, and what they had been
// told. So the other processes never see an empty table, and no route has to wait for a slow neighbor.
func (p *process) journal(table string) string {
	return filepath.Join(string(p.node.Dir()), "session", p.config.Router.ASN.String(), table)
}

// own returns a table with a journal, which is good for as long as the neighbors keep our routes.
func own[K, V comparable](p *process, spec bus.Spec[K, V], restartTime time.Duration) bus.PartedTable[K, V] {
	t := bus.Own(p.node, spec)
	t.Persist(p.journal(spec.Name), restartTime)
	return bus.PartedTable[K, V]{Table: t}
}

func (p *process) restore() {
	p.disabled.Persist(p.journal("disabled"), math.MaxInt64)
	p.restoreHolds()
	for _, s := range p.speakers() {
		s.Restore(time.Now(), func(addr netip.Addr) bool { return !p.isHeld(addr) })
	}
}
