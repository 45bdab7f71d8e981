package finder

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"hlpr/configs"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/lockfile"
	"hlpr/internal/privatefile"
)

const storeVersion = 1

// stored is the running configuration, as it is kept in the router's directory. It counts for as long
// as any process of the router lives. So a process that restarts never picks up a file that is being
// edited, and a router that starts afresh always does.
type stored struct {
	Version    int              `json:"version"`
	Running    schema.Document  `json:"running"`
	Rollback   *schema.Document `json:"rollback,omitempty"`
	RollbackAt time.Time        `json:"rollback_at,omitzero"`
}

func storeFile(dir proc.Dir) string { return filepath.Join(string(dir), "config.json") }

// Attend keeps the running configuration in force, for as long as the returned file is open.
// Call it once the process has had that configuration from the finder.
func Attend(dir proc.Dir) (*os.File, error) { return lockfile.Share(dir.AliveFile()) }

// Initial returns the configuration for a process that is starting: the running one if the router in
// dir is alive, and otherwise the file's.
func Initial(dir proc.Dir, path string) (*configs.Config, error) {
	s, err := load(dir, path)
	if err != nil {
		return nil, err
	}
	return s.Running.Parse()
}

func load(dir proc.Dir, path string) (s stored, err error) {
	data, err := os.ReadFile(storeFile(dir))
	if err == nil {
		if err = json.Unmarshal(data, &s); err == nil && s.Version != storeVersion {
			err = fmt.Errorf("%s is of version %d, and this hlpr reads version %d", storeFile(dir), s.Version, storeVersion)
		}
	}
	if !errors.Is(err, os.ErrNotExist) && lockfile.Shared(dir.AliveFile()) {
		return s, err
	}
	source, readErr := configs.Read(path)
	file := schema.NewDocument(source)
	if err == nil && s.Rollback != nil && s.Running == file {
		return s, readErr // a crash does not confirm a configuration
	}
	return stored{Version: storeVersion, Running: file}, readErr
}

func (s stored) save(dir proc.Dir) error {
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return privatefile.Write(storeFile(dir), data)
}
