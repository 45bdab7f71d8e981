package probe

import (
	"bytes"
	"net/netip"
	"testing"
)

// A packet passes for the reply to a request just if it repeats all of that request's tag.
func FuzzReply(f *testing.F) {
	for _, to := range []string{"198.18.0.1", "2001:db8::1"} {
		addr := netip.MustParseAddr(to)
		packet := request(addr, addr, tag{1, 2, 3})
		f.Add(packet, addr.Is4()) // our own request, as loopback delivers it
		reply := bytes.Clone(packet)
		reply[len(reply)-echoSize] = echoReply4
		if addr.Is6() {
			reply = append([]byte{echoReply6}, reply[len(reply)-echoSize+1:]...)
		}
		f.Add(reply, addr.Is4())
		f.Add(reply[:len(reply)-1], addr.Is4())
	}
	f.Fuzz(func(t *testing.T, packet []byte, is4 bool) {
		header, kind := len(packet)-echoSize, byte(echoReply6)
		framed := header == 0
		if is4 {
			framed, kind = header >= 20 && header == 4*int(packet[0]&0xf), echoReply4
		}
		got, ok := parseReply(packet, is4)
		if ok != (framed && packet[header] == kind) || ok && !bytes.HasSuffix(packet, got.message(kind)[4:]) {
			t.Fatalf("%x gives %+v, %v", packet, got, ok)
		}
	})
}
