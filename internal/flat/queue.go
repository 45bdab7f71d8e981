package flat

import "iter"

// A Queue is a first-in, first-out queue that holds each key once, with the note that it first came
// with. It is how changes coalesce: a backlog never outgrows its table. The zero Queue is ready to use.
type Queue[K comparable, N any] struct {
	queued Index[K, Ref]
	items  []queueItem[K, N]
	peak   int
}

type queueItem[K comparable, N any] struct {
	note N
	key  K
}

// keptCapacity is the size of backlog whose memory an emptied queue holds on to.
const keptCapacity = 256

// Push queues k, unless it is waiting already.
func (q *Queue[K, N]) Push(k K, note N) {
	if q.queued == nil {
		q.queued = NewIndex[K, Ref]()
	}
	if _, waiting := q.queued.Set(k, 0); !waiting {
		q.items = append(q.items, queueItem[K, N]{note, k})
		q.peak = max(q.peak, len(q.items))
	}
}

// Pop removes the oldest key. The queue must not be empty.
func (q *Queue[K, N]) Pop() (K, N) {
	item := q.items[0]
	q.items = q.items[1:]
	q.queued.Delete(item.key)
	if len(q.items) == 0 && q.peak > keptCapacity {
		*q = Queue[K, N]{}
	}
	return item.key, item.note
}

// All yields the waiting keys, oldest first.
func (q *Queue[K, N]) All() iter.Seq2[K, N] {
	return func(yield func(K, N) bool) {
		for _, item := range q.items {
			if !yield(item.key, item.note) {
				return
			}
		}
	}
}

// Len returns the number of waiting keys.
func (q *Queue[K, N]) Len() int { return len(q.items) }
