// End-to-end tests of running a router: commands, reloads, restarts, swapped processes, and the web.
package operations_test

import (
	"testing"

	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
)

func TestMain(m *testing.M) { rig.Main(m) }

var (
	check      = testenv.Check
	eventually = testenv.Eventually
	testFile   = testenv.File
)
