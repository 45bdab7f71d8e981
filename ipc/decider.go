package ipc

import (
	"hlpr/hlp/decision"
	"hlpr/internal/ipc/proc"
	decisionproc "hlpr/internal/procs/decision"
)

// A Decider serves the decision interface from the two engines.
type Decider = decisionproc.Decider

// NewDecider follows all that the engines work from, and offers what they make of it. They take over what
// the neighbors were last told, so that a new process sends them nothing needless.
func NewDecider(n *Node, c decision.Config) *Decider {
	return decisionproc.NewDecider(n, c)
}

// A DegradedFeed reads the Degraded table, for a process that must also work without a probe process.
type DegradedFeed = proc.DegradedFeed

// NewDegradedFeed returns a feed that reads nothing yet.
func NewDegradedFeed(n *Node) *DegradedFeed {
	return proc.NewDegradedFeed(n)
}
