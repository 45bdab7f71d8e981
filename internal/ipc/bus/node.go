package bus

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"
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
	followers []*Follower
	batcher   batcher
	streams   int // opened so far
	running   atomic.Bool

	ready       bool // it has begun
	withheld    bool // the last turn has asked not to begin
	early       []func(time.Time)
	discoveries []*discovery

	watchdog watchdog
	revision string                   // of the configuration in force here
	patience map[string]time.Duration // by the name of an interface
	onTick   []func(time.Time)
}

// A Member is a *Node, or a type that embeds one.
type Member interface{ busNode() *Node }

func (n *Node) busNode() *Node { return n }

func newNode(name string, offers []Interface, log zerolog.Logger) *Node {
	n := &Node{
		self:     Instance{Name: name, Incarnation: rand.Text()[:12], PID: os.Getpid(), Started: time.Now(), Interfaces: offers},
		log:      log,
		loop:     loop{wake: make(chan struct{}, 1)},
		methods:  map[string]handler{},
		tables:   map[string]owned{},
		patience: map[string]time.Duration{},
	}
	n.life, n.end = context.WithCancel(context.Background())
	Handle(n, Ping, n.health)
	Handle(n, Exit, func(None) (None, error) {
		n.Fail(errExit)
		return None{}, nil
	})
	if len(offers) > 0 {
		n.watchdog = newWatchdog()
	}
	return n
}

// An Endpoint says where a bus is, and how to log in to it.
type Endpoint func() (url string, options []nats.Option, err error)

// Join connects a process to its router's bus, and registers the interfaces that it offers.
// It waits for the bus to come up. The node stays connected and registered through restarts of the finder.
func Join(ctx context.Context, at Endpoint, name string, log zerolog.Logger, offers ...Interface) (*Node, error) {
	n := newNode(name, offers, log)
	if err := n.Retry(ctx, "waiting for the bus", func() error { return n.connect(at) }); err != nil {
		return nil, err
	}
	if err := n.register(ctx); err != nil {
		n.end()
		n.conn.Close()
		return nil, err
	}
	return n, nil
}

// Dial connects a command to a bus. Unlike Join, it does not wait for one, and the node serves nothing.
func Dial(at Endpoint, user string) (*Node, error) {
	n := newNode(user, nil, zerolog.Nop())
	n.guest = true
	if err := n.connect(at); err != nil {
		return nil, err
	}
	return n, nil
}

func (n *Node) connect(at Endpoint) error {
	url, options, err := at()
	if err != nil {
		return err
	}
	conn, err := nats.Connect(url, append(options,
		nats.Name(n.self.Name), nats.Timeout(CallTimeout),
		nats.PingInterval(CallTimeout), nats.MaxPingsOutstanding(6),
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.CustomReconnectDelay(func(attempts int) time.Duration { return min(time.Duration(attempts)*retryWait, time.Second) }),
		nats.ReconnectBufSize(-1), // what was published while we were away is stale
		nats.ReconnectHandler(func(*nats.Conn) { n.Post(n.rejoin) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { n.log.Warn().Err(err).Msg("bus error") }),
	)...)
	if err != nil {
		return err
	}
	n.conn = conn
	if err := n.subscribe(); err != nil {
		conn.Close()
		return err
	}
	return nil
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

// Retry repeats an attempt until it succeeds or is refused.
func (n *Node) Retry(ctx context.Context, doing string, attempt func() error) error {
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
	return n.Retry(ctx, "waiting for the finder", func() error {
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
	for _, d := range n.discoveries {
		d.recount = recountTicks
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
	for _, d := range n.discoveries {
		d.hear(notice)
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
	if n.withheld && !n.ready {
		h.Waiting = append(h.Waiting, firstComputation)
	}
	for name, t := range n.tables {
		h.Rows[name] = t.Len()
	}
	return h, nil
}

// Revision returns that of the configuration in force here.
func (n *Node) Revision() string { return n.revision }

// SetRevision says which configuration is in force here, for Ping to report.
func (n *Node) SetRevision(revision string) { n.revision = revision }

// Log returns the log of the process.
func (n *Node) Log() *zerolog.Logger { return &n.log }

// Self describes this process.
func (n *Node) Self() Instance { return n.self }

// Close leaves the bus. Call it after Run has returned.
func (n *Node) Close() {
	n.end()
	n.helpers.Wait()
	for _, f := range n.followers {
		f.Close()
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
