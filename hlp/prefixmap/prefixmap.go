// Package prefixmap is the protocol that spreads the map from ASes to prefixes.
//
// Each AS originates one numbered record. A router keeps the newest record of every origin, whatever
// becomes of the session that brought it, so a link failure causes no traffic here. Records go where
// routes can: all of them to customers and indirect peers, those of our cone to everybody.
//
// The package imports hlp, and does no I/O.
package prefixmap

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// outbidInterval keeps two routers that wrongly share an AS number from flooding without pause.
const outbidInterval = 5 * time.Second

// A Map is one router's copy of the prefix map.
type Map struct {
	self     hlp.ASN
	prefixes hlp.Prefixes
	renewed  time.Time
	group    hlp.Group
	dropped  map[netip.Prefix]bool // what we have stopped originating, and have yet to take out of the record

	records map[hlp.ASN]hlp.Record
	cone    map[hlp.ASN]bool
	changed flat.Queue[hlp.ASN, struct{}]
}

// New returns the map of an AS that originates the given prefixes.
func New(self hlp.ASN, prefixes hlp.Prefixes) *Map {
	return &Map{
		self: self, prefixes: prefixes, dropped: map[netip.Prefix]bool{},
		records: map[hlp.ASN]hlp.Record{}, cone: map[hlp.ASN]bool{self: true},
	}
}

// SetPrefixes changes what we originate.
func (m *Map) SetPrefixes(prefixes hlp.Prefixes) {
	if prefixes == m.prefixes {
		return
	}
	for p := range m.prefixes.All() {
		m.dropped[p] = true
	}
	for p := range prefixes.All() {
		delete(m.dropped, p)
	}
	m.prefixes, m.renewed = prefixes, time.Time{}
}

// SetGroup notes how the routers of our AS stand. Its record has the prefixes of them all.
func (m *Map) SetGroup(group hlp.Group) {
	if group.Prefixes != m.group.Prefixes {
		m.renewed = time.Time{}
	}
	m.group = group
}

// truth returns what our record should hold. Routers that are apart leave each other's prefixes in it.
func (m *Map) truth() hlp.Prefixes {
	if !m.group.Exists() {
		return m.prefixes
	}
	if own := m.records[m.self].Prefixes; m.group.Apart && own != m.group.Prefixes {
		theirs := slices.DeleteFunc(slices.Collect(own.All()), func(p netip.Prefix) bool { return m.dropped[p] })
		if all, err := hlp.PrefixesOf(slices.AppendSeq(theirs, m.group.Prefixes.All())...); err == nil {
			return all
		}
	}
	return m.group.Prefixes
}

// forgetDropped keeps us from taking a prefix out twice. If it comes back, another router has it.
func (m *Map) forgetDropped() {
	if len(m.dropped) == 0 {
		return
	}
	pending := map[netip.Prefix]bool{}
	for p := range m.records[m.self].Prefixes.All() {
		if m.group.Apart && m.dropped[p] {
			pending[p] = true
		}
	}
	m.dropped = pending
}

// Hear notes a record, from a neighbor or from before a restart.
func (m *Map) Hear(origin hlp.ASN, record hlp.Record) {
	if record.Supersedes(m.records[origin]) {
		m.records[origin] = record
		m.changed.Push(origin, struct{}{})
	}
}

// SetInCone notes whether another AS is in our cone.
func (m *Map) SetInCone(as hlp.ASN, inCone bool) {
	if m.cone[as] == inCone {
		return
	}
	if delete(m.cone, as); inCone {
		m.cone[as] = true
	}
	if _, known := m.records[as]; known {
		m.changed.Push(as, struct{}{})
	}
}

// Settle yields the records that changed. Call it now and then even without input: when the network
// holds a record of ours that is not true, we outbid it, but not more than once in a few seconds.
func (m *Map) Settle(now time.Time, yield func(origin hlp.ASN, record hlp.FloodedRecord)) {
	own, exists := m.records[m.self]
	truth := m.truth()
	untrue := !exists || own.Prefixes != truth
	if untrue && (m.renewed.IsZero() || now.Sub(m.renewed) >= outbidInterval) {
		m.records[m.self] = hlp.Record{Sequence: own.Sequence.Next(now), Statement: hlp.Statement{Prefixes: truth}}
		m.changed.Push(m.self, struct{}{})
		if untrue = false; exists {
			m.renewed = now
		}
	}
	m.forgetDropped()

	for m.changed.Len() > 0 {
		origin, _ := m.changed.Pop()
		if origin == m.self && untrue {
			continue
		}
		to := hlp.Customers | hlp.IndirectPeers | hlp.Mates
		if m.cone[origin] {
			to |= hlp.Peers | hlp.Providers
		}
		yield(origin, hlp.FloodedRecord{Record: m.records[origin], To: to})
	}
}
