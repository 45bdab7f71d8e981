package bus

import (
	"bytes"
	"cmp"
	"net/netip"
)

// A decoder reads the batches of one stream, off the loop. What it returns as apply is for the loop.
type decoder func(data []byte) (h header, apply func(), err error)

func newDecoder[K, V any](row func(k K, v V, present bool)) decoder {
	var u unbatcher[K, V]
	return func(data []byte) (h header, apply func(), err error) {
		b, ours := u.read(data)
		if !ours {
			b = new(batch[K, V])
			err = decodeMode.Unmarshal(data, b)
		}
		return b.header, func() { b.each(row) }, cmp.Or(err, b.check())
	}
}

// An unbatcher is the inverse of a batcher. Whatever else is a batch, it leaves to the CBOR library.
type unbatcher[K, V any] struct {
	rest   []byte // nil after a surprise
	recent encoded[V]
}

func (u *unbatcher[K, V]) read(data []byte) (b *batch[K, V], ours bool) {
	b, u.rest = new(batch[K, V]), data
	fields := u.head(cborMap)
	b.Incarnation = string(u.field("incarnation").bytes(cborText))
	b.Number = u.field("number").head(cborNumber)
	b.Complete = u.field("complete").flag()
	b.Behind = u.field("behind").flag()
	b.Rows = make([]group[K, V], u.field("rows").length(cborArray))
	for i := range b.Rows {
		if u.head(cborMap) != groupFields {
			return b, false
		}
		b.Rows[i] = group[K, V]{u.field("value").value(), u.field("keys").keys()}
	}
	b.Deleted = u.field("deleted").keys()
	ours, u.rest = fields == batchFields && u.rest != nil && len(u.rest) == 0, nil
	return b, ours
}

func (u *unbatcher[K, V]) head(major byte) (n uint64) {
	if len(u.rest) == 0 || u.rest[0] < major || u.rest[0] > major|cborLength64 {
		u.rest = nil
		return 0
	}
	n, u.rest = uint64(u.rest[0]-major), u.rest[1:]
	if n < cborLength8 {
		return n
	}
	var long uint64
	for _, b := range u.take(1 << (n - cborLength8)) {
		long = long<<8 | uint64(b)
	}
	return long
}

func (u *unbatcher[K, V]) flag() bool {
	b := u.take(1)
	if b == nil || b[0] != cborFalse && b[0] != cborTrue {
		u.rest = nil
		return false
	}
	return b[0] == cborTrue
}

func (u *unbatcher[K, V]) take(size uint64) (taken []byte) {
	if size > uint64(len(u.rest)) {
		u.rest = nil
		return nil
	}
	taken, u.rest = u.rest[:size], u.rest[size:]
	return taken
}

func (u *unbatcher[K, V]) bytes(major byte) []byte { return u.take(u.head(major)) }

func (u *unbatcher[K, V]) length(major byte) uint64 {
	if n := u.head(major); n <= batchRows {
		return n
	}
	u.rest = nil
	return 0
}

func (u *unbatcher[K, V]) field(name string) *unbatcher[K, V] {
	if string(u.bytes(cborText)) != name {
		u.rest = nil
	}
	return u
}

func (u *unbatcher[K, V]) item(into any) {
	var err error
	u.rest, err = decodeMode.UnmarshalFirst(u.rest, into)
	if err != nil {
		u.rest = nil
	}
}

func (u *unbatcher[K, V]) value() V {
	if u.recent.bytes != nil && bytes.HasPrefix(u.rest, u.recent.bytes) {
		u.take(uint64(len(u.recent.bytes)))
		return u.recent.value
	}
	var v V
	from := u.rest
	u.item(&v)
	if u.rest != nil {
		u.recent.keep(v, from[:len(from)-len(u.rest)])
	}
	return v
}

func (u *unbatcher[K, V]) keys() []K {
	list := make([]K, u.length(cborArray))
	for i := range list {
		var err error
		switch k := any(&list[i]).(type) {
		case *netip.Prefix:
			err = k.UnmarshalBinary(u.bytes(cborBytes))
		case PackedKey:
			err = k.UnmarshalBinary(u.bytes(cborBytes))
		default:
			u.item(k)
		}
		if err != nil {
			u.rest = nil
		}
	}
	return list
}
