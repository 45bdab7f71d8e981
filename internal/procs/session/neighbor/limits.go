package neighbor

import (
	"fmt"
	"math"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
)

const (
	// burstSeconds is how many seconds' worth of its rate a neighbor may send at once.
	burstSeconds = 120
	// bytesPerUpdate makes a long message or row count as several updates.
	bytesPerUpdate = 256
	// HeavyWork is the least that a short message counts for if it makes us go over a table.
	HeavyWork = 1000
	// heavyBurst is how many such messages a burst has room for, however low the rate and large the tables.
	heavyBurst = 32
	// maxExits bounds the external sessions of a mate.
	maxExits = 10_000
)

// Limits bound what a neighbor may send. Zero is no bound.
type Limits struct {
	MaxLinks      uint32
	MaxAses       uint32 // as destinations of routes, and again as origins of records
	MaxPrefixes   uint32 // of each family
	MaxMegabytes  uint32
	MaxUpdateRate uint32
}

// A Measure is something of which a neighbor can have too much.
type Measure uint8

// The measures.
const (
	Links Measure = iota
	Destinations
	Origins
	Prefixes4
	Prefixes6
	Exits
	Size // in bytes. A value counts for each row that has it, since what policy makes of it may differ from row to row.
	Work // the updates that the neighbor's rate has yet to pay off
	measures
)

// A Usage is an amount of each measure.
type Usage [measures]int64

// limitNames has each measure's key in the configuration, and its unit.
var limitNames = [measures]struct{ key, unit string }{
	Links:        {"max_links", "links"},
	Destinations: {"max_ases", "routes to ASes"},
	Origins:      {"max_ases", "records of ASes"},
	Prefixes4:    {"max_prefixes", "IPv4 prefixes"},
	Prefixes6:    {"max_prefixes", "IPv6 prefixes"},
	Exits:        {"the limit on exits", "exits"},
	Size:         {"max_megabytes", "MB of attributes and lists"},
	Work:         {"max_update_rate", "updates a second"},
}

// An account is what a neighbor has with us, and what it may have.
type account struct {
	Used       Usage
	configured [measures]uint32
	allowed    Usage
	paidUntil  time.Time
}

// SetLimits takes effect at the next check.
func (a *account) SetLimits(l Limits) {
	a.configured = [measures]uint32{
		Links: l.MaxLinks, Destinations: l.MaxAses, Origins: l.MaxAses, Prefixes4: l.MaxPrefixes, Prefixes6: l.MaxPrefixes,
		Exits: maxExits, Size: l.MaxMegabytes, Work: l.MaxUpdateRate,
	}
	scale := Usage{Size: 1 << 20, Work: burstSeconds}
	for m, limit := range a.configured {
		a.allowed[m] = int64(limit) * max(scale[m], 1)
		if limit == 0 {
			a.allowed[m] = math.MaxInt64
		}
	}
}

// payOff takes from the neighbor's work what its rate has allowed since the last time.
func (a *account) payOff(now time.Time) {
	seconds := now.Sub(a.paidUntil) / time.Second
	if seconds >= burstSeconds || a.configured[Work] == 0 {
		a.Used[Work], a.paidUntil = 0, now
		return
	}
	a.Used[Work] = max(a.Used[Work]-int64(seconds)*int64(a.configured[Work]), 0)
	a.paidUntil = a.paidUntil.Add(seconds * time.Second)
}

// refusal returns the NOTIFICATION for a limit. BGP has no text there, but for an unspecified shortage it has data.
func (a *account) refusal(m Measure) *bgp.Notification {
	limit, name := a.configured[m], limitNames[m]
	text := fmt.Sprintf("more than %d %s (%s)", limit, name.unit, name.key)
	n := &bgp.Notification{Code: bgp.OutOfResources, Data: text}
	switch m {
	case Prefixes4:
		n = wire.PrefixLimit(wire.IPv4, limit)
	case Prefixes6:
		n = wire.PrefixLimit(wire.IPv6, limit)
	}
	n.Text = text
	return n
}

// WorkOf returns how many updates a message or a row counts as.
func WorkOf(bytes int) int64 { return 1 + int64(bytes)/bytesPerUpdate }

// Check pays off work as of now, and then counts some messages. Like Spend, it ends the session if it returns false.
func (n *State) Check(now time.Time, messages ...bgp.Message) bool {
	n.payOff(now)
	var work int64
	for _, m := range messages {
		work += WorkOf(len(m.Body))
	}
	return n.Spend(work)
}

// Spend counts some work against the neighbor's rate, and checks all its limits. It ends the session if it returns false.
func (n *State) Spend(updates int64) bool {
	n.Used[Work] += updates
	for m := range measures {
		if n.Used[m] > n.allowed[m] && !n.refused && !n.makeRoom(m) {
			n.refused, n.exceeded, n.Used[Work] = true, true, 0
			n.set.out.Exceeded(n.Address, limitNames[m].key, n.refusal(m))
		}
	}
	return !n.refused
}

// SpendHeavily is Spend for what is cheap to send, and has us go over tables with that many rows.
func (n *State) SpendHeavily(rows int) bool {
	const rowsPerUpdate = 4 // sending a row takes far less than having all processes act on one
	return n.Spend(min(max(int64(rows/rowsPerUpdate), HeavyWork), n.allowed[Work]/heavyBurst))
}

// HasExceeded reports whether the last session has gone past a limit. Its rows are then not to be kept.
func (n *State) HasExceeded() bool { return n.exceeded }

// makeRoom drops what an earlier session has left, which is not held against the neighbor.
func (n *State) makeRoom(m Measure) (enough bool) {
	for _, t := range n.set.tables {
		t.shed(n, m)
	}
	return n.Used[m] <= n.allowed[m]
}
