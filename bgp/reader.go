package bgp

import (
	"bytes"
	"encoding/binary"
	"io"
)

// A Reader's buffer grows while reads fill it, and is given up once the neighbor has only KEEPALIVEs to send.
const (
	smallBuffer  = 512
	bufferGrowth = 8
)

// A Reader splits a stream into messages. It reads at most MaxSize bytes ahead.
type Reader struct {
	in         io.Reader
	dialect    Dialect
	*readAhead // behind a pointer, so that a Reader is comparable
}

type readAhead struct {
	buffer   []byte
	unread   []byte // within buffer
	lastRead int
	filled   bool // the last read took all the room that it had
	err      error
}

// NewReader returns a Reader of HLP's messages.
func NewReader(r io.Reader) *Reader { return HLP.NewReader(r) }

// Next returns the next message, whose body is good until the next call.
// For a malformed header the error is a *Notification.
func (r *Reader) Next() (Message, error) {
	if err := r.await(HeaderSize); err != nil {
		return Message{}, err
	}
	if !bytes.Equal(r.unread[:markerSize], marker) {
		return Message{}, Notify(NotSynchronized, "the message does not start with the marker")
	}
	size, kind := r.nextSize(), Type(r.unread[HeaderSize-1])
	if refusal := r.dialect.checkHeader(kind, size); refusal != nil {
		return Message{}, refusal
	}
	if err := r.await(size); err != nil {
		return Message{}, err
	}
	body := r.unread[HeaderSize:size]
	r.unread = r.unread[size:]
	return Message{kind, body}, nil
}

// Ready reports whether Next can return a message without waiting.
func (r *Reader) Ready() bool { return len(r.unread) >= HeaderSize && len(r.unread) >= r.nextSize() }

func (r *Reader) nextSize() int { return int(binary.BigEndian.Uint16(r.unread[markerSize:])) }

// await reads until there are that many unread bytes.
func (r *Reader) await(size int) error {
	for len(r.unread) < size {
		if err := r.err; err != nil {
			r.err = nil
			return err
		}
		if wanted := r.bufferSize(size); wanted != len(r.buffer) {
			r.buffer = make([]byte, wanted)
		}
		kept := copy(r.buffer, r.unread)
		r.lastRead, r.err = r.in.Read(r.buffer[kept:])
		r.unread = r.buffer[:kept+r.lastRead]
		r.filled = len(r.unread) == len(r.buffer)
	}
	return nil
}

func (r *Reader) bufferSize(needed int) int {
	switch {
	case r.filled:
		return min(max(bufferGrowth*len(r.buffer), needed), MaxSize)
	case len(r.unread) == 0 && r.lastRead <= HeaderSize:
		return smallBuffer
	}
	return max(len(r.buffer), needed)
}
