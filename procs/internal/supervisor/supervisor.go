// Package supervisor runs a whole router: it starts each process, and starts it again when it dies or hangs.
package supervisor

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hlpr/configs"
	"hlpr/finder"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/lockfile"
	"hlpr/procs/internal/process"
	"hlpr/procs/internal/roster"
)

const (
	pollWait        = 50 * time.Millisecond
	withdrawTimeout = 10 * time.Second
)

type router struct {
	configFile string
	dir        proc.Dir
	log        *process.Log
	fail       func(error)

	ready    atomic.Bool
	watchdog atomic.Int64
	children map[string]*child
	manual   bool // some process is left to be started by hand
}

// Run supervises a router until ctx ends, and then shuts it down: the neighbors are told, and our
// routes leave the kernel. If a process reports an error before the router has come up, Run gives up.
func Run(ctx context.Context, configFile string, dir proc.Dir) error {
	config, err := configs.Load(configFile)
	if err != nil {
		return err
	}
	lock, err := lockfile.Claim(dir.SupervisorFile())
	if errors.Is(err, lockfile.ErrHeld) {
		return fmt.Errorf("a router is running in %s already", dir)
	} else if err != nil {
		return err
	}
	defer lock.Close()

	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	r := &router{configFile: configFile, dir: dir, log: process.NewLog("supervisor", config.Log), fail: fail, children: map[string]*child{}}
	go process.ReloadOnHangup(running, dir, bus.Operator, r.log.Logger)
	r.configure(config)
	defer r.stopAll()
	if r.awaitReady(running) {
		alive, err := finder.Attend(dir)
		if err != nil {
			return err
		}
		defer alive.Close()
		r.follow(running)
	}
	if ctx.Err() == nil {
		return context.Cause(running)
	}
	r.shutDown()
	return nil
}

// configure starts, stops and swaps the processes whose settings differ from those in force.
func (r *router) configure(c *configs.Config) {
	r.log.Configure(c.Log)
	r.watchdog.Store(int64(c.Supervisor.Watchdog))
	for _, offered := range roster.All {
		name := offered.Name
		spec, old := c.Processes[name], r.children[name]
		r.manual = r.manual || spec.Manual
		wanted := !spec.Manual && slices.Contains(roster.Wanted(c), offered)
		if old != nil && (!wanted || !reflect.DeepEqual(old.Process, spec)) {
			old.stop()
			delete(r.children, name)
		}
		if wanted && r.children[name] == nil {
			r.children[name] = r.start(name, spec)
		}
	}
}

// follow applies reloads until ctx ends.
func (r *router) follow(ctx context.Context) {
	for ctx.Err() == nil {
		if node, err := proc.Dial(r.dir); err == nil {
			proc.OnReload(node, nil, r.configure)
			if err := node.Run(ctx, func(time.Time) {}); err != nil {
				r.log.Warn().Err(err).Msg("cannot follow the configuration")
			}
			node.Close()
		}
		time.Sleep(pollWait)
	}
}

// awaitReady waits for all the processes that we start. If one is manual, the others need only be running.
func (r *router) awaitReady(ctx context.Context) bool {
	for !r.allReady(ctx) {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(pollWait):
		}
	}
	r.ready.Store(true)
	r.log.Info().Msg("the router is up")
	return true
}

func (r *router) allReady(ctx context.Context) bool {
	node, err := proc.Dial(r.dir)
	if err != nil {
		return false
	}
	defer node.Close()
	for _, offered := range roster.All {
		if r.children[offered.Name] == nil {
			continue
		}
		instance, err := bus.Call(ctx, node, bus.Resolve, offered)
		if err != nil {
			return false
		}
		health, err := bus.CallInstance(ctx, node, instance, bus.Ping, bus.None{})
		if err != nil || !r.manual && len(health.Waiting) > 0 {
			return false
		}
	}
	return true
}

func (r *router) shutDown() {
	r.log.Info().Msg("shutting down")
	timeout := withdrawTimeout
	if !r.ready.Load() {
		timeout = time.Second
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if err := process.Withdraw(ctx, r.dir); err != nil {
		r.log.Warn().Err(err).Msg("the shutdown was not clean; routes may remain in the kernel")
	}
}

// stopAll stops the finder last, so that the others can take their leave.
func (r *router) stopAll() {
	var others sync.WaitGroup
	for name, c := range r.children {
		if name == bus.Finder.Name {
			defer c.stop()
		} else {
			others.Go(c.stop)
		}
	}
	others.Wait()
}
