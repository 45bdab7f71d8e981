package ipc

import (
	"encoding/binary"
	"net/netip"
)

// keys is a list of keys in a batch. A full table has millions, so those with prefixes skip the reflection
// of the CBOR library. The bytes are the same.
type keys[K any] []K

// The major types of CBOR that the short cut knows, and how it gives a length of more than 23.
const (
	cborBytes = 2 << 5
	cborArray = 4 << 5

	cborLength8  = 24
	cborLength16 = 25
)

func appendHead(b []byte, major byte, length int) []byte {
	switch {
	case length < cborLength8:
		return append(b, major|byte(length))
	case length < 1<<8:
		return append(b, major|cborLength8, byte(length))
	}
	return binary.BigEndian.AppendUint16(append(b, major|cborLength16), uint16(length))
}

// cutHead fails on any form that appendHead does not write.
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

// MarshalCBOR implements cbor.Marshaler.
func (list keys[K]) MarshalCBOR() ([]byte, error) {
	switch packed := any([]K(list)).(type) {
	case []netip.Prefix:
		return marshalKeys(packed, netip.Prefix.AppendBinary), nil
	case []NeighborPrefix:
		return marshalKeys(packed, NeighborPrefix.AppendBinary), nil
	}
	return encoding.Marshal([]K(list))
}

func marshalKeys[K any](list []K, appendKey func(K, []byte) ([]byte, error)) []byte {
	const usual = 12
	b := appendHead(make([]byte, 0, 3+usual*len(list)), cborArray, len(list))
	var key []byte
	for _, k := range list {
		key, _ = appendKey(k, key[:0]) // it cannot fail
		b = append(appendHead(b, cborBytes, len(key)), key...)
	}
	return b
}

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
