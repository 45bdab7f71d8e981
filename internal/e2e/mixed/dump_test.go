package mixed_test

import (
	"slices"
	"testing"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/mrt"
)

// A dump is a collector's table, shared out among the neighbors.
type dump struct {
	transits [2][]route
	sample   []route // of IPv4, spread over the table
}

const sampleSize = 1500

// readDump gives the first transit each prefix's first row, and the second its last. Most prefixes have just one,
// so each transit also prepends on a third of them.
func readDump(t *testing.T, path string) (d dump) {
	var rows [2][]route
	_, err := mrt.ReadFile(path, func(e mrt.Entry) error {
		r, last := route{e.Prefix, e.Attributes}, len(rows[0])-1
		if last >= 0 && rows[0][last].prefix == e.Prefix {
			rows[1][last] = r
		} else if *mostRoutes == 0 || last+1 < *mostRoutes || e.Prefix.Addr().Is6() {
			rows[0], rows[1] = append(rows[0], r), append(rows[1], r)
		}
		return nil
	})
	check(t, err)
	for transit := range rows {
		longer := map[wire.Attributes]wire.Attributes{}
		for i, r := range rows[transit] {
			if i%3 == transit {
				if longer[r.attributes].IsZero() {
					longer[r.attributes] = prepended(r.attributes)
				}
				r.attributes = longer[r.attributes]
			}
			d.transits[transit] = append(d.transits[transit], r)
		}
	}
	ipv4 := slices.DeleteFunc(rows[0], func(r route) bool { return r.prefix.Addr().Is6() || r.prefix.Bits() == 0 })
	if len(ipv4) < sampleSize {
		t.Fatalf("the table has %d IPv4 prefixes, and the test needs %d", len(ipv4), sampleSize)
	}
	for i := range sampleSize {
		d.sample = append(d.sample, ipv4[i*len(ipv4)/sampleSize])
	}
	return d
}

func prepended(a wire.Attributes) wire.Attributes {
	v := a.Unpack()
	v.Path = v.Path.Prepend(v.Path[0].ASes[0], 1)
	return v.Pack()
}
