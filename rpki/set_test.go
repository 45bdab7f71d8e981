package rpki

import (
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/seeded"
	"hlpr/internal/testenv"
)

// plainly is RFC 6811, section 2, as it is written.
func plainly(vrps map[VRP]bool, p netip.Prefix, origin hlp.ASN) (state State) {
	for v := range vrps {
		if v.Prefix.Bits() <= p.Bits() && v.Prefix.Contains(p.Addr()) {
			state = Invalid
			if v.ASN == origin && origin != 0 && p.Bits() <= int(v.MaxLength) {
				return Valid
			}
		}
	}
	return state
}

func drawVRP(t *rapid.T) VRP {
	near := []string{"198.18.0.0", "198.18.129.7", "198.19.0.1", "2001:db8::1", "2001:db8:8000::", "2001:db9::", "::ffff:198.18.0.0"}
	addr := netip.MustParseAddr(rapid.SampledFrom(near).Draw(t, "address"))
	length := min(rapid.SampledFrom([]int{0, 8, 15, 16, 17, 24, 31, 32, 33, 48, 64, 96, 112, 128}).Draw(t, "length"), addr.BitLen())
	most := min(length+rapid.SampledFrom([]int{0, 1, 16}).Draw(t, "slack"), addr.BitLen())
	return VRP{netip.PrefixFrom(addr, length).Masked(), uint8(most), hlp.ASN(rapid.IntRange(0, 2).Draw(t, "AS"))}
}

func TestASetAgreesWithAPlainList(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		var s Set
		want := map[VRP]bool{}
		for range 80 {
			v, present := drawVRP(t), rapid.IntRange(0, 3).Draw(t, "put") > 0
			if s.Put(v, present) != (want[v] != present) {
				t.Fatalf("Put(%v, %v) is wrong about the change", v, present)
			}
			delete(want, v)
			if present {
				want[v] = true
			}
			if r := drawVRP(t); s.Validate(r.Prefix, r.ASN) != plainly(want, r.Prefix, r.ASN) || s.Len() != len(want) {
				t.Fatalf("%v is %v, among %d of %v", r, s.Validate(r.Prefix, r.ASN), s.Len(), want)
			}
		}
		for v := range s.All() {
			var back VRP
			if b, _ := v.MarshalBinary(); back.UnmarshalBinary(b) != nil || !want[back] || !s.Put(v, false) {
				t.Fatalf("All yields %v, which is %v as bytes", v, back)
			}
			delete(want, v)
		}
		if len(want)+s.Len() > 0 {
			t.Fatalf("All left out %v", want)
		}
	})
}

func BenchmarkValidate(b *testing.B) {
	d, err := ReadFile(testenv.Data(b, "rpki/rpkiclient_summary_20250720T100145Z.json.bz2"))
	testenv.Check(b, err)
	routes := slices.Collect(d.VRPs.All())
	const stride = 7919 // so that no look-up helps the next
	for i := 0; b.Loop(); i = (i + stride) % len(routes) {
		d.VRPs.Validate(routes[i].Prefix, routes[i].ASN+hlp.ASN(i%2))
	}
}
