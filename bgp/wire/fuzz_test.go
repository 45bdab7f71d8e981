package wire_test

import (
	"errors"
	"slices"
	"testing"

	"hlpr/bgp/wire"
)

// Whatever is taken must be sound in every form, and come back the same when it is passed on.
func FuzzDecode(f *testing.F) {
	for _, c := range slices.Concat(soundCases, discardCases, withdrawCases[:8]) {
		f.Add(update(net4, c.attributes+reach("0002", global+linkLocal, net6), net4), c.session != old)
	}
	f.Fuzz(func(t *testing.T, body []byte, fourOctet bool) {
		var u wire.Update
		decoder := wire.NewDecoder(wire.Session{Families: both, FourOctet: fourOctet, ExtendedNextHop: true})
		if row, err := decoder.DecodeRow(body[min(len(body), 8):], wire.IPv6); err == nil {
			checkForms(t, row)
		}
		if decoder.Decode(body, &u) != nil {
			return
		}
		onward := wire.Session{Families: both, FourOctet: !fourOctet, ExtendedNextHop: true}
		for _, group := range u.Announced {
			checkForms(t, group.Attributes)
			if stream, err := wire.NewEncoder(onward).AppendAnnounce(nil, group.Attributes, group.Prefixes); !errors.Is(err, wire.ErrTooLarge) {
				wantRoutes(t, receive(t, onward, bodies(t, stream)...), routesOf(group.Attributes, group.Prefixes))
			}
		}
	})
}

func FuzzUnmarshalBinary(f *testing.F) {
	for _, c := range soundCases {
		u, _ := c.decode(net4)
		packed, _ := u.Announced[0].Attributes.MarshalBinary()
		for _, size := range []int{1, len(packed) / 2, len(packed) - 1, len(packed)} {
			f.Add(packed[:size])
		}
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var a wire.Attributes
		if a.UnmarshalBinary(b) == nil {
			checkForms(t, a)
		}
	})
}

func FuzzParseOpen(f *testing.F) {
	f.Add(openWith("0104 00020001 0200 0506 000100010002 0901 04 4006 8078 00010180 4104 00010000"))
	f.Add(unhex(openStart, "ff ff 0005 020002 0200"))
	f.Fuzz(func(t *testing.T, body []byte) {
		if o, refusal := wire.ParseOpen(body); refusal == nil && o.Families != 0 {
			if again, refusal := wire.ParseOpen(o.Body()); refusal != nil || again != o {
				t.Fatalf("%+v came back as %+v (%v)", o, again, refusal)
			}
		}
	})
}
