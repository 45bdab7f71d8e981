// Package session is the process that speaks with the neighbors. It publishes what they say, and tells
// them what lib and decision want them to know.
//
// It has two halves. The transport half (neighbor.go, conn.go) runs each state machine under that
// neighbor's lock, and never waits for the node's loop, so keepalives go out however busy the tables
// are. The table half (stream.go) lives on the loop, and never waits for a socket, so one slow neighbor
// delays no other. What differs between the protocols is in the files that are named after them.
package session

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/bgp/route"
	"hlpr/internal/group"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

type process struct {
	ctx    context.Context
	node   *proc.Node
	router configs.Router // of which only the AS number and the ID are used; they never change
	log    zerolog.Logger

	byAddress  atomic.Pointer[map[netip.Addr]*neighbor]
	goroutines sync.WaitGroup
	spareConns atomic.Int32
	reports    atomic.Int32 // of refused connections, on their way to the loop

	// The rest belongs to the loop.
	config               *configs.Config
	withdrawn            hlp.Path // the destinations whose customer routes our exceptions withdraw
	connected            rib.Connected
	listeners            map[configs.Protocol]*listener
	neighbors            []*neighbor
	streams              map[*neighbor]*stream
	resuming             map[*neighbor]bool // whose routes are still those from before our restart
	heard                []heardTable
	disabled             *bus.Table[netip.Addr, bus.None]
	linksChanged, closed bool

	usages      usages
	holds       *bus.Table[netip.Addr, schema.Hold]
	listedUntil map[netip.Addr]time.Time // the rejections of connections

	hlpStreams, mateStreams []*hlpStream
	adjacencies             *bus.Table[hlp.Session, hlp.Adjacency]
	heardLSAs               *heard[schema.SessionLink, hlp.LSA]
	heardFPVs               *heard[schema.SessionDestination, hlp.FPV]
	heardRecords            *heard[schema.SessionDestination, hlp.Record]
	told
	mates

	bgpStreams     []*bgpStream
	bgpAdjacencies *bus.Table[netip.Addr, route.Peer]
	heardRoutes    *heard[schema.NeighborPrefix, wire.Attributes]
	draining       map[netip.Addr]func() bool // whether the readers have dropped a retired neighbor's routes
	adverts        *bus.Replica[netip.Prefix, decision.Advert]
}

var errRestarting = errors.New("the session process is stopping")

// Run is the session process. When it ends it closes its connections without a word, which to the
// neighbors is a graceful restart.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, log zerolog.Logger) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	p := &process{
		ctx: ctx, node: node, router: config.Router, config: config, log: log, listeners: map[configs.Protocol]*listener{},
		streams: map[*neighbor]*stream{}, resuming: map[*neighbor]bool{}, usages: usages{all: map[netip.Addr]*usage{}},
		draining: map[netip.Addr]func() bool{}, listedUntil: map[netip.Addr]time.Time{},
	}
	p.byAddress.Store(new(map[netip.Addr]*neighbor))
	p.ownTables()
	p.followTold()
	p.followAdverts()
	addresses := bus.Follow(node, schema.Addresses, func(bus.Change[rib.Address, bus.None]) { p.linksChanged = true })
	p.serveOperator()
	proc.OnReload(node, p.checkConfig, func(c *configs.Config) {
		if err := p.configure(c); err != nil {
			node.Fail(err)
		}
	})
	if err := p.configure(config); err != nil {
		return err
	}
	defer func() {
		stop()
		for _, l := range p.listeners {
			l.Close()
		}
		for _, n := range p.neighbors {
			n.stop(errRestarting)
		}
		p.goroutines.Wait()
	}()
	p.restore()

	return node.Run(ctx, func(now time.Time) {
		p.expire(now)
		if p.releaseDrained(); p.linksChanged && !p.closed {
			p.connected = rib.NewConnected(addresses.All())
			p.setLinks(now)
			p.linksChanged = false
		}
		p.formGroup(now)
		for _, s := range p.streams {
			s.send(now)
		}
	})
}

func (p *process) ownTables() {
	node, keep := p.node, p.config.HLP.RestartTime
	p.disabled, p.former = bus.Own(node, schema.Disabled), group.New()
	p.holds = bus.Own(node, schema.Holds)
	p.adjacencies = bus.Own(node, schema.Adjacencies)
	p.heardRecords = newHeard(p, schema.HeardRecords, keep, func(k schema.SessionDestination) netip.Addr { return k.Neighbor })
	p.heardLSAs = newHeard(p, schema.HeardLSAs, keep, func(k schema.SessionLink) netip.Addr { return k.Neighbor })
	p.heardLSAs.changed = func(k schema.SessionLink) { p.toMates(func(s *hlpStream) { s.relayLSA(k) }) }
	p.heardFPVs = newHeard(p, schema.HeardFPVs, keep, func(k schema.SessionDestination) netip.Addr { return k.Neighbor })
	p.heardLSAs.weigh = func(_ schema.SessionLink, l hlp.LSA) (measure, int) { return links, lsaSize(l) }
	p.heardFPVs.weigh = func(_ schema.SessionDestination, f hlp.FPV) (measure, int) { return destinations, fpvSize(f) }
	p.ownGroup()

	p.bgpAdjacencies = bus.Own(node, schema.BGPPeers)
	p.heardRoutes = newHeard(p, schema.HeardRoutes, p.config.BGP.RestartTime, func(k schema.NeighborPrefix) netip.Addr { return k.Neighbor })
	p.heardRoutes.weigh = func(k schema.NeighborPrefix, a wire.Attributes) (measure, int) {
		return prefixMeasure(k.Prefix), a.Size()
	}
}

func (p *process) neighbor(addr netip.Addr) *neighbor { return (*p.byAddress.Load())[addr] }

// setLinks starts the sessions whose links work, and stops the others without waiting for a timer.
func (p *process) setLinks(now time.Time) {
	for _, n := range p.neighbors {
		var l link
		if ours, found := p.connected.Toward(n.Address); found {
			l = link{index: ours.Interface, name: ours.Name}
			l.nextHop4, l.nextHop6 = p.connected.NextHops(ours.Interface)
			n.cutOffAt, n.metric = time.Time{}, 0
		} else if n.Relation == hlp.Internal {
			l = p.routedLink(n, now)
		}
		_, disabled := p.disabled.Get(n.Address)
		n.setLink(l, !disabled && !p.isHeld(n) && p.draining[n.Address] == nil)
		if adj, kept := p.adjacency(n.Address); p.streams[n] != nil {
			p.streams[n].review()
		} else if kept && !adj.Held && adj.Interface != l.index {
			p.sweepAdjIn(n) // it was restarting, and now its link has failed
		}
	}
}
