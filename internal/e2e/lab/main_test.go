// End-to-end tests of the lab and the simulator, from the command line.
package lab_test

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
