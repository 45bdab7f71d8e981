package bus

import (
	"encoding"
	"encoding/binary"
	"net/netip"
)

// A full table has millions of keys, so those with prefixes, and the frame of a batch, skip the reflection
// of the CBOR library. These are the parts of RFC 8949 that this takes.
const (
	cborNumber = 0 << 5
	cborBytes  = 2 << 5
	cborText   = 3 << 5
	cborArray  = 4 << 5
	cborMap    = 5 << 5
	cborSimple = 7 << 5
	cborFalse  = cborSimple | 20
	cborTrue   = cborSimple | 21

	cborLength8  = 24
	cborLength16 = 25
	cborLength64 = 27
)

func appendHead(b []byte, major byte, n uint64) []byte {
	switch {
	case n < cborLength8:
		return append(b, major|byte(n))
	case n < 1<<8:
		return append(b, major|cborLength8, byte(n))
	case n < 1<<16:
		return binary.BigEndian.AppendUint16(append(b, major|cborLength16), uint16(n))
	}
	return binary.BigEndian.AppendUint64(append(b, major|cborLength64), n)
}

func appendText(b []byte, s string) []byte {
	return append(appendHead(b, cborText, uint64(len(s))), s...)
}

func appendBool(b []byte, v bool) []byte {
	if v {
		return append(b, cborTrue)
	}
	return append(b, cborFalse)
}

// A PackedKey is a pointer to a key that travels as its binary form, and is read and written without reflection.
// A netip.Prefix gets the same treatment.
type PackedKey interface {
	encoding.BinaryAppender
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
	// Storable reports whether a table can hold the key. A batch with any other is refused.
	Storable() bool
}

// appendPackedKey adds the key that k points to, if it is a prefix or a PackedKey. It works in the given space.
func appendPackedKey(b []byte, k any, space []byte) (_ []byte, done bool) {
	var key []byte
	var err error
	switch k := k.(type) {
	case *netip.Prefix:
		key, err = k.AppendBinary(space)
	case PackedKey:
		key, err = k.AppendBinary(space)
	default:
		return b, false
	}
	return append(appendHead(b, cborBytes, uint64(len(key))), key...), err == nil
}
