// Package bgp holds what HLP shares with BGP-4 (RFC 4271): the framing of messages, KEEPALIVE and
// NOTIFICATION, and the session state machine. The state machine does no I/O and reads no clock.
//
// The package imports only the standard library.
package bgp

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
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

// A Reader splits a stream into messages.
type Reader struct {
	in      *bufio.Reader
	dialect Dialect
}

// NewReader returns a Reader of HLP's messages.
func NewReader(r io.Reader) *Reader { return HLP.NewReader(r) }

// Next returns the next message, whose body is good until the next call.
// For a malformed header the error is a *Notification.
func (r *Reader) Next() (Message, error) {
	header, err := r.in.Peek(HeaderSize)
	if err != nil {
		return Message{}, err
	}
	if !bytes.Equal(header[:markerSize], marker) {
		return Message{}, Notify(NotSynchronized, "the message does not start with the marker")
	}
	size, kind := int(binary.BigEndian.Uint16(header[markerSize:])), Type(header[HeaderSize-1])
	if refusal := r.dialect.checkHeader(kind, size); refusal != nil {
		return Message{}, refusal
	}
	whole, err := r.in.Peek(size)
	if err != nil {
		return Message{}, err
	}
	_, err = r.in.Discard(size)
	return Message{kind, whole[HeaderSize:]}, err
}

// Ready reports whether Next can return a message without waiting.
func (r *Reader) Ready() bool {
	if r.in.Buffered() < HeaderSize {
		return false
	}
	header, _ := r.in.Peek(HeaderSize) // it is there
	return r.in.Buffered() >= int(binary.BigEndian.Uint16(header[markerSize:]))
}
