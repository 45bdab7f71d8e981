// Package store resolves a configuration file into a revision, and keeps the running one in the router's directory.
// What is kept counts for as long as any process of the router lives. So a process that restarts never picks up a
// file that is being edited, and a router that starts afresh always does.
//
// The package imports configs and the schema, and does not use the bus.
package store

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"hlpr/configs"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/system/lockfile"
	"hlpr/internal/system/privatefile"
)

const version = 1

// A State is the running configuration, and the one that returns unless it is confirmed.
type State struct {
	Running    *Revision
	Rollback   *Revision // nil if no confirmation is due
	RollbackAt time.Time
}

// Startup is what a process must know before it has joined the bus.
type Startup struct {
	Log configs.Log `json:"log"`
	Bus configs.Bus `json:"bus"`
}

// stored is the content of config.json. A process of finder/1.0 parses running as it starts, so that and rollback
// are downgraded. Each has its source beside it if the two differ.
type stored struct {
	Version        int              `json:"version"`
	Running        schema.Document  `json:"running"`
	Source         *schema.Document `json:"source,omitempty"`
	Rollback       *schema.Document `json:"rollback,omitempty"`
	RollbackSource *schema.Document `json:"rollback_source,omitempty"`
	RollbackAt     time.Time        `json:"rollback_at,omitzero"`
	Startup        *Startup         `json:"startup,omitempty"`
}

func (s stored) source() schema.Document { return *cmp.Or(s.Source, &s.Running) }

func file(dir proc.Dir) string { return filepath.Join(string(dir), "config.json") }

// Open returns the state for a finder that is starting: the stored one if the router is alive, or else the file's.
func Open(dir proc.Dir, path string) (State, error) {
	s, err := load(dir, path)
	if err != nil {
		return State{}, err
	}
	state := State{RollbackAt: s.RollbackAt}
	state.Running, err = resolveDocument(s.source())
	if err == nil && s.Rollback != nil {
		state.Rollback, err = resolveDocument(*cmp.Or(s.RollbackSource, s.Rollback))
	}
	return state, err
}

func resolveDocument(d schema.Document) (*Revision, error) {
	source, err := schema.Unpack(d)
	if err != nil {
		return nil, err
	}
	return resolve(source)
}

// Initial returns the configuration that Open would.
func Initial(dir proc.Dir, path string) (*configs.Config, error) {
	s, err := load(dir, path)
	if err != nil {
		return nil, err
	}
	return s.source().Parse()
}

// ForStartup returns a part of what Initial would. In a router that is alive, it parses no TOML.
func ForStartup(dir proc.Dir, path string) (Startup, error) {
	s, err := load(dir, path)
	if err != nil {
		return Startup{}, err
	}
	if s.Startup != nil {
		return *s.Startup, nil
	}
	c, err := s.source().Parse()
	if err != nil {
		return Startup{}, err
	}
	return Startup{c.Log, c.Bus}, nil
}

func load(dir proc.Dir, path string) (s stored, err error) {
	data, err := os.ReadFile(file(dir))
	if err == nil {
		err = json.Unmarshal(data, &s)
	}
	if err == nil && s.Version != version {
		err = fmt.Errorf("%s is of version %d, and this hlpr reads version %d", file(dir), s.Version, version)
	}
	if !errors.Is(err, os.ErrNotExist) && lockfile.Shared(dir.AliveFile()) {
		return s, err
	}
	source, readErr := configs.Read(path)
	fresh := schema.NewDocument(source)
	if err == nil && s.Rollback != nil && s.source() == fresh {
		return s, readErr // a crash does not confirm a configuration
	}
	return stored{Version: version, Running: fresh}, readErr
}

// Save writes the state to the router's directory.
func (state State) Save(dir proc.Dir) error {
	running := state.Running
	s := stored{
		Version: version, Running: running.Downgraded, Source: running.sourceIfOther(), RollbackAt: state.RollbackAt,
		Startup: &Startup{running.Config.Log, running.Config.Bus},
	}
	if state.Rollback != nil {
		s.Rollback, s.RollbackSource = &state.Rollback.Downgraded, state.Rollback.sourceIfOther()
	}
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return privatefile.Write(file(dir), data)
}

func (r *Revision) sourceIfOther() *schema.Document {
	if r.source == r.Downgraded {
		return nil
	}
	return &r.source
}
