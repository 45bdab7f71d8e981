package bgp_test

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"pgregory.net/rapid"

	"hlpr/bgp"
	"hlpr/internal/seeded"
)

// segments gives each read at most one of its pieces, and notes the room that the read had.
type segments struct {
	pieces [][]byte
	room   int
}

func (s *segments) Read(b []byte) (int, error) {
	s.room = len(b)
	if len(s.pieces) == 0 {
		return 0, io.EOF
	}
	n := copy(b, s.pieces[0])
	s.pieces[0] = s.pieces[0][n:]
	if len(s.pieces[0]) == 0 {
		s.pieces = s.pieces[1:]
	}
	return n, nil
}

func TestMessagesSurviveAnySegmentation(t *testing.T) {
	seeded.Check(t, 200, func(t *rapid.T) {
		var bodies [][]byte
		var stream []byte
		for i, size := range rapid.SliceOf(rapid.IntRange(0, bgp.MaxSize-bgp.HeaderSize)).Draw(t, "sizes") {
			bodies = append(bodies, bytes.Repeat([]byte{byte(i)}, size))
			stream = bgp.Message{Type: bgp.TypeUpdate, Body: bodies[i]}.Append(stream)
		}
		in := &segments{}
		for len(stream) > 0 {
			size := rapid.IntRange(1, len(stream)).Draw(t, "segment")
			in.pieces = append(in.pieces, stream[:size])
			stream = stream[size:]
		}
		r := bgp.NewReader(in)
		for i, want := range bodies {
			if m, err := r.Next(); err != nil || !bytes.Equal(m.Body, want) {
				t.Fatalf("message %d has %d bytes of %d: %v", i, len(m.Body), len(want), err)
			}
		}
		if _, err := r.Next(); !errors.Is(err, io.EOF) {
			t.Fatalf("the stream ends with %v", err)
		}
	})
}

func TestOnlyABusyConnectionHasALargeBuffer(t *testing.T) {
	const updates = 1000
	update := bgp.Message{Type: bgp.TypeUpdate, Body: make([]byte, 300)}.Append(nil)
	keepalive := bgp.Message{Type: bgp.TypeKeepalive}.Append(nil)
	in := &segments{pieces: [][]byte{update, bytes.Repeat(update, updates), keepalive, keepalive}}
	r := bgp.BGP4.NewReader(in)
	for _, phase := range []struct {
		messages int
		large    bool
	}{{1, false}, {updates, true}, {2, false}} {
		for range phase.messages {
			if _, err := r.Next(); err != nil {
				t.Fatal(err)
			}
		}
		if large := in.room > 1024; large != phase.large {
			t.Errorf("after %d messages, a read has room for %d bytes", phase.messages, in.room)
		}
	}
}
