// End-to-end tests of forwarding: what the kernel holds, how it fails over, and the probe that moves traffic.
package kernel_test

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
