package session

import (
	"fmt"
	"math"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/configs"
)

const (
	// burstSeconds is how many seconds' worth of its rate a neighbor may send at once.
	burstSeconds = 120
	// bytesPerUpdate makes a long message or row count as several updates.
	bytesPerUpdate = 256
	// heavyWork is the least that a short message counts for if it makes us go over a table.
	heavyWork = 1000
	// heavyBurst is how many such messages a burst has room for, however low the rate and large the tables.
	heavyBurst = 32
	// maxExits bounds the external sessions of a mate.
	maxExits = 10_000
)

// limitNames has each measure's key in the configuration, and its unit.
var limitNames = [measures]struct{ key, unit string }{
	links:        {"max_links", "links"},
	destinations: {"max_ases", "routes to ASes"},
	origins:      {"max_ases", "records of ASes"},
	prefixes4:    {"max_prefixes", "IPv4 prefixes"},
	prefixes6:    {"max_prefixes", "IPv6 prefixes"},
	exits:        {"the limit on exits", "exits"},
	size:         {"max_megabytes", "MB of attributes and lists"},
	work:         {"max_update_rate", "updates a second"},
}

// An account is what a neighbor has with us, and what it may have. It belongs to the loop.
type account struct {
	used       *usage
	configured [measures]uint32
	allowed    usage
	brought    ledger
	paidUntil  time.Time
}

func (a *account) setLimits(l configs.Limits) {
	a.configured = [measures]uint32{
		links: l.MaxLinks, destinations: l.MaxAses, origins: l.MaxAses, prefixes4: l.MaxPrefixes, prefixes6: l.MaxPrefixes,
		exits: maxExits, size: l.MaxMegabytes, work: l.MaxUpdateRate,
	}
	scale := usage{size: 1 << 20, work: burstSeconds}
	for m, limit := range a.configured {
		if a.allowed[m] = int64(limit) * max(scale[m], 1); limit == 0 {
			a.allowed[m] = math.MaxInt64
		}
	}
}

// payOff takes from the neighbor's work what its rate has allowed since the last time.
func (a *account) payOff(now time.Time) {
	seconds := now.Sub(a.paidUntil) / time.Second
	if seconds >= burstSeconds || a.configured[work] == 0 {
		a.used[work], a.paidUntil = 0, now
		return
	}
	a.used[work] = max(a.used[work]-int64(seconds)*int64(a.configured[work]), 0)
	a.paidUntil = a.paidUntil.Add(seconds * time.Second)
}

// refusal returns the NOTIFICATION for a limit. BGP has no text there, but for an unspecified shortage it has data.
func (a *account) refusal(m measure) *bgp.Notification {
	limit, name := a.configured[m], limitNames[m]
	text := fmt.Sprintf("more than %d %s (%s)", limit, name.unit, name.key)
	n := &bgp.Notification{Code: bgp.OutOfResources, Data: text}
	switch m {
	case prefixes4:
		n = wire.PrefixLimit(wire.IPv4, limit)
	case prefixes6:
		n = wire.PrefixLimit(wire.IPv6, limit)
	}
	n.Text = text
	return n
}

func workOf(bytes int) int64 { return 1 + int64(bytes)/bytesPerUpdate }

// spend counts some work against the neighbor's rate. Like withinLimits, it ends the session if it returns false.
func (s *stream) spend(updates int64) bool {
	s.neighbor.used[work] += updates
	return s.withinLimits()
}

// spendHeavily is spend for what is cheap to send, and has us go over whole tables.
func (s *stream) spendHeavily() bool {
	const rowsPerUpdate = 4 // sending a row takes far less than having all processes act on one
	rows := s.adverts.Len() + s.lsas.Len() + s.records.Len() + s.fpvs.Len()
	return s.spend(min(max(int64(rows/rowsPerUpdate), heavyWork), s.neighbor.allowed[work]/heavyBurst))
}

// withinLimits ends the session if it returns false.
func (s *stream) withinLimits() bool {
	n := s.neighbor
	for m := range measures {
		if n.used[m] > n.allowed[m] && !s.refused && !s.makeRoom(m) {
			s.refused = true
			s.beginHold(n, limitNames[m].key, n.refusal(m))
		}
	}
	return !s.refused
}

// makeRoom drops what an earlier session has left, which is not held against the neighbor.
func (s *stream) makeRoom(m measure) (enough bool) {
	n := s.neighbor
	for _, table := range s.heard {
		table.shed(n.Address, m)
	}
	return n.used[m] <= n.allowed[m]
}

// admit stores a row that the neighbor has just said or taken back, unless that takes it past a limit.
func admit[K, V comparable](s *stream, h *heard[K, V], k K, v V, present bool) {
	if !s.refused && !s.spend(workOf(h.store(k, v, present))) {
		h.store(k, *new(V), false) // in the same turn of the loop, so no reader ever sees it
	}
}
