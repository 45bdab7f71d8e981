package bus

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

// A credit goes from a reader to an owner, as JSON.
type credit struct {
	Action      action `json:"action"`
	Incarnation string `json:"incarnation"`
	Stream      string `json:"stream"`
	Applied     uint64 `json:"applied"`         // the last batch that the reader has dealt with
	Format      int    `json:"format,omitzero"` // the newest form of rows that it can decode
}

type action string

const (
	actionOpen  action = "open"
	actionAck   action = "ack"
	actionProbe action = "probe" // an ack that asks for a batch, even an empty one
	actionClose action = "close"
)

// A batch goes from an owner to a reader, as CBOR. As in a BGP UPDATE, keys with one value share it.
type batch[K, V any] struct {
	header
	Rows    []group[K, V] `json:"rows,omitempty"`
	Deleted []K           `json:"deleted,omitempty"`
}

func (b *batch[K, V]) each(row func(k K, v V, present bool)) {
	for _, g := range b.Rows {
		for _, k := range g.Keys {
			row(k, g.Value, true)
		}
	}
	for _, k := range b.Deleted {
		row(k, *new(V), false)
	}
}

// check refuses the keys that decode as prefixes, and that no table can hold.
func (b *batch[K, V]) check() error {
	if !soundKeys(b.Deleted) || slices.ContainsFunc(b.Rows, func(g group[K, V]) bool { return !soundKeys(g.Keys) }) {
		return errors.New("a key is not a prefix")
	}
	return nil
}

func soundKeys[K any](keys []K) bool {
	for i := range keys {
		switch k := any(&keys[i]).(type) {
		case *netip.Prefix:
			if !k.IsValid() {
				return false
			}
		case PackedKey:
			if !k.Storable() {
				return false
			}
		default:
			return true
		}
	}
	return true
}

// encoded is a value beside its CBOR. Updates that follow each other often have the same, and reflection is slow.
type encoded[V any] struct {
	value V
	bytes []byte
}

func (e *encoded[V]) keep(v V, b []byte) { e.value, e.bytes = v, append(e.bytes[:0], b...) }

type header struct {
	Incarnation string  `json:"incarnation"`
	Number      uint64  `json:"number"`             // from 1; 0 says that the owner does not know the stream
	Complete    bool    `json:"complete,omitempty"` // the snapshot ends with this batch
	Behind      bool    `json:"behind,omitempty"`   // the owner has further changes, so the copy may be in a state that the table never had
	Refusal     Refusal `json:"refusal,omitempty"`  // why the owner has not opened the stream
}

type group[K, V any] struct {
	Value V   `json:"value"`
	Keys  []K `json:"keys"`
}

// window is how many batches may be unacknowledged.
const window = 4

// Enumerations travel by name, and the name of an interface need not be UTF-8. Addresses, prefixes and packed lists travel as bytes.
var (
	encodeMode = must(cbor.EncOptions{TextMarshaler: cbor.TextMarshalerTextString}.UserBufferEncMode())
	decodeMode = must(cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid, TextUnmarshaler: cbor.TextUnmarshalerTextString}.DecMode())
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
