// Package session is the process that speaks with the neighbors. It publishes what they say, and tells
// them what lib and decision want them to know.
//
// It has two halves. The transport half (neighbor.go, conn.go) runs each state machine under that
// neighbor's lock, and never waits for the node's loop, so keepalives go out however busy the tables
// are. The table half (stream.go, adjout.go) lives on the loop, and never waits for a socket, so one
// slow neighbor delays no other.
package session

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/group"
	"hlpr/ipc"
	"hlpr/rib"
)

type process struct {
	ctx    context.Context
	node   *ipc.Node
	router configs.Router // of which only the AS number and the ID are used; they never change
	log    zerolog.Logger

	byAddress  atomic.Pointer[map[netip.Addr]*neighbor]
	goroutines sync.WaitGroup

	// The rest belongs to the loop.
	settings     configs.HLP
	listener     *net.TCPListener
	neighbors    []*neighbor
	streams      map[*neighbor]*stream
	mateStreams  []*stream
	withdrawn    hlp.Path // the destinations whose customer routes our exceptions withdraw
	adjacencies  *ipc.Table[hlp.Session, hlp.Adjacency]
	heard        []heardTable
	heardLSAs    *heard[ipc.SessionLink, hlp.LSA]
	heardFPVs    *heard[ipc.SessionDestination, hlp.FPV]
	heardRecords *ipc.Table[hlp.ASN, hlp.Record]
	disabled     *ipc.Table[netip.Addr, ipc.None]
	told
	mates
	linksChanged, closed bool
}

var errRestarting = errors.New("the session process is stopping")

// Run is the session process. When it ends it closes its connections without a word, which to the
// neighbors is a graceful restart.
func Run(ctx context.Context, node *ipc.Node, config *configs.Config, log zerolog.Logger) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	p := &process{ctx: ctx, node: node, router: config.Router, log: log, streams: map[*neighbor]*stream{}}
	p.byAddress.Store(new(map[netip.Addr]*neighbor))
	p.adjacencies, p.heardRecords = ipc.Own(node, ipc.Adjacencies), ipc.Own(node, ipc.HeardRecords)
	p.disabled, p.former = ipc.Own(node, ipc.Disabled), group.New()
	p.followTold()
	addresses := ipc.Follow(node, ipc.Addresses, func(ipc.Change[rib.Address, ipc.None]) { p.linksChanged = true })
	p.serveOperator()
	ipc.OnReload(node, p.checkConfig, func(c *configs.Config) {
		if err := p.configure(c); err != nil {
			node.Fail(err)
		}
	})
	if err := p.configure(config); err != nil {
		return err
	}
	defer func() {
		stop()
		p.listener.Close()
		for _, n := range p.neighbors {
			n.stop(errRestarting)
		}
		p.goroutines.Wait()
	}()
	p.heardLSAs = newHeard(p, ipc.HeardLSAs, func(k ipc.SessionLink) netip.Addr { return k.Neighbor })
	p.heardLSAs.changed = func(k ipc.SessionLink) { p.toMates(func(s *stream) { s.relayLSA(k) }) }
	p.heardFPVs = newHeard(p, ipc.HeardFPVs, func(k ipc.SessionDestination) netip.Addr { return k.Neighbor })
	p.ownGroup()
	p.restore()

	return node.Run(ctx, func(now time.Time) {
		if p.linksChanged && !p.closed {
			p.setLinks(rib.NewConnected(addresses.All()), now)
			p.linksChanged = false
		}
		p.formGroup(now)
		for _, s := range p.streams {
			s.send(now)
		}
	})
}

func (p *process) neighbor(addr netip.Addr) *neighbor { return (*p.byAddress.Load())[addr] }

// setLinks starts the sessions whose links work, and stops the others without waiting for a timer.
func (p *process) setLinks(connected rib.Connected, now time.Time) {
	for _, n := range p.neighbors {
		var l link
		if ours, found := connected.Toward(n.Address); found {
			l = link{index: ours.Interface, name: ours.Name}
			l.nextHop4, l.nextHop6 = connected.NextHops(ours.Interface)
			n.cutOffAt, n.metric = time.Time{}, 0
		} else if n.Relation == hlp.Internal {
			l = p.routedLink(n, now)
		}
		_, disabled := p.disabled.Get(n.Address)
		changed, s := n.setLink(l, !disabled), p.streams[n]
		if adj, kept := p.adjacency(n.Address); s != nil {
			s.noteTerms()
			s.owesTerms = s.owesTerms || changed
		} else if kept && !adj.Held && adj.Interface != l.index {
			p.sweepAdjIn(n) // it was restarting, and now its link has failed
		}
	}
}

func (p *process) accept(listener *net.TCPListener) {
	const pause = 100 * time.Millisecond
	log := p.log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})
	for {
		socket, err := listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			log.Warn().Err(err).Msg("cannot accept a connection")
			time.Sleep(pause)
			continue
		}
		from := socket.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
		if n := p.neighbor(from); n != nil {
			n.step(func(now time.Time) { n.connected(now, socket, false) })
			continue
		}
		log.Warn().Stringer("from", from).Msg("refused a connection: that address is not a configured neighbor")
		_, _ = socket.Write(bgp.Notify(bgp.Rejected, "%v is not a configured neighbor", from).Message().Append(nil))
		_ = socket.Close()
	}
}
