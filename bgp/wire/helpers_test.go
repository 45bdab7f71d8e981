package wire_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"

	"hlpr/bgp"
	"hlpr/bgp/wire"
)

const both = wire.IPv4 | wire.IPv6

var (
	external = wire.Session{Families: both, FourOctet: true}
	internal = wire.Session{Families: both, FourOctet: true, Internal: true, ExtendedNextHop: true}
	old      = wire.Session{Families: both}

	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

// A failer is a test, or a case of a property.
type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func unhex(parts ...string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(strings.Join(parts, ""), " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// item puts a length of one byte between a head and a value, all in hex.
func item(head string, value ...string) string {
	return head + hex.EncodeToString([]byte{byte(len(unhex(value...)))}) + strings.Join(value, "")
}

func update(withdrawn, attributes, announced string) []byte {
	return unhex(item("00", withdrawn), item("00", attributes), announced)
}

// bodies splits messages as a neighbor would, and so holds them to BGP's limits.
func bodies(t failer, stream []byte) (list [][]byte) {
	t.Helper()
	for in := bgp.BGP4.NewReader(bytes.NewReader(stream)); ; {
		m, err := in.Next()
		if errors.Is(err, io.EOF) {
			return list
		} else if err != nil || m.Type != bgp.TypeUpdate {
			t.Fatalf("a message of type %d: %v", m.Type, err)
		}
		list = append(list, slices.Clone(m.Body))
	}
}

// A route without attributes is a withdrawal.
type route struct {
	Prefix     netip.Prefix
	Attributes wire.Attributes
}

func routesOf(a wire.Attributes, prefixes []netip.Prefix) (routes []route) {
	for _, p := range prefixes {
		routes = append(routes, route{p, a})
	}
	return routes
}

// receive decodes messages that must be faultless.
func receive(t failer, s wire.Session, messages ...[]byte) (routes []route) {
	t.Helper()
	var u wire.Update
	decoder := wire.NewDecoder(s)
	for _, body := range messages {
		if refusal := decoder.Decode(body, &u); refusal != nil || u.Fault != nil {
			t.Fatalf("%x: %v, %v", body, refusal, u.Fault)
		}
		routes = append(routes, routesOf(wire.Attributes{}, u.Withdrawn)...)
		for _, group := range u.Announced {
			routes = append(routes, routesOf(group.Attributes, group.Prefixes)...)
		}
	}
	return routes
}

func announce(t failer, s wire.Session, a wire.Attributes, prefixes ...netip.Prefix) [][]byte {
	t.Helper()
	stream, err := wire.NewEncoder(s).AppendAnnounce(nil, a, prefixes)
	if err != nil {
		t.Fatalf("announcing %v: %v", a, err)
	}
	return bodies(t, stream)
}

func wantRoutes(t failer, got, want []route) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %d routes, want %d; they start\n%v\n%v", len(got), len(want), got[:min(3, len(got))], want[:min(3, len(want))])
	}
}
