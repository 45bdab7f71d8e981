// Package bgp holds what HLP shares with BGP-4 (RFC 4271): the framing of messages, KEEPALIVE and
// NOTIFICATION, and the session state machine. The state machine does no I/O and reads no clock.
//
// The package imports only the standard library.
package bgp

import (
	"bytes"
	"encoding/binary"
)

// A Type is the kind of a message.
type Type uint8

// The message types of BGP. HLP shares the first four, and adds its own.
const (
	TypeOpen         Type = 1
	TypeUpdate       Type = 2
	TypeNotification Type = 3
	TypeKeepalive    Type = 4
	TypeRouteRefresh Type = 5
)

const (
	markerSize = 16
	// HeaderSize is the length of the marker, length and type that start each message.
	HeaderSize = markerSize + 3
	// MaxSize is the most that the length field can say.
	MaxSize = 1<<16 - 1
	// MaxBGP4Size is the most that BGP lets it say.
	MaxBGP4Size = 4096
)

var marker = bytes.Repeat([]byte{0xff}, markerSize)

// A Message is a type and a body.
type Message struct {
	Type Type
	Body []byte
}

// Append adds the message, with its header, to b.
func (m Message) Append(b []byte) []byte {
	b = append(b, marker...)
	b = binary.BigEndian.AppendUint16(b, uint16(HeaderSize+len(m.Body)))
	return append(append(b, byte(m.Type)), m.Body...)
}
