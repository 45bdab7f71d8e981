package topology_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/testenv"
	"hlpr/lab/topology"
)

func load(t *testing.T, name, text string) (*topology.Graph, topology.Repairs, error) {
	return topology.Load(testenv.File(t, name, text))
}

func describe(g *topology.Graph) string {
	var links []string
	for e, l := range g.Links {
		links = append(links, strings.Replace(g.LinkName(topology.Edge(e)), "-", map[bool]string{false: ">", true: "="}[l.Peering], 1))
	}
	return strings.Join(links, " ")
}

func TestEveryFormatOfRelationsGivesTheSameGraph(t *testing.T) {
	for name, text := range map[string]string{
		"serial-1":    "# source: test\n65546|2|-1\n2|3|0\n",
		"serial-2":    "\ufeff65546|2|-1|bgp\r\n\r\n3|2|0|mlp\r\n",
		"Cyclops":     "2\t1.10\tc2p\n2\t3\tp2p",
		"spreadsheet": "sep=;\n65546;2;\u22121\n2;3;0\n",
		"by hand":     "  AS3, AS2, P2P  # a comment\n\"AS1.10\";\"AS2\";\"p2c\"\n",
	} {
		if g, repairs, err := load(t, "relations", text); err != nil || describe(g) != "AS2=AS3 AS65546>AS2" || repairs.Notes() != nil {
			t.Errorf("%s: got %+v, %v, %v", name, g, repairs, err)
		}
	}
}

func TestRepairsAreMadeAndCounted(t *testing.T) {
	g, repairs, err := load(t, "relations", "1 2 p2c\n2 3 p2c\n3 1 p2c\n1 4 -\n2 1 c2p\n5 5 p2p\n1 6 p2c\n6 1 p2c\n1 7 -\n1 7 p2c\n")
	testenv.Check(t, err)
	want := topology.Repairs{Unlabelled: 1, Repeated: 3, Conflicting: 1, SelfLinks: 1, CycleLinks: 1}
	if got := describe(g); got != "AS1>AS2 AS3=AS1 AS1=AS4 AS1=AS6 AS1>AS7 AS2>AS3" || repairs != want {
		t.Errorf("got %s with %+v", got, repairs)
	}
}

func TestASpreadsheetsNumberDoesNotSilentlyPassForADottedOne(t *testing.T) {
	if _, repairs, err := load(t, "relations", "64.496|2|0\n1|7.018|0\n64496.0 2 p2c\n3.0|6.1024|0"); err != nil || repairs != (topology.Repairs{Doubtful: 3}) {
		t.Errorf("got %+v and %v", repairs, err)
	}
	if _, err := topology.LoadOrigins(testenv.File(t, "map", "::/0 64.496")); err == nil || !strings.Contains(err.Error(), "map:1: \"64.496\" may be") {
		t.Errorf("got %v", err)
	}
}

func TestAPrefixCannotHaveEndlessOrigins(t *testing.T) {
	text := "::/0"
	for as := range 1001 {
		text += fmt.Sprint(" ", as+1)
	}
	if _, err := topology.LoadOrigins(testenv.File(t, "map", text)); err == nil || !strings.Contains(err.Error(), "more than 1000 origins") {
		t.Errorf("got %v", err)
	}
}

func TestAFaultIsReportedWithItsLine(t *testing.T) {
	for _, c := range [][3]string{
		{"a.txt", "1|2|-1\n\n1|x|0\n", `a.txt:3: "x" is not an AS number`},
		{"a.txt", "1|2|7\n", `a.txt:1: "7" is not a relation`},
		{"a.txt", "1|2|0\n#N/A|3|0", `a.txt:2: #N/A is a spreadsheet's error`},
		{"a.txt", "1|2\n", `a.txt:1: expected two AS numbers and a relation`},
		{"a.txt", "1,234|2|-1", `a.txt:1: "1 234 2 -1" has too many numbers`},
		{"a.txt", "1|4294967295|0", `a.txt:1: AS4294967295 is reserved`},
		{"a.toml", "```toml\n[[link]]", "remove the lines of Markdown's code fence"},
		{"a.toml", "version =\u00a01", "replace the no-break space"},
		{"a.txt", "# nothing\n", `a.txt: the file lists no link`},
		{"a.gz", "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03", `a.gz: cannot read beyond line 0: unexpected EOF`},
		{"a.toml", "", `a.toml: the topology has no [[link]]`},
		{"a.toml", "[[as]]\nname='A'\n[[link]]\nprovider='A'\ncustomer='B'", `a.toml:5: link: customer: no [[as]] is named "B"`},
		{"a.toml", "link=[\n{peers=['A','B']},\n{provider='A',customer='B'}]", `a.toml:3: link: an earlier link gives these two ASes another relation`},
		{"a.toml", "[[link]]\nprovider='A'", `a.toml:1: link: give either provider and customer, or two peers`},
		{"a.toml", "[[link]]\npeers=['A','../B']", `a.toml:2: link: peers: "../B" is not a name`},
		{"a.toml", "as=[{name='A',asn=1},\n{name='AS1'}]", `a.toml:2: as: AS1 is listed twice`},
	} {
		if _, _, err := load(t, c[0], c[1]); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("got %v\nwant %s", err, c[2])
		}
	}
}

func TestEveryPublishedTopologyLoads(t *testing.T) {
	for name, want := range map[string][2]int{
		"19980101.as-rel.txt": {3233, 5773}, "20040101.as-rel.txt": {16565, 38943}, "20080101.as-rel.txt": {27320, 75094},
		"20100101.as-rel.txt": {33486, 94797}, "20250901.as-rel2.txt.bz2": {78643, 570696}, "Cyclopsmap.20101209": {37906, 116042},
	} {
		if testing.Short() && want[0] > 20_000 {
			continue
		}
		g, repairs, err := topology.Load(testenv.Data(t, "topology/"+name))
		testenv.Check(t, err)
		if got := [2]int{len(g.ASes), len(g.Links) + repairs.Repeated + repairs.SelfLinks}; got != want {
			t.Errorf("%s has %v ASes and lines, want %v", name, got, want)
		}
	}
}

func TestASampleIsConnectedAndRepeatable(t *testing.T) {
	g, _, err := load(t, "relations", "1|2|-1\n2|3|-1\n3|4|0\n4|5|-1\n1|5|0\n6|7|0\n8|9|-1\n")
	testenv.Check(t, err)
	for seed := range uint64(20) {
		sample, err := g.Sample(4, seed)
		testenv.Check(t, err)
		again, _ := g.Sample(4, seed)
		outside := slices.ContainsFunc(sample.ASes, func(as topology.AS) bool { return as.ASN > 5 })
		if len(sample.ASes) != 4 || len(sample.Links) != 3 || outside || !reflect.DeepEqual(sample, again) {
			t.Errorf("seed %d gives %s", seed, describe(sample))
		}
	}
	if _, err := g.Sample(6, 1); err == nil {
		t.Error("six ASes were found connected")
	}
}

func TestBothFormatsOfOriginsGiveTheSameCounts(t *testing.T) {
	for name, text := range map[string]string{
		"pfx2as": "198.18.0.0\t24\t7\n198.18.1.0\t24\t7_65546,9\n2001:db8::\t32\t9\n",
		"pyasn":  "\ufeff; IP-ASN32-DAT file\r\n;\r\n198.18.0.0/24\t7\r\n198.18.0.0/24\tAS7\r\n\r\n198.18.1.0/24\t{7,1.10,9}\r\n2001:db8::/32\t9",
	} {
		origins, err := topology.LoadOrigins(testenv.File(t, name, text))
		if err != nil || len(origins) != 3 || !reflect.DeepEqual(origins.Counts(), map[hlp.ASN]int{7: 2, 9: 2, 65546: 1}) {
			t.Errorf("%s: got %v, %v", name, origins, err)
		}
	}
	for text, want := range map[string]string{"::/0 1\n198.18.0.0 33 7": "map:2: expected a prefix", "::/0": "map:1: expected", "::/0 x": `map:1: "x" is not`} {
		if _, err := topology.LoadOrigins(testenv.File(t, "map", text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestEveryPublishedPrefixMapLoads(t *testing.T) {
	for name, want := range map[string]int{"ipasn_20080501_v12.dat.gz": 270849, "RouteViewIPv4.pfx2as.gz": 845161, "RouteViewIPv6.pfx2as.gz": 83125} {
		if testing.Short() && want > 100_000 {
			continue
		}
		if origins, err := topology.LoadOrigins(testenv.Data(t, "prefixes/"+name)); err != nil || len(origins) != want {
			t.Errorf("%s has %d prefixes (%v), want %d", name, len(origins), err, want)
		}
	}
}

func TestASyntheticGraphIsAHierarchyOfTheSizeAskedFor(t *testing.T) {
	for _, size := range []int{2, 3, 7, 20, 3000} {
		g := topology.Synthetic(size, 1)
		if _, acyclic := topology.TopDown(g.Ports()); len(g.ASes) != size || !acyclic || !reflect.DeepEqual(g, topology.Synthetic(size, 1)) {
			t.Errorf("size %d: got %d ASes; free of cycles: %v", size, len(g.ASes), acyclic)
		}
	}
}
