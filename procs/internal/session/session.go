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
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/ipc"
	"hlpr/rib"
)

type process struct {
	ctx    context.Context
	node   *ipc.Node
	config *configs.Config
	log    zerolog.Logger

	neighbors  []*neighbor
	byAddress  map[netip.Addr]*neighbor
	goroutines sync.WaitGroup

	// The rest belongs to the loop.
	streams      map[*neighbor]*stream
	adjacencies  *ipc.Table[netip.Addr, hlp.Adjacency]
	heardLSAs    *ipc.Table[ipc.NeighborLink, hlp.LSA]
	heardFPVs    *ipc.Table[ipc.NeighborDestination, hlp.FPV]
	heardRecords *ipc.Table[hlp.ASN, hlp.Record]
	told
	closed bool
}

var errRestarting = errors.New("the session process is stopping")

// Run is the session process.
func Run(ctx context.Context, node *ipc.Node, config *configs.Config, log zerolog.Logger) error {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{Port: int(config.HLP.Port)})
	if err != nil {
		return fmt.Errorf("cannot listen for neighbors: %w", err)
	}
	ctx, stop := context.WithCancel(ctx)
	p := &process{ctx: ctx, node: node, config: config, log: log, byAddress: map[netip.Addr]*neighbor{}, streams: map[*neighbor]*stream{}}
	for _, c := range config.Neighbors {
		p.byAddress[c.Address] = newNeighbor(p, c)
		p.neighbors = append(p.neighbors, p.byAddress[c.Address])
	}
	defer func() {
		stop()
		_ = listener.Close()
		p.stopAll(errRestarting)
		p.goroutines.Wait()
	}()

	p.adjacencies, p.heardRecords = ipc.Own(node, ipc.Adjacencies), ipc.Own(node, ipc.HeardRecords)
	p.heardLSAs, p.heardFPVs = ipc.Own(node, ipc.HeardLSAs), ipc.Own(node, ipc.HeardFPVs)
	p.followTold()
	p.reviewCaptivity()
	linksChanged := true
	addresses := ipc.Follow(node, ipc.Addresses, func(ipc.Change[rib.Address, ipc.None]) { linksChanged = true })
	ipc.Handle(node, ipc.Neighbors, p.statuses)
	ipc.Handle(node, ipc.CloseSessions, func(ipc.None) (ipc.None, error) {
		p.stopAll(bgp.Notify(bgp.Shutdown, "the router is shutting down"))
		return ipc.None{}, nil
	})

	p.goroutines.Go(func() { p.accept(listener) })
	return node.Run(ctx, func(now time.Time) {
		if linksChanged && !p.closed {
			p.setLinks(rib.NewConnected(addresses.All()))
			linksChanged = false
		}
		for _, s := range p.streams {
			s.send(now)
		}
	})
}

// setLinks starts the sessions whose links work, and stops the others without waiting for a timer.
func (p *process) setLinks(connected rib.Connected) {
	for _, n := range p.neighbors {
		var l link
		if ours, found := connected.Toward(n.Address); found {
			l = link{index: ours.Interface, name: ours.Name}
			l.nextHop4, l.nextHop6 = connected.NextHops(ours.Interface)
		}
		if s := p.streams[n]; n.setLink(l) && s != nil {
			s.owesTerms = true
		}
	}
}

func (p *process) stopAll(why error) {
	p.closed = true
	for _, n := range p.neighbors {
		n.step(func(now time.Time) { n.machine.Stop(now, why) })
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
		if n := p.byAddress[from]; n != nil {
			n.step(func(now time.Time) { n.connected(now, socket, false) })
			continue
		}
		log.Warn().Stringer("from", from).Msg("refused a connection: that address is not a configured neighbor")
		_, _ = socket.Write(bgp.Notify(bgp.Rejected, "%v is not a configured neighbor", from).Message().Append(nil))
		_ = socket.Close()
	}
}

func (p *process) statuses(ipc.None) ([]ipc.NeighborStatus, error) {
	statuses := make([]ipc.NeighborStatus, len(p.neighbors))
	for i, n := range p.neighbors {
		statuses[i] = n.status()
		if s := p.streams[n]; s != nil {
			statuses[i].Cost, statuses[i].Synced = s.adjacency().Cost, s.synced
		}
	}
	return statuses, nil
}
