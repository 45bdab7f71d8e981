package wire_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/seeded"
)

// checkForms takes attributes through each of their forms and back.
func checkForms(t failer, a wire.Attributes) {
	t.Helper()
	var fromBinary, fromJSON wire.Attributes
	packed, _ := a.MarshalBinary()
	if err := fromBinary.UnmarshalBinary(packed); err != nil || fromBinary != a {
		t.Fatalf("%v came back from binary as %v (%v)", a, fromBinary, err)
	}
	if err := json.Unmarshal([]byte(a.String()), &fromJSON); !a.PathContains(0) && (err != nil || fromJSON != a) {
		t.Fatalf("%v came back from JSON as %v (%v)", a, fromJSON, err)
	}
	if again := a.Unpack().Pack(); again != a && !a.IsZero() {
		t.Fatalf("%v was packed again as %v", a, again)
	}
}

func TestEveryFormOfAttributesSaysTheSame(t *testing.T) {
	checkForms(t, wire.Attributes{})
	seeded.Check(t, 400, func(t *rapid.T) {
		v := drawValues(t, rapid.Bool().Draw(t, "ipv6"))
		a := v.Pack()
		checkForms(t, a)
		if row, err := wire.NewDecoder(internal).DecodeRow(a.AppendRow(nil), wire.IPv4); err != nil || row != a {
			t.Fatalf("%v came back from a row as %v (%v)", a, row, err)
		}
		med, hasMED := a.MED()
		pref, hasPref := a.LocalPref()
		via, onLink := a.NextHop()
		if a.Origin() != v.Origin || a.OTC() != v.OTC || a.Communities() != v.Communities || via != v.NextHop || onLink != v.LinkLocal.WithZone("") ||
			hasMED != v.HasMED || hasMED && med != v.MED || hasPref != v.HasLocalPref || hasPref && pref != v.LocalPref ||
			a.Path().String() != v.Path.String() || a.HasCommunity(hlp.NoExport) {
			t.Fatalf("%+v was packed as %v", v, a)
		}
		for c := range v.Communities.All() {
			if !a.HasCommunity(c) {
				t.Fatalf("%v lacks %v", a, c)
			}
		}
	})
}

func TestAPathIsCountedAndPrintedAsOthersDo(t *testing.T) {
	set := wire.Segment{Set: true, ASes: []hlp.ASN{9, 8}}
	for want, p := range map[string]wire.Path{
		`"" 0 AS0 AS0 []`:                                 nil,
		`"1 1 2" 3 AS1 AS2 [AS1 AS1 AS2]`:                 wire.Sequence(2).Prepend(1, 2).Prepend(7, 0),
		`"1 {9,8}" 2 AS1 AS0 [AS1 AS9 AS8]`:               wire.Path{set}.Prepend(1, 1),
		`"{9,8} {9,8} 3" 3 AS0 AS3 [AS9 AS8 AS9 AS8 AS3]`: {set, set, {ASes: []hlp.ASN{3}}},
	} {
		a := wire.Values{Path: p}.Pack()
		if got := fmt.Sprintf("%q %d %v %v %v", a.Path(), a.PathLen(), a.FirstAS(), a.OriginAS(), slices.Collect(a.ASes())); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	base := wire.Sequence(2, 3)
	long := wire.Values{Path: base.Prepend(1, 600)}.Pack()
	if long.PathLen() != 602 || long.OriginAS() != 3 || !long.PathContains(2) || long.PathContains(4) || base.String() != "2 3" {
		t.Errorf("prepending 600 times to %v gives %v", base, long)
	}
}

func TestJSONThatMakesNoSenseIsRefused(t *testing.T) {
	for _, text := range []string{`{"origin":"bgp"}`, `{"path":[0]}`, `{"path":[[]]}`, `{"path":["1"]}`, `{"path":[[[1]]]}`, `{"next_hop":"x"}`, `7`} {
		if err := json.Unmarshal([]byte(text), new(wire.Attributes)); err == nil {
			t.Errorf("%s was taken", text)
		}
	}
}
