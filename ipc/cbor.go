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
	cborFalse  = 7<<5 | 20
	cborTrue   = 7<<5 | 21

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

// cutHead fails on lengths of more than two bytes.
func cutHead(b []byte, major byte) (length int, rest []byte, ok bool) {
	switch {
	case len(b) == 0 || b[0] < major || b[0] > major|cborLength16:
	case b[0] < major|cborLength8:
		return int(b[0] - major), b[1:], true
	case b[0] == major|cborLength8 && len(b) >= 2:
		return int(b[1]), b[2:], true
	case len(b) >= 3:
		return int(binary.BigEndian.Uint16(b[1:])), b[3:], true
	}
	return 0, nil, false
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

// keys is a list of keys in a batch.
type keys[K any] []K

// UnmarshalCBOR implements cbor.Unmarshaler.
func (list *keys[K]) UnmarshalCBOR(data []byte) error {
	done := false
	switch packed := any((*[]K)(list)).(type) {
	case *[]netip.Prefix:
		done = unmarshalKeys(data, packed, (*netip.Prefix).UnmarshalBinary)
	case *[]NeighborPrefix:
		done = unmarshalKeys(data, packed, (*NeighborPrefix).UnmarshalBinary)
	}
	if done {
		return nil
	}
	return decoding.Unmarshal(data, (*[]K)(list))
}

func unmarshalKeys[K any](data []byte, list *[]K, readKey func(*K, []byte) error) (ok bool) {
	count, data, ok := cutHead(data, cborArray)
	*list = make([]K, count)
	for i := 0; ok && i < count; i++ {
		var size int
		if size, data, ok = cutHead(data, cborBytes); ok && size <= len(data) {
			ok, data = readKey(&(*list)[i], data[:size]) == nil, data[size:]
		}
	}
	return ok
}
