package operations_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"hlpr/internal/e2e/rig"
)

func TestAProcessOfAnyNameIsSupervisedWhileItIsConfigured(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 0, rig.OurRouter)
	pidFile := filepath.Join(t.TempDir(), "pid")
	script := `test -s "$HLPR_DIR/credentials/my-feed" && echo $$ >"$0" && exec sleep 600`
	r.Reload(rig.OurRouter + fmt.Sprintf("[process.my-feed]\ncommand = ['sh', '-c', %q, %q]\n", script, pidFile))
	awaitOther := func(old int) (pid int) {
		eventually(t, func() error {
			text, _ := os.ReadFile(pidFile)
			pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
			if pid == 0 || pid == old {
				return fmt.Errorf("my-feed has no process other than %d", old)
			}
			return nil
		})
		return pid
	}
	first := awaitOther(0)
	check(t, syscall.Kill(first, syscall.SIGKILL))
	second := awaitOther(first)
	check(t, rig.Contains(r.Hlpr("status").Succeeds(t), "my-feed is not running")) // it has not joined the bus

	r.Reload(rig.OurRouter)
	eventually(t, func() error {
		if syscall.Kill(second, 0) == nil {
			return fmt.Errorf("process %d has outlasted its table", second)
		}
		return nil
	})
	if status := r.Stop(syscall.SIGTERM); status != 0 {
		t.Errorf("a clean shutdown exits with %d", status)
	}
}

func TestAnUncleanShutdownFailsAndSaysWhy(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 0, rig.OurRouter+"[process.fea]\nmanual = true\n")
	if r.Stop(syscall.SIGTERM) == 0 {
		t.Error("it exits with 0")
	}
	check(t, rig.Contains(r.Logged(), "the shutdown was not clean: routes may remain in the kernel: no running process offers fea/1.0"))
}
