package rtnl

import (
	"bytes"
	"net/netip"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
)

// written returns the body of the message that writes a route. Nothing reaches the kernel.
func written(table Table, w Write) []byte {
	var c Conn
	c.route(table, &w)
	if table == Main {
		c.attr32(unix.RTA_TABLE, table.id()) // the kernel always adds it
	}
	return c.out[unix.SizeofNlMsghdr:]
}

// Each body is read as every kind of reply. A route that counts as ours must be one that we can write again.
func FuzzReplies(f *testing.F) {
	via := rib.Gateway{Addr: netip.MustParseAddr("fe80::1"), Interface: 2}
	f.Add(written(Main, Write{netip.MustParsePrefix("198.18.0.0/24"), schema.KernelRoute{Action: rib.Forward, Gateway: via}}))
	f.Add(written(3, Write{netip.MustParsePrefix("2001:db8::/32"), schema.KernelRoute{Action: rib.Forward, Group: 7, Source: via.Addr}}))
	f.Add(append(nexthopHeader(unix.AF_UNSPEC, 0), nl.NewRtAttr(unix.NHA_GROUP, make([]byte, 2*sizeofMember)).Serialize()...))
	f.Add(append(make([]byte, sizeofRule), nl.NewRtAttr(unix.FRA_PROTOCOL, nil).Serialize()...))
	f.Add([]byte{unix.AF_INET})
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, kind := range []uint16{unix.RTM_NEWLINK, unix.RTM_NEWADDR, unix.RTM_NEWROUTE, unix.RTM_NEWRULE, unix.RTM_NEWNEXTHOP} {
			new(Event).add([]syscall.NetlinkMessage{{Header: syscall.NlMsghdr{Type: kind, Pid: 1}, Data: body}})
		}
		if len(body) >= unix.SizeofNlMsgerr {
			_ = refusal(syscall.NetlinkMessage{Header: syscall.NlMsghdr{Flags: unix.NLM_F_ACK_TLVS}, Data: body}).Error()
		}
		if len(body) >= sizeofNhmsg {
			parseNexthop(body)
		}
		checkAttributes(t, body)
		if table, w, ours := parseRoute(body); ours && !w.Prefix.IsValid() {
			t.Fatalf("%+v counts as ours", w)
		} else if ours && !w.removes() && w.Route.Gateway.IsValid() == (w.Route.Gateway != rib.Gateway{}) {
			if sameTable, same, _ := parseRoute(written(table, w)); sameTable != table || same != w {
				t.Fatalf("%+v in table %d came back as %+v in %d", w, table, same, sameTable)
			}
		}
	})
}

func checkAttributes(t *testing.T, b []byte) {
	b = b[:len(b)&^(unix.RTA_ALIGNTO-1)] // the library relies on the padding
	want, err := nl.ParseRouteAttr(b)
	if err != nil {
		return
	}
	for kind, value := range attributes(b) {
		if len(want) == 0 || kind != want[0].Attr.Type&nl.NLA_TYPE_MASK || !bytes.Equal(value, want[0].Value) {
			t.Fatalf("got attribute %d, %x, where the library has %v", kind, value, want)
		}
		want = want[1:]
	}
	if len(want) > 0 {
		t.Fatalf("the library also finds %v", want)
	}
}
