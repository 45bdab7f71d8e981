// Package bus is the transport between a router's processes: the connection to NATS, versioned calls,
// replicated tables and their journals. docs/bus.md specifies it for other languages.
//
// A process is a [Node]. It owns some tables ([Own]) and follows others ([Follow]), and everything that
// it does with them happens on one goroutine, the node's loop, so nothing needs a lock.
//
// A table has one owner. A reader gets a snapshot and then numbered deltas. When it sees a gap, or the
// owner restarts, it keeps its copy, takes a new snapshot and reports only the difference. That is the
// whole of restart: no process has to know that another has died. A reader acknowledges each batch, and
// an owner that is waiting for credit coalesces changes by key, so a slow reader costs bounded memory.
//
// The package imports no routing type, and not configs.
package bus
