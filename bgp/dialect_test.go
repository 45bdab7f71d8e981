package bgp_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"hlpr/bgp"
)

func TestBGPSendsDataAndKeepsItsTextToItself(t *testing.T) {
	for _, c := range []struct {
		sent *bgp.Notification
		body string
	}{
		{bgp.Notify(bgp.HoldExpired, "nothing heard"), "\x04\x00"},
		{bgp.Notify(bgp.BadType, "no such type").With(9), "\x01\x03\x09"},
		{bgp.Notify(bgp.Deconfigured, "gone"), "\x06\x03"},
		{bgp.Notify(bgp.Shutdown, "back at 5"), "\x06\x02\x09back at 5"},
		{&bgp.Notification{Code: bgp.Reset}, "\x06\x04"},
		{bgp.Notify(bgp.Reset, "%s", strings.Repeat("é", 200)), "\x06\x04\xfe" + strings.Repeat("é", 127)},
		{bgp.Notify(bgp.BadPath, "long").With(make([]byte, 5000)...), "\x03\x0b" + strings.Repeat("\x00", 4075)},
	} {
		if got := string(bgp.BGP4.Message(c.sent).Body); got != c.body {
			t.Errorf("%v is sent as %q, want %q", c.sent, got, c.body)
		}
	}
}

func TestBGPsDataIsPutIntoWords(t *testing.T) {
	for body, want := range map[string]string{
		"\x06\x02\x04bye\x1b":                  "administrative shutdown: bye\ufffd",
		"\x06\x02\x00":                         "administrative shutdown",
		"\x06\x04\x09ab":                       "administrative reset: data 096162",
		"\x06\x01\x00\x02\x01\x00\x00\x03\xe8": "too many prefixes: the limit for IPv6 is 1000",
		"\x06\x09\x06\x02\x02hi":               "hard reset: administrative shutdown: hi",
		"\x01\x02\x13\x88":                     "bad message length: 5000 bytes",
		"\x02\x01\x00\x04":                     "unsupported version: it speaks version 4",
		"\x03\x03\x02":                         "missing attribute: attribute 2",
		"\x03\x06\x40\x01\x01\x07":             "bad origin: attribute 1 (40010107)",
		"\x05\x01\x02":                         "unexpected message before OPEN: message of type 2",
		"\x63\x01\xff":                         "error 99/1: data ff",
	} {
		if got := bgp.BGP4.ParseNotification([]byte(body)).Error(); got != want {
			t.Errorf("%q reads %q, want %q", body, got, want)
		}
	}
}

func TestBGPBoundsEachTypeOfMessage(t *testing.T) {
	read := func(d bgp.Dialect, kind bgp.Type, size int) (got bgp.Notification) {
		_, err := d.NewReader(bytes.NewReader(bgp.Message{Type: kind, Body: make([]byte, size-bgp.HeaderSize)}.Append(nil))).Next()
		if n, refused := errors.AsType[*bgp.Notification](err); refused {
			return bgp.Notification{Code: n.Code, Data: n.Data}
		} else if err != nil {
			t.Fatal(err)
		}
		return got
	}
	for kind, least := range map[bgp.Type]int{bgp.TypeOpen: 29, bgp.TypeUpdate: 23, bgp.TypeNotification: 21, bgp.TypeRouteRefresh: 23} {
		for size, good := range map[int]bool{least - 1: false, least: true, 4096: true, 4097: false} {
			var want bgp.Notification
			if read(bgp.HLP, kind, size) != want {
				t.Errorf("HLP refuses type %d with %d bytes", kind, size)
			} else if !good {
				want = bgp.Notification{Code: bgp.BadLength, Data: string([]byte{byte(size >> 8), byte(size)})}
			}
			if got := read(bgp.BGP4, kind, size); got != want {
				t.Errorf("type %d with %d bytes gives %#v, want %#v", kind, size, got, want)
			}
		}
	}
	if got := read(bgp.BGP4, 6, 30); got != (bgp.Notification{Code: bgp.BadType, Data: "\x06"}) {
		t.Errorf("an unknown type gives %#v", got)
	}
}

func TestTheMachineSpeaksItsDialect(t *testing.T) {
	for code, want := range map[bgp.Code]string{bgp.Shutdown: "administrative shutdown: a reason", bgp.Reconfigured: "configuration changed"} {
		w, a, b := established(t, time.Minute, time.Minute)
		a.Dialect, b.Dialect = bgp.BGP4, bgp.BGP4
		a.Stop(w.now, bgp.Notify(code, "a reason"))
		w.run(time.Second)
		if len(b.downs) != 1 || b.downs[0].Error() != "the neighbor says: "+want {
			t.Errorf("the neighbor heard %v, want %q", b.downs, want)
		}
	}
}
