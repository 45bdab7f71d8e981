package neighbor

import (
	"slices"
	"time"
)

// Timers are a speaker's, in the order in which they are due.
type Timers struct{ waiting []timer }

type timer struct {
	at  time.Time
	run func()
}

// At has a function run by the first Tick from that time on.
func (t *Timers) At(at time.Time, run func()) {
	i, _ := slices.BinarySearchFunc(t.waiting, at, func(other timer, at time.Time) int {
		if other.at.After(at) {
			return 1
		}
		return -1
	})
	t.waiting = slices.Insert(t.waiting, i, timer{at, run})
}

// Deadline returns when Tick is next due; the zero time if never.
func (t *Timers) Deadline() time.Time {
	if len(t.waiting) == 0 {
		return time.Time{}
	}
	return t.waiting[0].at
}

// Tick runs the timers that are due.
func (t *Timers) Tick(now time.Time) {
	for len(t.waiting) > 0 && !t.waiting[0].at.After(now) {
		run := t.waiting[0].run
		t.waiting[0], t.waiting = timer{}, t.waiting[1:]
		run()
	}
}

// A socket may have this many batches waiting.
const (
	// idleWindow keeps a socket busy, and leaves changes as long as possible where they can still be merged.
	idleWindow = 2
	// sharedWindow is how far a neighbor may trail the fastest of its update group, and still share its batches.
	sharedWindow = 16
)

// A Pace says when a session can be sent more. The zero Pace is that of a new session.
type Pace struct {
	unwritten int
	resting   bool
}

// Wants reports whether it is worth making a batch for the session.
func (p *Pace) Wants() bool { return !p.resting && p.unwritten < idleWindow }

// Takes reports whether the session can take a batch that has been made anyway.
func (p *Pace) Takes() bool { return !p.resting && p.unwritten < sharedWindow }

// Sent notes that a batch has gone to the transport.
func (p *Pace) Sent() { p.unwritten++ }

// Wrote notes that the socket has taken one.
func (p *Pace) Wrote() { p.unwritten-- }

// Rest holds updates back for an interval, if that is not zero, and then calls wake.
func (p *Pace) Rest(t *Timers, now time.Time, interval time.Duration, wake func()) {
	if interval > 0 && !p.resting {
		p.resting = true
		t.At(now.Add(interval), func() {
			p.resting = false
			wake()
		})
	}
}

// A Line is those that have work to do, each once, in the order in which they got it.
type Line[T comparable] struct {
	waiting []T
	listed  map[T]bool
}

// Join puts t at the end, unless it is waiting already.
func (l *Line[T]) Join(t T) {
	if n := len(l.waiting); n > 0 && l.waiting[n-1] == t || l.listed[t] {
		return
	}
	if l.listed == nil {
		l.listed = map[T]bool{}
	}
	l.waiting, l.listed[t] = append(l.waiting, t), true
}

// Len returns how many are waiting.
func (l *Line[T]) Len() int { return len(l.waiting) }

// Serve gives each a turn, until they have done that much work together. One that has more to do joins again.
func (l *Line[T]) Serve(budget int, turn func(T) (work int)) {
	for turns := len(l.waiting); turns > 0 && budget > 0; turns-- {
		var none T
		t := l.waiting[0]
		l.waiting[0], l.waiting = none, l.waiting[1:]
		delete(l.listed, t)
		budget -= turn(t)
	}
}
