package main

import (
	"net/netip"
	"strings"
	"testing"

	"hlpr/internal/testenv"
)

func TestAProbeIsCoveredByOnePrefixAndTheRigsOwnRangesAreLeftOut(t *testing.T) {
	file := testenv.File(t, "pfx2as", "192.0.2.0 24 1\n192.0.2.0 25 2\n198.51.100.0 24 3_4\n198.18.0.0 16 5\n203.0.113.0 24 64501\n")
	table, err := loadTable([]string{file}, 0)
	testenv.Check(t, err)
	if table.prefixes() != 3 {
		t.Errorf("the table is %v", table)
	}
	for _, probe := range table.probes() {
		if probe != netip.MustParseAddr("198.51.100.0") {
			t.Errorf("%v is a probe", probe)
		}
	}
}

func TestASyntheticTableHasTheShapeOfTheRealOne(t *testing.T) {
	table, err := loadTable(nil, 50_000)
	testenv.Check(t, err)
	all, ipv6 := table.prefixes(), 0
	for _, o := range table {
		ipv6 += len(o.prefixes[1])
	}
	if all < 49_000 || ipv6 < all/12 || ipv6 > all/8 || all/len(table) < 8 || all/len(table) > 16 {
		t.Errorf("%d origins have %d prefixes, %d of them IPv6", len(table), all, ipv6)
	}
	if tenth := table.tenth().prefixes(); tenth != all/10 {
		t.Errorf("a tenth has %d prefixes of %d", tenth, all)
	}
}

func TestTheReportGivesMediansAndRatios(t *testing.T) {
	var r report
	for _, figure := range []float64{9, 1, 2} {
		r.note("hlpr", "load", "s", figure)
	}
	r.note("bird", "load", "s", 8)
	r.note("hlpr", "ours alone", "ms", 1234.4)
	var out strings.Builder
	testenv.Check(t, r.print(&out, []daemon{{name: "hlpr"}, {name: "bird"}}))
	if got := strings.Join(strings.Fields(out.String()), " "); got != "MEDIAN OF UNIT hlpr bird hlpr/bird load s 2 8 0.25 ours alone ms 1234 - -" {
		t.Errorf("the report is %q", got)
	}
}
