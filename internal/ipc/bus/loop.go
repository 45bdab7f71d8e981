package bus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// TickInterval paces the checks for a lost message.
const TickInterval = 2 * time.Second

var errExit = errors.New("asked to exit")

type loop struct {
	mu    sync.Mutex
	queue []func()
	wake  chan struct{}
	err   error
}

// Post runs f on the node's loop, after whatever was posted before. It never blocks.
func (n *Node) Post(f func()) {
	n.mu.Lock()
	n.queue = append(n.queue, f)
	n.mu.Unlock()
	n.Wake()
}

// Wake asks for another turn of the loop.
func (n *Node) Wake() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

// Do runs f on the node's loop and waits for it, which holds a fast producer back.
// If the context ends first it returns false, and f may yet run.
func (n *Node) Do(ctx context.Context, f func()) bool {
	done := make(chan struct{})
	n.Post(func() {
		f()
		close(done)
	})
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

// KeepAlive tells the watchdog that a long turn is making progress. Call it on the loop.
func (n *Node) KeepAlive() { n.watchdog.feed() }

// Fail makes Run return err.
func (n *Node) Fail(err error) { n.Post(func() { n.err = err }) }

// Run is the node's loop. Each turn applies the input that has arrived, calls settle, and sends what has
// changed in the node's own tables. There is a turn at least every few seconds.
//
// Until every followed table is complete, settle is not called and readers get nothing. So a process that
// has just restarted never publishes a half-built table; see also [Withhold] and [ServeEarly].
// Run returns nil when ctx ends,
// or when the process is asked to exit.
func (n *Node) Run(ctx context.Context, settle func(now time.Time)) error {
	ticker := time.NewTicker(TickInterval)
	defer ticker.Stop()
	n.running.Store(true)
	hungry := time.Tick(n.watchdog.interval)
	for {
		n.watchdog.feed()
		n.mu.Lock()
		queue := n.queue
		n.queue = nil
		n.mu.Unlock()
		for _, f := range queue {
			f()
			n.watchdog.feed()
		}
		if errors.Is(n.err, errExit) {
			return nil
		} else if n.err != nil {
			return n.err
		}

		n.turn(settle)

		select {
		case <-ctx.Done():
			return nil
		case <-n.wake:
		case <-hungry:
		case now := <-ticker.C:
			n.tick(now)
		}
	}
}

func (n *Node) turn(settle func(now time.Time)) {
	if !n.ready {
		for _, update := range n.early {
			update(time.Now())
		}
	}
	begins := false
	if n.ready || len(n.waiting()) == 0 {
		n.withheld = false
		settle(time.Now())
		begins = !n.ready && !n.withheld
	}
	n.ready = n.ready || begins
	n.sendDue()
	if begins && len(n.self.Interfaces) > 0 {
		notify(daemon.SdNotifyReady)
	}
}

// sendDue writes all journals before any reader hears of a change.
func (n *Node) sendDue() {
	for _, t := range n.due {
		if t.served() {
			t.writeJournal()
		}
	}
	for _, t := range n.due {
		if t.served() {
			t.send()
		}
	}
	n.due = slices.DeleteFunc(n.due, owned.served)
}

// Sync runs the loop just until every followed table is complete. It is how a command reads tables.
func (n *Node) Sync(ctx context.Context) error {
	for _, f := range n.followers {
		if _, err := Call(ctx, n, Resolve, f.least()); err != nil && f.needed {
			return err
		}
	}
	ctx, done := context.WithCancel(ctx)
	defer done()
	n.ready = false
	if err := n.Run(ctx, func(time.Time) { done() }); err != nil || n.ready {
		return err
	}
	return fmt.Errorf("still waiting for %s: %w", strings.Join(n.waiting(), ", "), context.Cause(ctx))
}

func (n *Node) waiting() []string {
	tables := []string{}
	for _, f := range n.followers {
		if f.needed && !f.complete && !f.givenUp() {
			tables = append(tables, f.String())
		}
	}
	if slices.ContainsFunc(n.discoveries, func(d *discovery) bool { return !d.listed }) {
		tables = append(tables, List.String())
	}
	return tables
}

// OnTick has f run on the loop every few seconds, whether or not the node has begun.
func (n *Node) OnTick(f func(now time.Time)) { n.onTick = append(n.onTick, f) }

func (n *Node) tick(now time.Time) {
	for _, f := range n.onTick {
		f(now)
	}
	n.followers = slices.DeleteFunc(n.followers, func(f *Follower) bool { return f.closed })
	for _, f := range n.followers {
		f.tick()
	}
	for _, d := range n.discoveries {
		d.tick()
	}
	for _, t := range n.tables {
		t.dropReaders(func(r *readerState) bool { return now.Sub(r.heard) > readerTimeout })
		t.remind()
		t.touchJournal(now)
	}
}
