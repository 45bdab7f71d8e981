package topology_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/testenv"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

// Each fault names its place, and a graph that is taken is one that a lab can build and store.
func FuzzTOML(f *testing.F) {
	examples, _ := filepath.Glob(testenv.Root("configs/labs/*.toml"))
	for _, path := range examples {
		text, err := os.ReadFile(path)
		testenv.Check(f, err)
		f.Add(string(text))
	}
	f.Add("link = []")
	f.Add("as = [{name='A', router_of='X'}, {name='B', router_of='X'}]\nlink = [{internal=['A','B']}]")
	f.Add("link = [{peers=['A','AS4294967295']}]")
	f.Fuzz(func(t *testing.T, text string) {
		g, err := topology.Parse("f", text)
		if err != nil {
			testenv.Located(t, err, "f", text)
			return
		}
		checkGraph(t, g)
		var again topology.Graph
		stored, err := json.Marshal(g)
		err = errors.Join(err, json.Unmarshal(stored, &again))
		if err != nil || !slices.Equal(again.Links, g.Links) {
			t.Fatalf("%s came back as %+v (%v)", stored, again, err)
		}
	})
}

func checkGraph(t *testing.T, g *topology.Graph) {
	if len(g.ASes) == 0 {
		t.Fatal("the graph is empty")
	}
	for i, as := range g.ASes {
		if found, err := g.Find(as.Name); err != nil || found != topology.Node(i) || as.ASN == 0 || as.ASN == hlp.Outside {
			t.Fatalf("%+v is node %d, and is found as %d (%v)", as, i, found, err)
		}
	}
	for _, l := range g.Links {
		if a, b := g.ASes[l.Ends[0]], g.ASes[l.Ends[1]]; l.Internal != (a.ASN == b.ASN) || a.Name == b.Name || l.Cost == 0 {
			t.Fatalf("%+v joins %+v and %+v", l, a, b)
		}
	}
}

// The text is read as AS relationships, as a prefix map and as a script. What is taken must read the same once it is written plainly.
func FuzzRecords(f *testing.F) {
	for _, seed := range []string{
		"# source\n1|2|-1\n2|3|-1|bgp\n3|1|-1\n3|4|0\n", "1\t2\tc2p\r\n2\t1.10\t-\n", "1|4294967295|0",
		"198.18.0.0\t24\t7_8,9\n2001:db8::/32\t{7}\n", "fail C E\nafter 10ms restore C-E\ncost A B 5\nfail H",
	} {
		f.Add(seed)
	}
	figure2, err := topology.Parse("figure2", configs.Figure2)
	testenv.Check(f, err)
	path := filepath.Join(f.TempDir(), "file")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.HasPrefix(text, "\x1f\x8b") || strings.HasPrefix(text, "BZh") {
			return // its lines cannot be counted
		}
		for _, read := range []func() (any, string, error){
			func() (any, string, error) { return readRelations(t, path) },
			func() (any, string, error) { return readOrigins(path) },
			func() (any, string, error) { return readScript(figure2, path) },
		} {
			testenv.Check(t, os.WriteFile(path, []byte(text), 0o600))
			got, plainly, err := read()
			if err != nil {
				testenv.Located(t, err, path, text)
				continue
			}
			testenv.Check(t, os.WriteFile(path, []byte(plainly), 0o600))
			if again, _, err := read(); err != nil || !reflect.DeepEqual(again, got) {
				t.Fatalf("%v was written as %q, and came back as %v (%v)", got, plainly, again, err)
			}
		}
	})
}

func readRelations(t *testing.T, path string) (_ any, plainly string, _ error) {
	g, _, err := topology.Load(path)
	if err != nil {
		return nil, "", err
	}
	if _, acyclic := topology.TopDown(g.Ports()); !acyclic {
		t.Fatalf("%s has a provider cycle", describe(g))
	}
	checkGraph(t, g)
	var links []string
	for _, l := range g.Links {
		a, b := g.ASes[l.Ends[0]].ASN, g.ASes[l.Ends[1]].ASN
		if l.Peering {
			links = append(links, fmt.Sprintf("%d|%d|0\n", min(a, b), max(a, b)))
		} else {
			links = append(links, fmt.Sprintf("%d|%d|-1\n", a, b))
		}
	}
	return links, strings.Join(links, ""), nil
}

func readOrigins(path string) (_ any, plainly string, _ error) {
	origins, err := topology.LoadOrigins(path)
	for prefix, ases := range origins {
		for _, as := range ases {
			plainly += fmt.Sprintln(prefix, as)
		}
	}
	return origins, plainly, err
}

func readScript(g *topology.Graph, path string) (_ any, plainly string, _ error) {
	script, err := sim.LoadScript(g, path)
	if err != nil {
		return nil, "", err
	}
	var events []string
	for _, e := range script {
		for _, link := range e.Links {
			e.Links = []topology.Edge{link}
			events = append(events, e.Describe(g))
		}
	}
	return events, strings.Join(events, "\n"), nil
}
