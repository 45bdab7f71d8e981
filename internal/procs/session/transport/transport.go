// Package transport carries the sessions of both protocols. It owns the sockets, the framing, and the state
// machines with their timers. It knows no routes.
//
// Each neighbor's state machine runs under that neighbor's lock and never waits for the owner's loop, so
// KEEPALIVEs go out however busy that is. The loop in turn never waits for a socket, so a slow neighbor delays
// no other. Whatever concerns routes reaches a [Handler], on the loop.
//
// The package imports bgp.
package transport

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"hlpr/bgp"
)

// These end a session without a NOTIFICATION.
var (
	ErrClosedByNeighbor = errors.New("the neighbor closed the connection")
	errStopping         = errors.New("the session process is stopping")
)

// A Loop runs functions one at a time, in the order in which it gets them.
type Loop interface {
	Post(func())
	// Do waits for the function. It returns false if the context ends first.
	Do(context.Context, func()) bool
}

// A Refusal is a connection that we have closed for a fault of the other end's.
type Refusal struct {
	Neighbor       netip.Addr // unset for a stranger
	Reason, Detail string
}

// maxReports bounds the refusals that wait for the loop. Further ones go unreported.
const maxReports = 1024

// A Transport has the listeners and the neighbors. Call its methods on the loop.
type Transport struct {
	ctx     context.Context
	cancel  context.CancelFunc
	loop    Loop
	log     zerolog.Logger
	refused func(Refusal)

	listeners  map[bgp.Dialect]*listener
	neighbors  sync.Map // from netip.Addr to *Neighbor
	goroutines sync.WaitGroup
	spareConns atomic.Int32
	reports    atomic.Int32
}

// New returns a transport that does not listen yet. It calls refused on the loop.
func New(ctx context.Context, loop Loop, log zerolog.Logger, refused func(Refusal)) *Transport {
	t := &Transport{loop: loop, log: log, refused: refused, listeners: map[bgp.Dialect]*listener{}}
	t.ctx, t.cancel = context.WithCancel(ctx)
	return t
}

// Close closes all connections without a word, which to the neighbors is a graceful restart.
func (t *Transport) Close() {
	t.cancel()
	for _, l := range t.listeners {
		l.Close()
	}
	for _, n := range t.neighbors.Range {
		n.(*Neighbor).Stop(errStopping)
	}
	t.goroutines.Wait()
}

func (t *Transport) report(r Refusal) {
	if t.reports.Add(1) > maxReports {
		t.reports.Add(-1)
		return
	}
	t.loop.Post(func() {
		t.reports.Add(-1)
		t.refused(r)
	})
}
