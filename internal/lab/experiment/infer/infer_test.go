package infer_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/mrt"
	"hlpr/internal/lab/experiment/infer"
	"hlpr/internal/testenv"
	"hlpr/lab/topology"
)

// dump writes a table with one prefix for each argument, which lists that prefix's paths as JSON, between semicolons.
func dump(t *testing.T, prefixes ...string) string {
	var out bytes.Buffer
	w, err := mrt.NewWriter(&out, time.Unix(1e9, 0), netip.Addr{}, []mrt.Peer{{ASN: 1}})
	testenv.Check(t, err)
	for i, paths := range prefixes {
		var rows []mrt.Row
		for text := range strings.SplitSeq(paths, ";") {
			var path wire.Path
			testenv.Check(t, path.UnmarshalJSON([]byte(text)))
			rows = append(rows, mrt.Row{Attributes: wire.Values{Path: path}.Pack()})
		}
		testenv.Check(t, w.Write(netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(i), 0}), 24), rows))
	}
	testenv.Check(t, w.Flush())
	return testenv.File(t, "table.mrt", out.String())
}

func TestAnASThatOnlyEndsPathsIsAStub(t *testing.T) {
	for _, c := range []struct {
		name, paths, want string
	}{
		{"prepending is not transit", "[1,1,2,2,2]", "[{AS1 false []} {AS2 true [AS1]}] []"},
		{"one path in transit is enough", "[1,2];[1,2,3]", "[{AS1 false []} {AS2 false []} {AS3 true [AS2]}] [[AS1 AS2]]"},
		{"providers on both sides", "[3,2];[1,2]", "[{AS1 false []} {AS2 true [AS1 AS3]} {AS3 false []}] []"},
		{"a lone AS", "[1];[]", "[{AS1 true []}] []"},
		{"a set of itself", "[1,2,[2]]", "[{AS1 false []} {AS2 true [AS1]}] []"},
		{"a set of one other", "[1,[1,2,2]]", "[{AS1 false []} {AS2 true [AS1]}] []"},
		{"a set of several", "[1,2,[3,4]]", "[{AS1 false []} {AS2 false []}] [[AS1 AS2]]"},
		{"no link across a set", "[1,[3,4],2]", "[{AS1 false []} {AS2 true []}] []"},
	} {
		h, _, err := infer.FromFile(t.Context(), dump(t, c.paths))
		testenv.Check(t, err)
		if got := fmt.Sprint(h.ASes, h.TransitLinks); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestTheSummaryAndTheFileShowTheSameHierarchy(t *testing.T) {
	h, _, err := infer.FromFile(t.Context(), dump(t, "[1,2,10];[1,10]", "[1,2,11]", "[1,2]", "[1,2,11];[1]", "[]"))
	testenv.Check(t, err)
	want := infer.Summary{ASes: 4, Stubs: 2, MultihomedStubs: 1, TransitASes: 2, StubLinks: 3, TransitLinks: 1, Prefixes: 4, StubShare: 0.5}
	if got := h.Summary(); got != want {
		t.Errorf("got %+v", got)
	}
	g, repairs, err := topology.Load(testenv.File(t, "as-rel.txt", string(h.Relations())))
	testenv.Check(t, err)
	var links []string
	for e, l := range g.Links {
		links = append(links, fmt.Sprint(g.LinkName(topology.Edge(e)), " ", l.Peering))
	}
	if got := strings.Join(links, ", "); got != "AS1-AS2 true, AS1-AS10 false, AS2-AS10 false, AS2-AS11 false" || repairs != (topology.Repairs{}) {
		t.Errorf("the file loads as %s, with %+v", got, repairs)
	}
}

func TestInferenceNeedsPathsAndCanBeInterrupted(t *testing.T) {
	if _, _, err := infer.FromFile(t.Context(), dump(t, "[]")); err == nil || !strings.Contains(err.Error(), "no table row with an AS path") {
		t.Errorf("a table without paths gives %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := infer.FromFile(ctx, dump(t, "[1,2]")); !errors.Is(err, context.Canceled) {
		t.Errorf("an interruption gives %v", err)
	}
}
