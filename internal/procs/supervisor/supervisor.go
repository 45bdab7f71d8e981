// Package supervisor runs a whole router: it starts each process, and starts it again when it dies or hangs.
package supervisor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hlpr/configs"
	"hlpr/finder"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/process"
	"hlpr/internal/procs/roster"
	"hlpr/internal/system/lockfile"
)

const (
	pollWait = 50 * time.Millisecond
	// briefPatience is that of a shutdown before the router has come up, when some processes may never answer.
	briefPatience = time.Second
)

type router struct {
	configFile string
	dir        proc.Dir
	log        *process.Log
	fail       func(error)

	ready    atomic.Bool
	watchdog atomic.Int64
	children map[string]*child
	manual   bool // some built-in process is left to be started by hand
}

// Run supervises a router until ctx ends, and then shuts it down: the neighbors are told, and our
// routes leave the kernel. If a process reports an error before the router has come up, Run gives up.
// It also returns an error if the shutdown is not clean.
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
	r.startFinder(running, config)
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
	return r.shutDown()
}

// startFinder gives the finder a head start, until it has stored the running configuration. The other processes
// then start from that, and not from a file that they would each have to parse, and may be too old for.
func (r *router) startFinder(ctx context.Context, c *configs.Config) {
	const headStart, pause = 10 * time.Second, 2 * time.Millisecond
	m := roster.Of(c)[0]
	if m.Manual {
		return
	}
	r.watchdog.Store(int64(c.Supervisor.Watchdog))
	r.children[m.Name] = r.start(m)
	ctx, cancel := context.WithTimeout(ctx, headStart)
	defer cancel()
	for ctx.Err() == nil && !lockfile.Shared(r.dir.AliveFile()) {
		time.Sleep(pause)
	}
}

// configure starts, stops and swaps the processes whose settings differ from those in force.
func (r *router) configure(c *configs.Config) {
	r.log.Configure(c.Log)
	r.watchdog.Store(int64(c.Supervisor.Watchdog))
	members := roster.Of(c)
	r.manual = slices.ContainsFunc(members, func(m roster.Member) bool { return m.BuiltIn() && m.Manual })
	members = slices.DeleteFunc(members, func(m roster.Member) bool { return m.Manual })
	for name, old := range r.children {
		if !slices.ContainsFunc(members, func(m roster.Member) bool { return m.Name == name }) {
			old.stop()
			delete(r.children, name)
		}
	}
	for _, m := range members {
		old := r.children[m.Name]
		if old != nil && slices.Equal(old.Command, m.Command) {
			continue
		}
		if old != nil {
			old.stop()
		}
		r.children[m.Name] = r.start(m)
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

// awaitReady waits for the built-in processes that we start. If one is manual, the others need only be running.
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
	for _, c := range r.children {
		if !c.BuiltIn() {
			continue
		}
		instance, err := bus.Call(ctx, node, bus.Resolve, c.Offers)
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

func (r *router) shutDown() error {
	r.log.Info().Msg("shutting down")
	patience := process.WithdrawPatience
	if !r.ready.Load() {
		patience = briefPatience
	}
	if err := process.Withdraw(context.Background(), r.dir, patience); err != nil {
		return fmt.Errorf("the shutdown was not clean: %w", err)
	}
	return nil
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
