package lab_test

import (
	"bytes"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/mrt"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/lab/experiment/infer"
	"hlpr/internal/testenv"
	"hlpr/lab/topology"
)

func smallTableDump(t *testing.T) string {
	var out bytes.Buffer
	w, err := mrt.NewWriter(&out, time.Unix(1e9, 0), netip.Addr{}, []mrt.Peer{{ASN: 1}})
	check(t, err)
	for i, path := range []wire.Path{wire.Sequence(1, 2), wire.Sequence(1, 10), wire.Sequence(1, 2, 10, 10), wire.Sequence(1, 2, 11)} {
		check(t, w.Write(netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(i), 0}), 24), []mrt.Row{{Attributes: wire.Values{Path: path}.Pack()}}))
	}
	check(t, w.Flush())
	return out.String()
}

func TestSimInferGivesAHierarchyThatTheSimulatorRuns(t *testing.T) {
	dump, relations := testFile(t, "table.mrt", smallTableDump(t)), filepath.Join(t.TempDir(), "as-rel.txt")
	check(t, rig.Contains(rig.Hlpr("sim", "infer", dump, "--output", relations).Succeeds(t), "MULTIHOMED STUBS", "4 2 1 2 3 1 4 75.0%"))
	check(t, rig.Contains(rig.Hlpr("sim", "infer", dump, "--json").Succeeds(t), `"stubs": 2`, `"stub_prefix_share": 0.75`))
	check(t, rig.Contains(rig.Hlpr("sim", "infer", dump, "--per-as").Succeeds(t), "AS2 transit - AS10 stub AS1 AS2 AS11 stub AS2"))
	check(t, rig.Contains(rig.Hlpr("sim", "infer", dump, "--per-as", "--json").Succeeds(t), `"asn": 11, "role": "stub", "providers": [ 2 ]`))
	check(t, rig.Contains(rig.Hlpr("sim", "routes", relations, "--from", "11").Succeeds(t), "AS10 AS2 2"))
}

func TestSimInferSaysWhatIsWrongWithAFile(t *testing.T) {
	table := smallTableDump(t)
	cut := testFile(t, "cut.mrt", table[:len(table)-3])
	rig.Hlpr("sim", "infer", cut).Fails(t, "the file is truncated")
	rig.Hlpr("sim", "infer", cut, "--output", cut).Fails(t, "would overwrite")
	rig.Hlpr("sim", "infer", figure2).Fails(t, "figure2.toml: at byte 0: this is not MRT")
	rig.Hlpr("sim", "infer", testFile(t, "empty.mrt", "")).Fails(t, "has no table row")
}

func TestSimInferSplitsARealTable(t *testing.T) {
	testenv.Long(t)
	dump, relations := testenv.Data(t, "mrt/routeviews.route-views.jinx.ribs.1401487200.bz2"), filepath.Join(t.TempDir(), "as-rel.txt")
	s, err := rig.Decode[infer.Summary](rig.Hlpr("sim", "infer", dump, "--json", "--output", relations))
	check(t, err)
	g, _, err := topology.Load(relations)
	check(t, err)
	if s.Stubs != 40721 || s.TransitASes != 6388 || len(g.ASes) != s.ASes || len(g.Links) != s.StubLinks+s.TransitLinks {
		t.Errorf("got %+v, and a file of %d ASes and %d links", s, len(g.ASes), len(g.Links))
	}
}
