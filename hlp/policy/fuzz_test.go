package policy_test

import (
	"encoding"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/policy"
)

// A value that one of its forms gives must survive all of them. This covers hlp's values as well as policy's.
func FuzzValues(f *testing.F) {
	for _, seed := range []string{
		"AS1.10", "no-export", "64500:1:2", "198.18.0.0/15{25,32}", "2001:db8::/32+", "Peers", "fe80::1%eth0", "next-hop", "cone",
		"\x01\x18\xc6\x12\x05\x02\x00", "\xff\xf9\x01\x09\xc6\x80", "\x04\xff\xff\xff\x01\x04\x00\x01\x00\x01", "\x00\x00\x00\x01\x00\x00\x00\x02\x01\x00\x00\x00\x03",
		`["192.0.2.2","192.0.2.1"]`, `["198.18.0.0/24","::/0"]`, `[1,2]`, `["YWJj"]`, `["1:2","1:2:3"]`, `[{"prefix":"198.18.0.0/23","preference":-7}]`,
		`{"backup_level":1,"communities":["1:2"],"except":["::/0"],"med":3,"steering":[{"prefix":"::/0"}]}`,
		"\xff\xf9\x01\x09\xc6\xff", `["2001:db8::1"]`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, check := range []func(*testing.T, []byte){
			forms[hlp.Community], forms[hlp.Communities], forms[hlp.Path], forms[hlp.Steering], forms[hlp.Marks], forms[hlp.Key],
			forms[hlp.Signature], forms[hlp.Offers], forms[hlp.List[hlp.Certificate]], forms[hlp.Relation], forms[hlp.Scope], forms[hlp.Tag],
			forms[hlp.Standing], forms[policy.PrefixRange], forms[policy.Selector], forms[policy.Algorithm], checkSets, checkASN,
		} {
			check(t, b)
		}
	})
}

// forms reads b in each form that T has, and passes what it gets through each.
func forms[T comparable](t *testing.T, b []byte) {
	for _, from := range formsOf[T]() {
		var v T
		if from.read(&v, b) != nil {
			continue
		}
		for _, through := range formsOf[T]() {
			var again T
			written, err := through.write(v)
			if err != nil || through.read(&again, written) != nil || again != v {
				t.Fatalf("the %T %v was written as %q (%v), and came back as %v", v, v, written, err, again)
			}
		}
	}
}

type form[T any] struct {
	read  func(*T, []byte) error
	write func(T) ([]byte, error)
}

func formsOf[T any]() []form[T] {
	return append(append(
		formBy[T](encoding.BinaryUnmarshaler.UnmarshalBinary, encoding.BinaryMarshaler.MarshalBinary),
		formBy[T](encoding.TextUnmarshaler.UnmarshalText, encoding.TextMarshaler.MarshalText)...),
		formBy[T](json.Unmarshaler.UnmarshalJSON, json.Marshaler.MarshalJSON)...)
}

func formBy[T, R, W any](read func(R, []byte) error, write func(W) ([]byte, error)) []form[T] {
	if _, has := any(new(T)).(R); !has {
		return nil
	}
	return []form[T]{{func(v *T, b []byte) error { return read(any(v).(R), b) }, func(v T) ([]byte, error) { return write(any(v).(W)) }}}
}

// The binary form of these keeps the sender's order, which a signature may cover. JSON sorts them.
func checkSets(t *testing.T, b []byte) {
	var prefixes, again hlp.Prefixes
	if prefixes.UnmarshalBinary(b) == nil || prefixes.UnmarshalJSON(b) == nil {
		text, _ := prefixes.MarshalJSON()
		if err := again.UnmarshalJSON(text); err != nil || !maps.Equal(members(prefixes), members(again)) {
			t.Fatalf("%s came back as %v (%v)", text, again, err)
		}
	}
	var ids hlp.RouterIDs
	var want []netip.Addr
	if ids.UnmarshalJSON(b) == nil && json.Unmarshal(b, &want) == nil {
		slices.SortFunc(want, netip.Addr.Compare)
		if !slices.Equal(ids.List(), slices.Compact(want)) {
			t.Fatalf("%s gives the router IDs %v", b, ids.List())
		}
	}
}

func members(list hlp.Prefixes) map[netip.Prefix]bool {
	set := map[netip.Prefix]bool{}
	for p := range list.All() {
		set[p] = true
	}
	return set
}

func checkASN(t *testing.T, b []byte) {
	if asn, err := hlp.ParseASN(string(b)); err == nil {
		for _, text := range []string{asn.String(), fmt.Sprintf("%d.%d", asn>>16, asn&0xffff)} {
			if again, err := hlp.ParseASN(text); err != nil || again != asn {
				t.Fatalf("%q is %v, but %s is %v (%v)", b, asn, text, again, err)
			}
		}
	}
}
