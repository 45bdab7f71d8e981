// The end-to-end test of a router's main job: real input, in a network of other makes.
package mixed_test

import (
	"testing"

	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
)

func TestMain(m *testing.M) { rig.Main(m) }

var (
	check      = testenv.Check
	eventually = testenv.Eventually
)
