// Package seeded runs property tests from a fixed seed, so that a test fails always or never.
// To look further, pass -rapid.seed=0 (a random seed) or -rapid.checks=N to go test.
package seeded

import (
	"flag"
	"strconv"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

var given = sync.OnceValue(func() map[string]bool {
	flags := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { flags[f.Name] = true })
	return flags
})

// Check tests a property on the given number of cases. It must not run in a parallel test.
func Check(t *testing.T, cases int, property func(*rapid.T)) {
	t.Helper()
	defaults := map[string]string{"rapid.seed": "2005", "rapid.checks": strconv.Itoa(cases), "rapid.nofailfile": "true"}
	for name, value := range defaults {
		if given()[name] {
			continue
		}
		if err := flag.Set(name, value); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, property)
}
