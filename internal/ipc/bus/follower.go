package bus

import (
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
)

// idleTicks is how long a stream may be silent before we ask the owner, and the finder, whether it is still there.
const idleTicks = 5

// A Follower keeps a stream open to whoever owns a table, and notices when it breaks.
type Follower struct {
	node       *Node
	iface      Interface
	table      string
	copy       replicated
	onComplete func()
	since      time.Time

	needed, complete, closed bool
	optional, absent         bool
	behind                   bool // the owner has more to send

	owner        Instance
	again        bool // something has happened since the finder was asked
	locating     bool
	stream       string
	inbox        *nats.Subscription
	orphaned     time.Time
	applied      uint64
	acknowledged uint64
	silence      int // in ticks
}

func (f *Follower) String() string { return f.iface.Name + "." + f.table }

// OrphanedAt returns when the table's owner died; the zero time if it is alive, or has a successor.
func (f *Follower) OrphanedAt() time.Time { return f.orphaned }

// Complete reports whether a whole snapshot has ever arrived. From then on the copy may be stale, but is never partial.
func (f *Follower) Complete() bool { return f.complete }

// Behind reports that the owner has more to send, so the copy may be in a state that the table never had.
func (f *Follower) Behind() bool { return f.behind }

// WaitAtMost lets the node begin without the tables of an interface, if they have not come in that time.
func (n *Node) WaitAtMost(of Interface, patience time.Duration) { n.patience[of.Name] = patience }

// givenUp reports that the node is to begin without the table.
func (f *Follower) givenUp() bool {
	patience, limited := f.node.patience[f.iface.Name]
	return limited && time.Since(f.since) > patience
}

func (n *Node) follow(f *Follower) {
	f.since, n.followers = time.Now(), append(n.followers, f)
	n.Post(f.locate)
}

// replicated is a mirror of any type.
type replicated interface {
	beginSnapshot()
	decoder() decoder
	endSnapshot(progress func())
}

// locate asks the finder for the owner. If there is none yet, its birth notice will tell us.
func (f *Follower) locate() {
	f.again = f.locating
	if f.locating || f.closed {
		return
	}
	f.locating = true
	n, asked, least := f.node, f.owner.Incarnation, f.least()
	n.helpers.Go(func() {
		owner, err := Call(n.life, n, Resolve, least)
		n.Post(func() {
			f.locating = false
			if err == nil && f.owner.Incarnation == asked { // else a notice has overtaken this
				f.found(owner)
			}
			if _, nobody := errors.AsType[Refusal](err); nobody && f.orphaned.IsZero() && f.owner.Incarnation == asked {
				f.orphaned = time.Now() // it died while the finder was away, so there was no notice
			}
			if f.again {
				f.locate()
			}
		})
	})
}

func (f *Follower) found(owner Instance) {
	switch {
	case f.closed || !owner.Offers(f.least()):
	case owner.Incarnation == f.owner.Incarnation:
		f.tell(actionProbe) // it has been off the bus
	case !owner.Offers(f.iface):
		f.doWithout(owner)
	default:
		f.open(owner)
	}
}

func (f *Follower) open(owner Instance) {
	f.endStream()
	n := f.node
	n.streams++
	stream := fmt.Sprintf("%s-%d", n.self.Incarnation, n.streams)
	decode := f.copy.decoder()
	inbox, err := n.conn.Subscribe(subject(kindRows, owner.Name, n.self.Name, stream), func(msg *nats.Msg) {
		h, apply, err := decode(msg.Data)
		n.Post(func() {
			if stream == f.stream {
				f.receive(h, apply, err)
			}
		})
	})
	if err != nil {
		n.Fail(err)
		return
	}
	f.owner, f.stream, f.inbox, f.applied, f.silence = owner, stream, inbox, 0, 0
	f.copy.beginSnapshot()
	f.tell(actionOpen)
}

func (f *Follower) receive(h header, apply func(), err error) {
	switch {
	case err != nil:
		// Asking again at once would only spin. The next tick opens a new stream.
		f.node.log.Error().Err(err).Stringer("table", f).Msg("the owner sent rows that make no sense")
		f.endStream()
		return
	case h.Refusal != "":
		f.node.log.Warn().Err(h.Refusal).Stringer("table", f).Msg("the owner refuses a stream")
		f.endStream()
		if f.node.self.Name == Viewer { // someone is waiting for the result; a process tries again
			f.node.Fail(fmt.Errorf("reading %v: %w", f, h.Refusal))
		}
		return
	case h.Number != f.applied+1 || h.Incarnation != f.owner.Incarnation:
		f.node.log.Info().Stringer("table", f).Msg("a batch was lost; taking a new snapshot")
		f.open(f.owner)
		return
	}
	apply()
	f.applied, f.silence, f.orphaned, f.behind = h.Number, 0, time.Time{}, h.Behind
	f.acknowledge()
	if h.Complete {
		f.absent = false
		f.endSnapshot()
	}
}

func (f *Follower) endSnapshot() {
	f.copy.endSnapshot(f.node.KeepAlive)
	f.complete = true
	if f.onComplete != nil {
		f.onComplete()
	}
}

// acknowledge answers at once when batches follow each other closely. A lone one's answer waits a moment, so
// that it does not compete with the news that it has brought.
func (f *Follower) acknowledge() {
	const moment = 5 * time.Millisecond
	if f.applied-f.acknowledged >= window/2 {
		f.tell(actionAck)
		return
	}
	time.AfterFunc(moment, func() {
		f.node.Post(func() {
			if f.acknowledged != f.applied {
				f.tell(actionAck)
			}
		})
	})
}

func (f *Follower) tick() {
	f.silence++
	if f.silence >= idleTicks || f.applied == 0 || f.stream == "" {
		f.tell(actionProbe) // the number on the answer shows whether a batch was lost
	}
	if f.silence > idleTicks || f.applied == 0 || f.stream == "" {
		f.locate()
	}
}

func (f *Follower) tell(a action) {
	if n := f.node; f.stream != "" {
		f.acknowledged = f.applied
		n.publishJSON(requestSubject(kindCredit, n.self.Name, f.owner, f.String()), credit{a, n.self.Incarnation, f.stream, f.applied, rowFormat})
	}
}

func (f *Follower) endStream() {
	if f.stream != "" {
		f.tell(actionClose)
		_ = f.inbox.Unsubscribe() // it fails only if the connection is closed
		f.owner, f.stream = Instance{}, ""
	}
}

// Close stops following the table for good. The node no longer waits for it.
func (f *Follower) Close() {
	f.endStream()
	f.closed = true
	f.needed = false
}
