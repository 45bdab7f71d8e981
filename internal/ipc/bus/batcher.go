package bus

import (
	"bytes"

	"hlpr/internal/flat"
)

// A batch closes at either limit. With one last value of the largest kind, a prefix record, it stays
// under the 1 MiB that NATS carries.
const (
	batchRows  = 2048
	batchBytes = 192 << 10
)

const batchFields, groupFields = 6, 2

// A batcher writes the CBOR of a batch, with each distinct value once. A node has one, and each batch reuses its
// memory: a full table would otherwise spend more time on garbage than on rows.
type batcher struct {
	keys, values bytes.Buffer
	rows         int
	released     bool         // the batch is for a reader of format 0
	groups       []valueGroup // the first is that of the deleted keys
	byRef        map[flat.Ref]int
	runs         []keyRun
	last         flat.Ref
	current      int // the group of the last run
	keySpace     [64]byte
	out          []byte
	err          error
}

type span struct{ from, to int }

type valueGroup struct {
	value             span
	keys              int
	firstRun, lastRun int // plus one
}

// A keyRun is some keys that were added one after another, and have one value.
type keyRun struct {
	span
	next int // in its group, plus one
}

func (b *batcher) reset() *batcher {
	b.keys.Reset()
	b.values.Reset()
	clear(b.byRef)
	if b.byRef == nil {
		b.byRef = map[flat.Ref]int{}
	}
	b.rows, b.groups, b.runs, b.err = 0, append(b.groups[:0], valueGroup{}), b.runs[:0], nil
	b.released = false
	return b
}

func (b *batcher) full() bool { return b.rows >= batchRows || b.values.Len() >= batchBytes }

// addRow takes a row as the table has it now. The table must not change until the batch is encoded.
func (t *Table[K, V]) addRow(b *batcher, k K) {
	if ref := t.rows.Ref(k); ref != b.last || b.rows == 0 {
		group, seen := b.byRef[ref]
		if !seen && ref != 0 {
			from := b.values.Len()
			v := t.rows.Value(ref)
			if b.released && t.forReleased != nil {
				v = t.forReleased(v)
			}
			if t.recent.bytes != nil && t.recent.value == v {
				b.values.Write(t.recent.bytes)
			} else {
				b.marshal(v, &b.values)
				t.recent.keep(v, b.values.Bytes()[from:])
			}
			group, b.groups = len(b.groups), append(b.groups, valueGroup{value: span{from, b.values.Len()}})
			b.byRef[ref] = group
		}
		b.last = ref
		b.beginRun(group)
	}
	t.packing = k
	packed, done := appendPackedKey(b.keys.AvailableBuffer(), &t.packing, b.keySpace[:0])
	if done {
		b.keys.Write(packed)
	} else {
		b.marshal(k, &b.keys)
	}
	b.runs[len(b.runs)-1].to = b.keys.Len()
	b.groups[b.current].keys++
	b.rows++
}

func (b *batcher) marshal(v any, into *bytes.Buffer) {
	if err := encodeMode.MarshalToBuffer(v, into); err != nil {
		b.err = err
	}
}

func (b *batcher) beginRun(group int) {
	b.runs, b.current = append(b.runs, keyRun{span: span{from: b.keys.Len()}}), group
	g := &b.groups[group]
	if g.lastRun == 0 {
		g.firstRun = len(b.runs)
	} else {
		b.runs[g.lastRun-1].next = len(b.runs)
	}
	g.lastRun = len(b.runs)
}

// encode returns the batch, which is good until the next one.
func (b *batcher) encode(h header) ([]byte, error) {
	out := appendHead(b.out[:0], cborMap, batchFields)
	out = appendText(appendText(out, "incarnation"), h.Incarnation)
	out = appendHead(appendText(out, "number"), cborNumber, h.Number)
	out = appendBool(appendText(out, "complete"), h.Complete)
	out = appendBool(appendText(out, "behind"), h.Behind)
	out = appendHead(appendText(out, "rows"), cborArray, uint64(len(b.groups)-1))
	for _, g := range b.groups[1:] {
		out = append(appendText(appendHead(out, cborMap, groupFields), "value"), b.values.Bytes()[g.value.from:g.value.to]...)
		out = b.appendKeys(appendText(out, "keys"), g)
	}
	b.out = b.appendKeys(appendText(out, "deleted"), b.groups[0])
	return b.out, b.err
}

func (b *batcher) appendKeys(out []byte, g valueGroup) []byte {
	out = appendHead(out, cborArray, uint64(g.keys))
	for next := g.firstRun; next != 0; next = b.runs[next-1].next {
		run := b.runs[next-1]
		out = append(out, b.keys.Bytes()[run.from:run.to]...)
	}
	return out
}
