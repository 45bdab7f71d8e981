package bus

import (
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"hlpr/internal/flat"
)

// readerTimeout is how long an owner keeps the place of a reader that has gone silent.
const readerTimeout = 30 * time.Second

// maxStreams is how many streams of one table a user may have. Each can cost the owner two copies of the keys.
const maxStreams = 32

// A Spec names a table, and gives the types of its keys and values.
type Spec[K, V comparable] struct {
	Interface Interface
	Name      string
}

func (s Spec[K, V]) String() string { return s.Interface.Name + "." + s.Name }

// A Table is a map that other processes can follow. Use it only on the node's loop.
// Equal values are stored once, however many keys have them.
type Table[K, V comparable] struct {
	node    *Node
	rows    *flat.Map[K, V]
	readers []*reader[K, V]
	journal *journal[K, V]
	due     bool
	early   bool       // it is served although the node has not begun
	recent  encoded[V] // the value that was last put in a batch
	packing K          // the key that is being put in one; a local variable would escape to the heap

	forReleased func(V) V
}

// owned is a Table of any type.
type owned interface {
	credit(sender string, c credit)
	served() bool
	send()
	remind()
	Len() int
	writeJournal()
	touchJournal(time.Time)
	closeJournal()
	dropReaders(func(*readerState) bool)
}

type readerState struct {
	name, incarnation, stream string
	sent, applied             uint64
	behind                    bool // after the last batch
	heard                     time.Time
	format                    int
}

type reader[K, V comparable] struct {
	readerState
	changed flat.Backlog[K]

	// The snapshot is the keys that the table had, each with the value that it has when its turn comes. Rows that
	// change meanwhile are in changed as well; the reader's copy is complete once those too have been sent.
	snapshot *flat.Backlog[K] // nil once it is sent
	owed     int
	complete bool
}

// Own returns an empty table, and offers it on the bus.
func Own[K, V comparable](on Member, spec Spec[K, V]) *Table[K, V] {
	n := on.busNode()
	t := &Table[K, V]{node: n, rows: flat.NewMap[K, V]()}
	n.tables[spec.String()] = t
	return t
}

// Get returns the value of a row.
func (t *Table[K, V]) Get(k K) (V, bool) { return t.rows.Get(k) }

// Len returns the number of rows.
func (t *Table[K, V]) Len() int { return t.rows.Len() }

// All yields the rows in no particular order. The table may be changed meanwhile.
func (t *Table[K, V]) All() iter.Seq2[K, V] { return t.rows.All() }

// Clone returns a copy of the rows, for use off the loop.
func (t *Table[K, V]) Clone() *flat.Map[K, V] { return t.rows.Clone() }

// Set stores a row. Readers hear of it only if it is a change.
func (t *Table[K, V]) Set(k K, v V) {
	if t.rows.Set(k, v) {
		t.touch(k)
	}
}

// Swap is Set that also returns what was there.
func (t *Table[K, V]) Swap(k K, v V) (old V, existed bool) {
	old, existed, changed := t.rows.Swap(k, v)
	if changed {
		t.touch(k)
	}
	return old, existed
}

// Delete removes a row, if there is one.
func (t *Table[K, V]) Delete(k K) {
	if t.rows.Delete(k) {
		t.touch(k)
	}
}

// Put is Set, except that the zero value deletes the row.
func (t *Table[K, V]) Put(k K, v V) {
	if v == *new(V) {
		t.Delete(k)
	} else {
		t.Set(k, v)
	}
}

// SetMembers makes a table without values hold exactly the given keys.
func SetMembers[K comparable](t *Table[K, None], members map[K]bool) {
	for k := range members {
		t.Set(k, None{})
	}
	for k := range t.All() {
		if !members[k] {
			t.Delete(k)
		}
	}
}

func (t *Table[K, V]) schedule() {
	if !t.due {
		t.due, t.node.due = true, append(t.node.due, t)
	}
}

func (t *Table[K, V]) touch(k K) {
	if len(t.readers) == 0 && t.journal == nil {
		return
	}
	t.schedule()
	for _, r := range t.readers {
		r.changed.Push(k)
	}
	if t.journal != nil {
		t.journal.changed.Push(k)
	}
}

func (n *Node) serveCredit(sender, table string, data []byte) {
	var c credit
	t, known := n.tables[table]
	if err := json.Unmarshal(data, &c); err != nil || !known || !isToken(c.Stream) {
		if sender != Viewer { // who could fill the log
			n.log.Warn().Err(err).Str("sender", sender).Str("table", table).Msg("bad request for a table")
		}
		return
	}
	t.credit(sender, c)
}

func (t *Table[K, V]) credit(sender string, c credit) {
	state := readerState{name: sender, incarnation: c.Incarnation, stream: c.Stream, heard: time.Now(), format: c.Format}
	meant := func(r *readerState) bool { return r.name == sender && r.stream == c.Stream }
	at := slices.IndexFunc(t.readers, func(r *reader[K, V]) bool { return meant(&r.readerState) })
	t.schedule()
	switch {
	case c.Action == actionOpen && at < 0 && t.streamsOf(sender) >= maxStreams:
		refusal := Refusal(fmt.Sprintf("%s has %d streams of this table open already; try again later", sender, maxStreams))
		data := must(cbor.Marshal(header{Incarnation: t.node.self.Incarnation, Refusal: refusal}))
		t.node.publish(subject(kindRows, t.node.self.Name, sender, c.Stream), data)
	case c.Action == actionOpen && at < 0:
		t.readers = append(t.readers, t.newReader(state))
	case c.Action == actionClose:
		t.dropReaders(meant)
	case at < 0:
		t.node.sendEmpty(&state)
	default:
		r := t.readers[at]
		r.applied, r.heard = min(c.Applied, r.sent), state.heard
		if c.Action == actionProbe {
			r.sent++
			t.node.sendEmpty(&r.readerState)
		}
	}
}

func (t *Table[K, V]) streamsOf(user string) (count int) {
	for _, r := range t.readers {
		if r.name == user {
			count++
		}
	}
	return count
}

func (t *Table[K, V]) newReader(state readerState) *reader[K, V] {
	return &reader[K, V]{readerState: state, snapshot: t.rows.Grouped()}
}

func (r *reader[K, V]) owes() bool { return !r.complete || r.changed.Len() > 0 }

func (t *Table[K, V]) dropReaders(drop func(*readerState) bool) {
	t.readers = slices.DeleteFunc(t.readers, func(r *reader[K, V]) bool { return drop(&r.readerState) })
}

// remind sends an empty batch to each reader that owes an acknowledgement. If the last batch or its
// acknowledgement was lost, this brings that to light.
func (t *Table[K, V]) remind() {
	for _, r := range t.readers {
		if r.applied < r.sent {
			r.sent++
			t.node.sendEmpty(&r.readerState)
		}
	}
}

func (t *Table[K, V]) served() bool { return t.node.ready || t.early }

// send gives each reader as much as its credit allows.
func (t *Table[K, V]) send() {
	t.due = false
	for _, r := range t.readers {
		for r.sent-r.applied < window && r.owes() {
			r.sent++
			completes := t.fillBatch(r)
			r.behind = r.owes()
			t.node.sendBatch(&r.readerState, completes)
		}
	}
}

// fillBatch gives the node's batcher the next rows that a reader is owed, and reports whether they end its snapshot.
func (t *Table[K, V]) fillBatch(r *reader[K, V]) (completes bool) {
	b := t.node.batcher.reset()
	b.released = r.format == 0
	for r.snapshot != nil && !b.full() {
		if r.snapshot.Len() > 0 {
			t.addRow(b, r.snapshot.Pop())
		} else {
			r.snapshot, r.owed = nil, r.changed.Len()
		}
	}
	for ; r.changed.Len() > 0 && !b.full(); r.owed-- {
		t.addRow(b, r.changed.Pop())
	}
	completes = !r.complete && r.snapshot == nil && (r.owed <= 0 || r.changed.Len() == 0)
	r.complete = r.complete || completes
	return completes
}

func (n *Node) sendEmpty(r *readerState) {
	n.batcher.reset()
	n.sendBatch(r, false)
}

func (n *Node) sendBatch(r *readerState, completes bool) {
	data, err := n.batcher.encode(header{Incarnation: n.self.Incarnation, Number: r.sent, Complete: completes, Behind: r.behind})
	if err != nil {
		n.Fail(fmt.Errorf("encoding rows for %s: %w", r.name, err))
		return
	}
	n.publish(subject(kindRows, n.self.Name, r.name, r.stream), data)
}
