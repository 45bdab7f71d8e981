// End-to-end tests of HLP: sessions, policy, several routers in one AS, and whole networks against the reference.
package hlp_test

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
