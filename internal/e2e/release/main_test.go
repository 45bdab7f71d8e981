package release

import (
	"os"
	"path/filepath"
	"testing"

	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
)

func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) != "hlpr" && os.Getenv(rig.IsolatedVariable) == "" {
		for _, r := range All {
			_ = r.Fetch() // a test that lacks something says so itself
		}
	}
	rig.Main(m)
}

var (
	check      = testenv.Check
	eventually = testenv.Eventually
	testFile   = testenv.File
)

func (r Release) hlpr(t testing.TB) rig.Program { return rig.Program(r.Build(t, "procs/hlpr")) }

func readFile(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}
