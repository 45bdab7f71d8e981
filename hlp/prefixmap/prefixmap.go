// Package prefixmap is the protocol that spreads the map from ASes to prefixes.
//
// Each AS originates one numbered record. A router keeps the newest record of every origin, whatever
// becomes of the session that brought it, so a link failure causes no traffic here. Records go where
// routes can: all of them to customers and indirect peers, those of our cone to everybody.
//
// The package imports hlp and wire, and does no I/O.
package prefixmap

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/flat"
)

const (
	// outbidInterval keeps two routers that wrongly share an AS number from flooding without pause.
	outbidInterval = 5 * time.Second
	// renewalInterval bounds the life of a false record that its origin never gets to hear of.
	renewalInterval = 24 * time.Hour
)

// A Map is one router's copy of the prefix map.
type Map struct {
	self      hlp.ASN
	statement hlp.Statement // this router's part of it
	renewed   time.Time
	group     hlp.Group
	dropped   map[netip.Prefix]bool // what we have stopped originating, and have yet to take out of the record

	signer    Signer
	newSigner bool
	vouched   hlp.Record // the last record of ours whose signature we have found in order

	records map[hlp.ASN]hlp.Record
	cone    map[hlp.ASN]bool
	changed flat.Queue[hlp.ASN, struct{}]
}

// A Signer has the key of our AS. The same message must always get the same signature.
type Signer interface {
	Chain() hlp.List[hlp.Certificate]
	Sign(message []byte) hlp.Signature
}

// New returns the map of an AS.
func New(self hlp.ASN, s hlp.Statement) *Map {
	return &Map{
		self: self, statement: s, dropped: map[netip.Prefix]bool{},
		records: map[hlp.ASN]hlp.Record{}, cone: map[hlp.ASN]bool{self: true},
	}
}

// SetStatement changes what this router says of our AS.
func (m *Map) SetStatement(s hlp.Statement) {
	if s == m.statement {
		return
	}
	for p := range m.statement.Prefixes.All() {
		m.dropped[p] = true
	}
	for p := range s.Prefixes.All() {
		delete(m.dropped, p)
	}
	m.statement, m.renewed = s, time.Time{}
}

// SetSigner has our record signed; by nobody if the signer is nil.
func (m *Map) SetSigner(s Signer) {
	m.signer, m.newSigner, m.vouched, m.renewed = s, true, hlp.Record{}, time.Time{}
}

// SetGroup notes how the routers of our AS stand. Its record has the statements of them all.
func (m *Map) SetGroup(group hlp.Group) {
	if group.Statement != m.group.Statement {
		m.renewed = time.Time{}
	}
	m.group = group
}

// truth returns what our record should hold. Routers that are apart leave each other's part in it.
func (m *Map) truth() hlp.Statement {
	if !m.group.Exists() {
		return m.statement
	}
	theirs := m.records[m.self].Statement
	if !m.group.Apart || theirs == m.group.Statement {
		return m.group.Statement
	}
	for _, list := range []*hlp.Prefixes{&theirs.Prefixes, &theirs.Anycast} {
		*list, _ = hlp.PrefixesOf(slices.DeleteFunc(slices.Collect(list.All()), func(p netip.Prefix) bool { return m.dropped[p] })...) // they did fit
	}
	return m.group.Merge(theirs)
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

// Hear notes a record, from a neighbor or from before a restart. The zero Record forgets that of another AS.
func (m *Map) Hear(origin hlp.ASN, record hlp.Record) {
	if record.Supersedes(m.records[origin]) {
		m.records[origin] = record
		m.changed.Push(origin, struct{}{})
	} else if record == (hlp.Record{}) && origin != m.self {
		delete(m.records, origin)
		m.changed.Push(origin, struct{}{})
	}
}

// SetInCone notes whether another AS is in our cone.
func (m *Map) SetInCone(as hlp.ASN, inCone bool) {
	if m.cone[as] == inCone {
		return
	}
	delete(m.cone, as)
	if inCone {
		m.cone[as] = true
	}
	if _, known := m.records[as]; known {
		m.changed.Push(as, struct{}{})
	}
}

func (m *Map) signed(r hlp.Record) hlp.Record {
	r.Chain, r.Signature = (hlp.List[hlp.Certificate]{}), (hlp.Signature{})
	if m.signer != nil {
		r.Chain = m.signer.Chain()
		r.Signature = m.signer.Sign(wire.SignedRecord(m.self, r))
	}
	return r
}

// wellSigned takes a mate's signature as it is. While certificates change, its chain may differ from ours.
func (m *Map) wellSigned(own hlp.Record) bool {
	if own == m.vouched {
		return true
	}
	ours := m.signed(own)
	if own == ours || m.group.Exists() && !m.newSigner && own.Chain != ours.Chain && !own.Chain.IsZero() {
		m.vouched = own
	}
	return own == m.vouched
}

// Settle yields the records that changed; the zero FloodedRecord for one that is forgotten. Call it now and
// then even without input: when the network holds a record of ours that is not true, we outbid it, but not
// more than once in a few seconds.
func (m *Map) Settle(now time.Time, yield func(origin hlp.ASN, record hlp.FloodedRecord)) {
	own, exists := m.records[m.self]
	truth := m.truth()
	untrue := !exists || own.Statement != truth || !m.wellSigned(own)
	due := untrue || now.Sub(own.Sequence.Time()) > renewalInterval || own.Sequence.Astray(now)
	if due && (m.renewed.IsZero() || now.Sub(m.renewed).Abs() >= outbidInterval) {
		m.records[m.self] = m.signed(hlp.Record{Sequence: own.Sequence.Next(now), Statement: truth})
		m.changed.Push(m.self, struct{}{})
		untrue = false
		if exists {
			m.renewed = now
		}
	}
	m.newSigner = false
	m.forgetDropped()

	for m.changed.Len() > 0 {
		origin, _ := m.changed.Pop()
		record, known := m.records[origin]
		to := hlp.Customers | hlp.IndirectPeers | hlp.Mates
		if m.cone[origin] {
			to |= hlp.Peers | hlp.Providers
		}
		if !known {
			yield(origin, hlp.FloodedRecord{})
		} else if origin != m.self || !untrue {
			yield(origin, hlp.FloodedRecord{Record: record, To: to})
		}
	}
}
