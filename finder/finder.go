// Package finder is the process through which the others find each other. It runs the NATS server,
// keeps the list of who is registered with which interfaces, announces births and deaths, and holds the
// running configuration.
//
// When it restarts, the others reconnect and register again, and meanwhile they carry on with the tables
// that they have. The package imports ipc and configs.
package finder

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/lockfile"
)

// Options describes a finder.
type Options struct {
	Dir        proc.Dir
	ConfigFile string
	Processes  []string // each gets a password for the bus, as do the finder, the operator and the viewer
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
	k := &keeper{dir: o.Dir, path: o.ConfigFile, log: o.Log}
	config, err := k.open()
	if err != nil {
		return err
	}
	alive, err := Attend(o.Dir)
	if err != nil {
		return err
	}
	defer alive.Close()

	if config.Bus.URL == "" {
		server, err := startServer(o.Dir, append([]string{bus.Finder.Name, bus.Operator, bus.Viewer}, o.Processes...), o.Log)
		if err != nil {
			return err
		}
		defer server.stop()
	} else if err := o.Dir.SetBus(proc.Bus{Bus: config.Bus}); err != nil {
		return err
	}
	if k.node, err = proc.Join(ctx, o.Dir, bus.Finder.Name, o.Log, bus.Finder); err != nil {
		return err
	}
	defer k.node.Close()
	if o.Joined != nil {
		o.Joined(k.node)
	}
	return serve(ctx, k)
}

func (k *keeper) open() (config *configs.Config, err error) {
	if k.stored, err = load(k.dir, k.path); err != nil {
		return nil, err
	}
	if config, err = k.Running.Parse(); err != nil {
		return nil, err
	}
	return config, k.save(k.dir)
}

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
	every(checkInterval, newRegistry(ctx, k.node, k.log).buryTheDead)
	every(time.Second, func() { k.rollBackIfDue(ctx) })
	return k.node.Run(ctx, func(time.Time) {})
}
