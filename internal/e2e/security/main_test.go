// End-to-end tests of the guards: attacks, keys, the RPKI, limits, and access to the bus.
package security_test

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
