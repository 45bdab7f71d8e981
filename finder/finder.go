// Package finder is the process through which the others find each other. It runs the NATS server,
// keeps the list of who is registered with which interfaces, announces births and deaths, and resolves the
// configuration for all of them.
//
// When it restarts, the others reconnect and register again, and meanwhile they carry on with the tables
// that they have. The package imports ipc and configs.
package finder

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/finder/store"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/system/lockfile"
)

// Options describes a finder.
type Options struct {
	Dir        proc.Dir
	ConfigFile string
	Processes  []string // each gets a password for the bus, as do each [process.NAME], the finder, the operator and the viewer
	Log        zerolog.Logger
	Joined     func(*proc.Node) // may be nil; it is called before the node runs
}

// Run serves a router's bus until ctx ends.
func Run(ctx context.Context, o Options) error {
	lock, err := lockfile.Claim(filepath.Join(string(o.Dir), "finder.lock"))
	if errors.Is(err, lockfile.ErrHeld) {
		return fmt.Errorf("a finder is running in %s already", o.Dir)
	} else if err != nil {
		return err
	}
	defer lock.Close()

	if err := checkPrivate(o.Dir); err != nil {
		return err
	}
	k := &keeper{dir: o.Dir, path: o.ConfigFile, builtIn: o.Processes, log: o.Log}
	if err := k.open(); err != nil {
		return err
	}
	alive, err := Attend(o.Dir)
	if err != nil {
		return err
	}
	defer alive.Close()

	if external := k.Running.Config.Bus; external.URL == "" {
		k.server, err = startServer(o.Dir, k.users(k.Running), o.Log)
		if err != nil {
			return err
		}
		defer k.server.stop()
	} else if err := o.Dir.SetBus(proc.Bus{Bus: external}); err != nil {
		return err
	}
	k.node, err = proc.Join(ctx, o.Dir, bus.Finder.Name, o.Log, schema.Current(bus.Finder))
	if err != nil {
		return err
	}
	defer k.node.Close()
	if o.Joined != nil {
		o.Joined(k.node)
	}
	return serve(ctx, k)
}

// Attend keeps the running configuration in force, for as long as the returned file is open.
// Call it once the process has had that configuration from the finder.
func Attend(dir proc.Dir) (*os.File, error) { return lockfile.Share(dir.AliveFile()) }

// Initial returns the configuration for a process that is starting: the running one if the router in
// dir is alive, and otherwise the file's.
func Initial(dir proc.Dir, path string) (*configs.Config, error) { return store.Initial(dir, path) }

func serve(ctx context.Context, k *keeper) error {
	ctx, stop := context.WithCancel(ctx)
	var chores sync.WaitGroup
	defer chores.Wait()
	defer stop()
	every := func(interval time.Duration, chore func()) {
		chores.Go(func() {
			for tick := time.Tick(interval); ; {
				select {
				case <-ctx.Done():
					return
				case <-tick:
					chore()
				}
			}
		})
	}
	k.serve()
	every(checkInterval, newRegistry(ctx, k.node, func() []string { return k.users(k.Running) }, k.log).buryTheDead)
	every(time.Second, func() { k.rollBackIfDue(ctx) })
	return k.node.Run(ctx, func(time.Time) {})
}
