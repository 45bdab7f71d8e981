package sim

import (
	"container/heap"
	"time"
)

// An agenda holds deliveries by when they are due, and those of one instant in the order of their adding.
type agenda struct {
	due   map[time.Duration][]delivery
	times times
}

func (a *agenda) add(at time.Duration, d delivery) {
	if a.due == nil {
		a.due = map[time.Duration][]delivery{}
	}
	if a.due[at] == nil {
		heap.Push(&a.times, at)
	}
	a.due[at] = append(a.due[at], d)
}

func (a *agenda) next() (at time.Duration, pending bool) {
	if len(a.times) == 0 {
		return 0, false
	}
	return a.times[0], true
}

// take removes the deliveries of the next instant.
func (a *agenda) take() []delivery {
	at := heap.Pop(&a.times).(time.Duration)
	defer delete(a.due, at)
	return a.due[at]
}

type times []time.Duration

func (t times) Len() int           { return len(t) }
func (t times) Less(i, j int) bool { return t[i] < t[j] }
func (t times) Swap(i, j int)      { t[i], t[j] = t[j], t[i] }
func (t *times) Push(at any)       { *t = append(*t, at.(time.Duration)) }

func (t *times) Pop() any {
	last := (*t)[len(*t)-1]
	*t = (*t)[:len(*t)-1]
	return last
}
