package bgp_test

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"

	"hlpr/bgp"
)

// The messages of a stream must add up to that stream, however it arrives, and no NOTIFICATION may disturb a log.
func FuzzStream(f *testing.F) {
	for _, body := range []string{"\x06\x02\x05later", "\x06\x09\x06\x01\x00\x01\x01\x00\x00\x00\x09", "\x03\x05\x40\x01\x00", "\x02\x03\x1b[2J\n"} {
		stream := bgp.Message{Type: bgp.TypeNotification, Body: []byte(body)}.Append(bgp.Message{Type: bgp.TypeKeepalive}.Append(nil))
		f.Add(stream)
		f.Add(stream[:len(stream)-1])
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		for _, dialect := range []bgp.Dialect{bgp.HLP, bgp.BGP4} {
			checkNotification(t, dialect, stream)
			whole, end := join(t, dialect, bytes.NewReader(stream))
			dripped, drippedEnd := join(t, dialect, iotest.OneByteReader(bytes.NewReader(stream)))
			if !bytes.HasPrefix(stream, whole) || !bytes.Equal(whole, dripped) || end.Error() != drippedEnd.Error() {
				t.Fatalf("got %x (%v) at once, and %x (%v) byte by byte", whole, end, dripped, drippedEnd)
			}
			if _, refused := errors.AsType[*bgp.Notification](end); !refused && !errors.Is(end, io.EOF) {
				t.Fatalf("the stream ends with %v", end)
			}
		}
	})
}

func join(t *testing.T, dialect bgp.Dialect, in io.Reader) (stream []byte, end error) {
	for r := dialect.NewReader(in); ; {
		ready := r.Ready()
		m, err := r.Next()
		if ready && errors.Is(err, io.EOF) || dialect == bgp.BGP4 && bgp.HeaderSize+len(m.Body) > bgp.MaxBGP4Size {
			t.Fatalf("ready: %v; got %d bytes and %v", ready, len(m.Body), err)
		} else if err != nil {
			return stream, err
		}
		stream = m.Append(stream)
		if m.Type == bgp.TypeNotification {
			checkNotification(t, dialect, m.Body)
		}
	}
}

func checkNotification(t *testing.T, dialect bgp.Dialect, body []byte) {
	n := dialect.ParseNotification(body)
	if text := n.Error(); len(text) > 2048 || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		t.Fatalf("the log would get %q", text)
	}
	if again := dialect.ParseNotification(dialect.Message(n).Body); again.Code != n.Code {
		t.Fatalf("%v came back as %v", n, again)
	}
}
