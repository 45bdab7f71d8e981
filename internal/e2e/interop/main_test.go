// End-to-end tests of other makes: BIRD, FRR, GoBGP, and MRT files.
package interop_test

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
