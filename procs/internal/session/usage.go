package session

import (
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/hlp"
)

// A measure is something of which a neighbor can have too much.
type measure uint8

const (
	links measure = iota
	destinations
	origins
	prefixes4
	prefixes6
	exits
	size // in bytes
	work // the updates that the neighbor's rate has yet to pay off
	measures
)

// A usage is an amount of each measure.
type usage [measures]int64

// usages has what each neighbor has with us. Rows come in runs of one neighbor's, which saves most look-ups.
type usages struct {
	all      map[netip.Addr]*usage
	lastAddr netip.Addr
	last     *usage
}

func (u *usages) of(addr netip.Addr) *usage {
	if u.last == nil || addr != u.lastAddr {
		if u.all[addr] == nil {
			u.all[addr] = new(usage)
		}
		u.lastAddr, u.last = addr, u.all[addr]
	}
	return u.last
}

func prefixMeasure(p netip.Prefix) measure {
	if wire.FamilyOf(p) == wire.IPv4 {
		return prefixes4
	}
	return prefixes6
}

// The sizes are those of a row's parts that vary. A value counts for each row that has it: although our
// tables store it once, what policy makes of it may differ from row to row.

const (
	asnSize = 4
	// marksWeight is for an FPV's attributes, since decision and rib act on each prefix that those name.
	marksWeight = 8
)

func lsaSize(l hlp.LSA) int { return asnSize*l.Except.Len() + len(l.Signature.Bytes()) }

func fpvSize(f hlp.FPV) int { return asnSize*f.Path.Len() + marksWeight*f.Marks.Get().Size() }

func recordSize(r hlp.Record) int {
	total := r.Prefixes.Size() + r.Anycast.Size() + asnSize*r.Providers.Len() + len(r.Signature.Bytes())
	for key := range r.Keys.All() {
		total += len(key)
	}
	for certificate := range r.Chain.All() {
		total += len(certificate)
	}
	return total
}

// A ledger has the weight of the newest record of each origin that a neighbor has brought. It outlasts
// the session as lib's copies do, or else a neighbor could bring new origins with each connection.
type ledger map[hlp.ASN]recordWeight

type recordWeight struct {
	sequence                   hlp.Sequence
	prefixes4, prefixes6, size int32
}

func weighRecord(r hlp.Record) recordWeight {
	w := recordWeight{sequence: r.Sequence, size: int32(recordSize(r))}
	for p := range r.Prefixes.All() {
		if p.Addr().Is4() {
			w.prefixes4++
		} else {
			w.prefixes6++
		}
	}
	return w
}

func (w recordWeight) addTo(u *usage, sign int64) {
	u[origins] += sign
	u[prefixes4] += sign * int64(w.prefixes4)
	u[prefixes6] += sign * int64(w.prefixes6)
	u[size] += sign * int64(w.size)
}

func (l ledger) enter(u *usage, origin hlp.ASN, w recordWeight) {
	if old, known := l[origin]; known {
		if old.addTo(u, -1); w.sequence <= old.sequence { // then either may be the one that lib keeps
			w = recordWeight{old.sequence, max(w.prefixes4, old.prefixes4), max(w.prefixes6, old.prefixes6), max(w.size, old.size)}
		}
	}
	l[origin] = w
	w.addTo(u, 1)
}

// reset forgets the records, and the work.
func (l *ledger) reset(u *usage) {
	for _, w := range *l {
		w.addTo(u, -1)
	}
	*l, u[work] = ledger{}, 0
}
