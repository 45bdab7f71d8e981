package ipc

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"hlpr/internal/lockfile"
)

// retryWait is the pause between attempts to reach a bus or a finder that is restarting.
const retryWait = 25 * time.Millisecond

// A Node is one process's place on the bus.
type Node struct {
	self Instance
	conn *nats.Conn
	log  zerolog.Logger

	guest          bool         // it has dialed, and so neither registers nor serves
	calls          atomic.Int64 // made so far
	viewerRequests atomic.Int32 // that wait for the loop

	// life ends with Close, and with it every goroutine in helpers.
	life    context.Context
	end     context.CancelFunc
	helpers sync.WaitGroup

	loop
	methods   map[string]handler
	tables    map[string]owned
	due       []owned // the tables that may have something to send
	followers []*follower
	batcher   batcher
	streams   int // opened so far
	ready     bool
	running   atomic.Bool

	dir        Dir
	watchdog   watchdog
	revision   string // of the configuration in force here
	reloaders  []reloader
	events     *Table[int64, Event]
	recorded   int64
	rejections rejections
}

func newNode(name string, offers []Interface, log zerolog.Logger) *Node {
	n := &Node{
		self:    Instance{Name: name, Incarnation: rand.Text()[:12], PID: os.Getpid(), Started: time.Now(), Interfaces: offers},
		log:     log,
		loop:    loop{wake: make(chan struct{}, 1)},
		methods: map[string]handler{},
		tables:  map[string]owned{},
	}
	n.life, n.end = context.WithCancel(context.Background())
	Handle(n, Ping, n.health)
	Handle(n, Prepare, n.prepare)
	Handle(n, Exit, func(None) (None, error) {
		n.Fail(errExit)
		return None{}, nil
	})
	if len(offers) > 0 {
		n.events, n.rejections, n.watchdog = Own(n, Events(offers[0])), newRejections(n, offers[0]), newWatchdog()
	}
	return n
}

// Join connects a process to its router's bus, and registers the interfaces that it offers.
// It waits for the bus to come up. The node stays connected and registered through restarts of the finder.
func Join(ctx context.Context, dir Dir, name string, log zerolog.Logger, offers ...Interface) (*Node, error) {
	n := newNode(name, offers, log)
	n.dir = dir
	connect := func() error { return n.connect(dir, dir.dialTCP) }
	if err := n.retry(ctx, "waiting for the bus", connect); err != nil {
		return nil, err
	}
	if err := n.register(ctx); err != nil {
		n.end()
		n.conn.Close()
		return nil, err
	}
	return n, nil
}

// Dial connects a command to the bus of a running router, as the operator. Unlike Join, it does not wait for one.
func Dial(dir Dir) (*Node, error) { return DialAs(dir, Operator) }

// DialAs is Dial for any user of the bus.
func DialAs(dir Dir, user string) (*Node, error) {
	n := newNode(user, nil, zerolog.Nop())
	n.guest = true
	if err := n.connect(dir, dir.dialSocket); err != nil {
		if errors.Is(err, os.ErrPermission) {
			return nil, fmt.Errorf("you may not use the router in %s: %w", dir, err)
		}
		if errors.Is(err, nats.ErrAuthorization) {
			return nil, fmt.Errorf("the bus of the router in %s refuses our password: %w", dir, err)
		}
		if lockfile.Shared(dir.AliveFile()) {
			return nil, fmt.Errorf("the router in %s is running, but its finder does not answer (%w)", dir, err)
		}
		return nil, fmt.Errorf("no router is running in %s (%w)", dir, err)
	}
	return n, nil
}

func (n *Node) subscribe() error {
	handlers := map[string]nats.MsgHandler{noticeSubject: func(msg *nats.Msg) { n.Post(func() { n.hearNotice(msg) }) }}
	if address := n.self; !n.guest {
		if address.Name == Finder.Name {
			address = theFinder
		}
		handlers[requestSubject(kindCall, "*", address, "*.*")] = n.admit
		handlers[requestSubject(kindOrder, "*", address, "*.*")] = n.admit
		handlers[requestSubject(kindCredit, "*", n.self, "*.*")] = n.admit
	}
	for subject, handle := range handlers {
		if _, err := n.conn.Subscribe(subject, handle); err != nil {
			return err
		}
	}
	return nil
}

// retry repeats an attempt until it succeeds or is refused.
func (n *Node) retry(ctx context.Context, doing string, attempt func() error) error {
	const attemptsBeforeWarning = 100
	for attempts := 1; ; attempts++ {
		err := attempt()
		if !n.running.Load() {
			n.watchdog.feed() // waiting for another process is not hanging
		}
		if _, refused := errors.AsType[Refusal](err); err == nil || refused {
			return err
		}
		if attempts == attemptsBeforeWarning {
			n.log.Warn().Err(err).Msg(doing)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(retryWait * time.Duration(1+min(attempts/attemptsBeforeWarning, 10))):
		}
	}
}

func (n *Node) registers() bool { return n.self.Name != Finder.Name && !n.guest }

func (n *Node) register(ctx context.Context) error {
	if n.self.Name == Finder.Name && !n.guest && n.running.Load() {
		n.Announce(Notice{true, n.self}) // an external server has come back, and others may have been before us
	}
	if !n.registers() {
		return nil
	}
	return n.retry(ctx, "waiting for the finder", func() error {
		_, err := Call(ctx, n, Register, n.self)
		return err
	})
}

// rejoin makes up for whatever was lost while the bus or the finder was away.
func (n *Node) rejoin() {
	n.helpers.Go(func() {
		if err := n.register(n.life); err != nil && n.life.Err() == nil {
			n.Fail(err)
		}
	})
	for _, f := range n.followers {
		f.locate() // we may have missed a birth
		f.tell(actionProbe)
	}
}

// Announce publishes a birth or a death. Only the finder may.
func (n *Node) Announce(notice Notice) { n.publishJSON(noticeSubject, notice) }

func (n *Node) hearNotice(msg *nats.Msg) {
	var notice Notice
	if err := json.Unmarshal(msg.Data, &notice); err != nil {
		n.log.Warn().Err(err).Msg("bad notice from the finder")
		return
	}
	who := notice.Instance
	is := func(name, incarnation string) bool { return name == who.Name && incarnation == who.Incarnation }
	switch {
	case !notice.Alive && is(n.self.Name, n.self.Incarnation), notice.Alive && who.Name == Finder.Name && n.self.Name != Finder.Name:
		n.rejoin()
	case notice.Alive:
		for _, f := range n.followers {
			f.found(who)
		}
	default:
		for _, f := range n.followers {
			if is(f.owner.Name, f.owner.Incarnation) {
				f.orphaned = time.Now()
			}
		}
		for _, t := range n.tables {
			t.dropReaders(func(r *readerState) bool { return is(r.name, r.incarnation) })
		}
	}
}

// publish sends at most once. Whoever needs more than that notices the loss, so an error is no news.
func (n *Node) publish(subject string, data []byte) {
	if err := n.conn.Publish(subject, data); err != nil {
		n.log.Debug().Err(err).Str("subject", subject).Msg("message not sent")
	}
}

func (n *Node) publishJSON(subject string, v any) {
	data, err := json.Marshal(v)
	if err != nil {
		n.Fail(err)
		return
	}
	n.publish(subject, data)
}

func (n *Node) health(None) (Health, error) {
	h := Health{Waiting: n.waiting(), Revision: n.revision, Methods: slices.Sorted(maps.Keys(n.methods)), Rows: map[string]int{}}
	for name, t := range n.tables {
		h.Rows[name] = t.Len()
	}
	return h, nil
}

// Dir returns the directory of the router that a process has joined.
func (n *Node) Dir() Dir { return n.dir }

// Self describes this process.
func (n *Node) Self() Instance { return n.self }

// Close leaves the bus. Call it after Run has returned.
func (n *Node) Close() {
	n.end()
	n.helpers.Wait()
	for _, f := range n.followers {
		f.close()
	}
	for _, t := range n.tables {
		t.dropReaders(func(*readerState) bool { return true })
		t.closeJournal()
	}
	if n.registers() {
		n.publishJSON(requestSubject(kindOrder, n.self.Name, theFinder, Unregister.String()), n.self)
	}
	n.conn.Close() // it sends what is buffered
}
