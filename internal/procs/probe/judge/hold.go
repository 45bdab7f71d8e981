package judge

import "time"

const (
	mostDoublings = 6
	// holdsToForgive is how long a neighbor has to stay sound for one doubling to be undone, in first holds.
	holdsToForgive = 30
)

// A hold keeps traffic away from a neighbor for a while after it last measured badly.
type hold struct {
	strikes  int // the times that it was degraded, less those forgiven
	from     time.Time
	released time.Time
}

func (h *hold) begin(now time.Time, first time.Duration) {
	forgiven := min(now.Sub(h.released)/(holdsToForgive*first), time.Duration(h.strikes))
	h.strikes, h.from = min(h.strikes-int(forgiven), mostDoublings)+1, now
}

func (h *hold) end(first time.Duration) time.Time { return h.from.Add(first << (h.strikes - 1)) }
