package bus

import (
	"context"
	"time"
)

// firstComputation is what a node that withholds its tables says it is waiting for.
const firstComputation = "its first computation"

// More says that work remains. The loop applies the input that has arrived meanwhile, sends what has changed, and
// turns again at once. Long work done in such turns delays nothing urgent, and is not taken for a hang.
func More(on Member) { on.busNode().Wake() }

// Withhold keeps the node from beginning in this turn, because its first computation is not complete: its readers
// stay with its predecessor's tables. Call it from settle in each such turn, with [More] unless the work waits for
// input. Once the node has begun, it does nothing.
func Withhold(on Member) { on.busNode().withheld = true }

// ServeEarly offers one table before the node has begun, for a reader whose own tables the node waits for.
// Until the node has begun, update runs in each turn. It brings the table up to date and reports whether it is
// complete. From its first true on, readers get the table.
func ServeEarly[K, V comparable](t *Table[K, V], update func(now time.Time) (complete bool)) {
	t.node.early = append(t.node.early, func(now time.Time) { t.early = update(now) || t.early })
}

// Aside runs work on a goroutine of its own. Closing the node ends the context, and waits for the work.
func Aside(on Member, work func(context.Context)) {
	n := on.busNode()
	n.helpers.Go(func() { work(n.life) })
}
