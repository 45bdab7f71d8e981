package release

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hlpr/internal/testenv"
)

func TestTheGoAPIOfEachReleaseIsKept(t *testing.T) {
	Each(t, func(t *testing.T, r Release) {
		for _, message := range breaks(t, r.Source(t), testenv.Root(".")) {
			t.Error(message)
		}
	})
}

const sampleDeclarations = `
import "iter"
type ASN uint32
const Reserved ASN = 23456
type Route struct { Via ASN "json:\"via\"" }
func (Route) Path() iter.Seq[ASN] { return nil }
type Spec[K, V comparable] struct{ Name string }
type Table[K, V comparable] struct{}
func (*Table[K, V]) Set(K, V) {}
type Method[In any] struct{}
func (Method[In]) sealed(In) {}
type Callable[In any] interface{ sealed(In) }
func Own[K, V comparable](Spec[K, V]) *Table[K, V] { return nil }
`

// sample is a module of two public packages, and sampleMoved the same after one of them has become internal.
var (
	sample = map[string]string{
		"bus":    "package bus" + sampleDeclarations,
		"schema": `package schema; import "m/bus"; var Routes bus.Spec[bus.ASN, bus.Route]; func Call(bus.Callable[int]) {}`,
	}
	sampleMoved = map[string]string{
		"internal/core": "package core" + sampleDeclarations,
		"schema":        `package schema; import "m/internal/core"; var Routes core.Spec[core.ASN, core.Route]; func Call(core.Callable[int]) {}`,
		"bus": `package bus
			import "m/internal/core"
			type ASN = core.ASN
			const Reserved = core.Reserved
			type Route = core.Route
			type Spec[K, V comparable] = core.Spec[K, V]
			type Table[K, V comparable] = core.Table[K, V]
			type Method[In any] = core.Method[In]
			type Callable[In any] = core.Callable[In]
			func Own[K, V comparable](s Spec[K, V]) *Table[K, V] { return core.Own(s) }`,
	}
)

func writeModule(t *testing.T, packages map[string]string) string {
	dir := filepath.Dir(testenv.File(t, "go.mod", "module m\ngo 1.26\n"))
	for name, text := range packages {
		testenv.Check(t, os.MkdirAll(filepath.Join(dir, name), 0o700))
		testenv.Check(t, os.WriteFile(filepath.Join(dir, name, "source.go"), []byte(text), 0o600))
	}
	return dir
}

func TestTypesMayMoveBehindAliases(t *testing.T) {
	t.Parallel()
	if found := breaks(t, writeModule(t, sample), writeModule(t, sampleMoved)); found != nil {
		t.Errorf("the move is taken for %q", found)
	}
}

func TestABreakIsFoundEvenBehindAnAlias(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ in, old, new, want string }{
		"a name is gone":             {"bus", "type Route = core.Route", "", "Route: removed"},
		"a package is gone":          {"schema", "package schema", "package main", "Routes: removed"},
		"a field is gone":            {"internal/core", "Via ASN", "Neighbor ASN", "Via: removed"},
		"a generic method differs":   {"internal/core", "Set(K, V)", "Set(K, V, bool)", "Set: changed"},
		"an iterator yields another": {"internal/core", "Seq[ASN]", "Seq[int]", "Path: changed"},
		"a constant differs":         {"internal/core", "23456", "0", "Reserved: value changed"},
		"a key differs":              {"internal/core", "via", "neighbor", "Via in json: changed"},
		"a table has other rows":     {"schema", "core.Route]", "string]", "Routes: changed"},
		"a copy stands for an alias": {"bus", "type ASN = core.ASN", "type ASN core.ASN", "Routes: changed"},
		"a type cannot be a key":     {"internal/core", "struct{ Name string }", "struct{ Name string; more []int }", "comparable"},
	} {
		t.Run(name, func(t *testing.T) {
			broken := maps.Clone(sampleMoved)
			broken[c.in] = strings.Replace(broken[c.in], c.old, c.new, 1)
			if found := strings.Join(breaks(t, writeModule(t, sample), writeModule(t, broken)), "\n"); !strings.Contains(found, c.want) {
				t.Errorf("found %q, want %q", found, c.want)
			}
		})
	}
}
