// Package finder is the process through which the others find each other. It runs the NATS server,
// keeps the list of who is registered with which interfaces, and announces births and deaths.
//
// It holds nothing that must survive it. When it restarts, the others reconnect and register again,
// and meanwhile they carry on with the tables that they have. The package imports ipc.
package finder

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/rs/zerolog"

	"hlpr/internal/lockfile"
	"hlpr/ipc"
)

// Run serves the bus of the router in dir until ctx ends.
// It makes a password for each of the named processes, for itself and for the operator.
func Run(ctx context.Context, dir ipc.Dir, processes []string, log zerolog.Logger) error {
	lock, err := lockfile.Claim(filepath.Join(string(dir), "finder.lock"))
	if errors.Is(err, lockfile.ErrHeld) {
		return fmt.Errorf("a finder is running in %s already", dir)
	} else if err != nil {
		return err
	}
	defer lock.Close()

	bus, err := startServer(dir, append([]string{ipc.Finder.Name, ipc.Operator}, processes...), log)
	if err != nil {
		return err
	}
	defer bus.stop()

	node, err := ipc.Join(ctx, dir, ipc.Finder.Name, log, ipc.Finder)
	if err != nil {
		return err
	}
	defer node.Close()
	return serveRegistry(ctx, node, log)
}
