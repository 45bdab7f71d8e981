package lab

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/system/lockfile"
	"hlpr/lab/topology"
)

// The files of a lab's directory. Each AS has a directory beside them, whose name cannot have a dot.
const (
	manifestFile = "lab.json"
	lockFile     = "lab.lock"
	socketFile   = "lab.sock"
	logFile      = "lab.log"
	binDir       = "lab.bin"

	routerConfigFile = "hlpr.toml"
	routerLogFile    = "hlpr.log"
)

const manifestVersion = 1

// A manifest says what a lab's directory holds, and so what may be removed from it.
type manifest struct {
	Version int             `json:"version"`
	MadeDir bool            `json:"made_dir"`
	Graph   *topology.Graph `json:"topology"`

	dir string
}

// DefaultDir returns the directory of the user's lab, if none is named.
func DefaultDir() string { return filepath.Join(os.TempDir(), fmt.Sprintf("hlpr-lab-%d", os.Getuid())) }

func (m *manifest) path(name string) string { return filepath.Join(m.dir, name) }

// RouterDir returns the directory of an AS's router. It also holds hlpr.toml and hlpr.log.
func (m *manifest) RouterDir(as topology.Node) proc.Dir {
	return proc.Dir(m.path(m.Graph.ASes[as].Name))
}

func (m *manifest) routerFile(as topology.Node, name string) string {
	return filepath.Join(string(m.RouterDir(as)), name)
}

var errNoLab = errors.New("no lab is running")

func readManifest(dir string) (*manifest, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	m := &manifest{dir: dir}
	// The default directory has a name that anybody can guess, in a place where anybody can write.
	if info, err := os.Lstat(dir); err == nil {
		if owner := int(info.Sys().(*syscall.Stat_t).Uid); owner != os.Geteuid() {
			return nil, fmt.Errorf("%s belongs to user %d; name a directory of your own with --dir", dir, owner)
		}
	}
	data, err := os.ReadFile(m.path(manifestFile))
	if errors.Is(err, fs.ErrNotExist) {
		return m, fmt.Errorf("%w in %s", errNoLab, dir)
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, m); err != nil || m.Version != manifestVersion || m.Graph == nil {
		return nil, fmt.Errorf("%s is not a lab manifest of version %d", m.path(manifestFile), manifestVersion)
	}
	return m, nil
}

// newManifest prepares a directory, clearing out a lab that has died. It returns the lab's lock, held.
func newManifest(dir string, g *topology.Graph) (*manifest, *os.File, error) {
	m, err := readManifest(dir)
	if err == nil {
		err = m.removeIfDead()
	}
	if err != nil && !errors.Is(err, errNoLab) {
		return nil, nil, err
	}
	others, err := os.ReadDir(m.dir)
	if len(others) > 0 {
		return nil, nil, fmt.Errorf("%s holds other files; a lab needs an empty directory", m.dir)
	}
	m.Version, m.Graph, m.MadeDir = manifestVersion, g, err != nil
	lock, err := lockfile.Claim(m.path(lockFile))
	if err != nil {
		return nil, nil, err
	}
	data, err := json.Marshal(m)
	if err == nil {
		err = os.WriteFile(m.path(manifestFile), data, 0o600)
	}
	if err != nil {
		return nil, nil, errors.Join(err, m.remove(), lock.Close())
	}
	return m, lock, nil
}

func (m *manifest) removeIfDead() error {
	lock, err := lockfile.Claim(m.path(lockFile))
	if errors.Is(err, lockfile.ErrHeld) {
		return fmt.Errorf("a lab is running in %s; end it with hlpr lab down, or name another --dir", m.dir)
	} else if err != nil {
		return err
	}
	defer lock.Close()
	return m.remove()
}

// remove deletes what the lab has put in its directory, and nothing else.
func (m *manifest) remove() (err error) {
	for as := range m.Graph.ASes {
		err = errors.Join(err, os.RemoveAll(string(m.RouterDir(topology.Node(as)))))
	}
	for _, name := range []string{binDir, socketFile, logFile, manifestFile, lockFile} {
		err = errors.Join(err, os.RemoveAll(m.path(name)))
	}
	if m.MadeDir {
		_ = os.Remove(m.dir) // it stays if the user has put something there
	}
	return err
}
