package ipc

import (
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

// appendPrefixKey adds the key that k points to, if it is of a type with a prefix.
func appendPrefixKey(b []byte, k any) (_ []byte, done bool) {
	var space [64]byte
	var key []byte
	switch k := k.(type) { // neither can fail
	case *netip.Prefix:
		key, _ = k.AppendBinary(space[:0])
	case *NeighborPrefix:
		key, _ = k.AppendBinary(space[:0])
	default:
		return b, false
	}
	return append(appendHead(b, cborBytes, uint64(len(key))), key...), true
}
