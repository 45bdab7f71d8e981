package proc

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/system/privatefile"
)

// A Dir is the directory through which a router's processes, and its operator, find its bus.
type Dir string

// DirVersion is the version of the files in a Dir.
const DirVersion = 1

// A Bus is the content of a Dir's bus file.
type Bus struct {
	Version     int    `json:"version"`
	Address     string `json:"address,omitempty"` // host:port of the finder's own server
	configs.Bus        // or else an external one
}

// BusFile returns the path of the file that holds the Bus.
func (d Dir) BusFile() string { return filepath.Join(string(d), "bus.json") }

// Socket returns the path of a Unix socket that leads to the bus, from any network namespace.
func (d Dir) Socket() string { return filepath.Join(string(d), "bus.sock") }

// AliveFile returns the path of the file on which each process of a running router holds a shared lock.
func (d Dir) AliveFile() string { return filepath.Join(string(d), "alive.lock") }

// SupervisorFile returns the path of the file on which hlpr run holds a lock.
func (d Dir) SupervisorFile() string { return filepath.Join(string(d), "run.lock") }

// PasswordFile returns the path of the file that holds a user's password for the bus. The viewer's lies
// apart, so that it can be shared.
func (d Dir) PasswordFile(user string) string {
	if user == bus.Viewer {
		return filepath.Join(string(d), "viewer.password")
	}
	return filepath.Join(string(d), "credentials", user)
}

// Password reads a user's password.
func (d Dir) Password(user string) (string, error) {
	b, err := os.ReadFile(d.PasswordFile(user))
	return strings.TrimSpace(string(b)), err
}

// Bus reads the bus file.
func (d Dir) Bus() (Bus, error) {
	var server Bus
	b, err := os.ReadFile(d.BusFile())
	if err != nil {
		return server, err
	}
	if err := json.Unmarshal(b, &server); err != nil {
		return server, fmt.Errorf("%s: %w", d.BusFile(), err)
	}
	if server.Version > DirVersion {
		return server, fmt.Errorf("%s is of version %d, and this hlpr reads up to version %d", d.BusFile(), server.Version, DirVersion)
	}
	return server, nil
}

// SetBus writes the bus file.
func (d Dir) SetBus(server Bus) error {
	server.Version = DirVersion
	data, err := json.Marshal(server)
	if err != nil {
		return err
	}
	return privatefile.Write(d.BusFile(), append(data, '\n'))
}
