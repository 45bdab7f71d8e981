package finder

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"hlpr/internal/testenv"
	"hlpr/ipc"
)

func TestOnlyASetGroupIDDirectorySharesTheViewersFiles(t *testing.T) {
	dir := t.TempDir()
	for _, c := range []struct {
		mode   fs.FileMode
		shared []string
	}{{0o755, nil}, {0o710 | fs.ModeSetgid, []string{"bus.json", "bus.sock", "viewer.password"}}, {0o710, nil}} {
		testenv.Check(t, os.Chmod(dir, c.mode))
		b, err := startServer(ipc.Dir(dir), []string{ipc.Operator, ipc.Viewer}, zerolog.Nop())
		testenv.Check(t, err)
		var shared []string
		testenv.Check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
			if err == nil && path != dir && info.Mode()&0o077 != 0 {
				shared = append(shared, info.Name())
			}
			return err
		}))
		b.stop()
		if !slices.Equal(shared, c.shared) {
			t.Errorf("a directory of mode %v shares %v, want %v", c.mode, shared, c.shared)
		}
	}
}

func TestADirectoryThatAnyoneCanWriteIsRefused(t *testing.T) {
	dir := t.TempDir()
	testenv.Check(t, os.Chmod(dir, 0o777))
	if err := Run(t.Context(), Options{Dir: ipc.Dir(dir)}); err == nil || !strings.Contains(err.Error(), "every user may write") {
		t.Errorf("got %v", err)
	}
}
