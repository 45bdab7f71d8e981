package speaker

import (
	"hlpr/hlp"
	"hlpr/internal/procs/session/neighbor"
)

// The sizes are those of a row's parts that vary.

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

func (w recordWeight) addTo(u *neighbor.Usage, sign int64) {
	u[neighbor.Origins] += sign
	u[neighbor.Prefixes4] += sign * int64(w.prefixes4)
	u[neighbor.Prefixes6] += sign * int64(w.prefixes6)
	u[neighbor.Size] += sign * int64(w.size)
}

func (l *ledger) enter(u *neighbor.Usage, origin hlp.ASN, w recordWeight) {
	if *l == nil {
		*l = ledger{}
	}
	if old, known := (*l)[origin]; known {
		old.addTo(u, -1)
		if w.sequence <= old.sequence { // then either may be the one that lib keeps
			w = recordWeight{old.sequence, max(w.prefixes4, old.prefixes4), max(w.prefixes6, old.prefixes6), max(w.size, old.size)}
		}
	}
	(*l)[origin] = w
	w.addTo(u, 1)
}

func (l *ledger) reset(u *neighbor.Usage) {
	for _, w := range *l {
		w.addTo(u, -1)
	}
	*l = nil
}
