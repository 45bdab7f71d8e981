// Package supervisor runs a whole router: it starts each process, and starts it again when it dies.
package supervisor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"hlpr/internal/lockfile"
	"hlpr/internal/selfexec"
	"hlpr/ipc"
)

const (
	// A process is restarted at once. If it dies again within stableAfter, the waits begin, and double.
	stableAfter = 2 * time.Second
	firstWait   = 50 * time.Millisecond
	longestWait = 5 * time.Second

	stopTimeout = 10 * time.Second
	pollWait    = 50 * time.Millisecond
)

// A Router is the processes to run, and what to run them with.
type Router struct {
	Processes []string // the finder first
	Config    string
	Dir       ipc.Dir
	Log       zerolog.Logger

	ready atomic.Bool
}

// Run supervises the router until ctx ends, and then shuts it down: the neighbors are told, and our
// routes leave the kernel. If a process reports an error before the router has come up, Run gives up.
func (r *Router) Run(ctx context.Context) error {
	lock, err := lockfile.Claim(filepath.Join(string(r.Dir), "run.lock"))
	if errors.Is(err, lockfile.ErrHeld) {
		return fmt.Errorf("a router is running in %s already", r.Dir)
	} else if err != nil {
		return err
	}
	defer lock.Close()

	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	stopFinder, stopOthers := r.start(r.Processes[:1], fail), r.start(r.Processes[1:], fail)
	r.awaitReady(running)
	<-running.Done()

	if ctx.Err() != nil {
		r.shutDown()
	}
	stopOthers()
	stopFinder()
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(running)
}

// start keeps processes running until stop is called.
func (r *Router) start(names []string, fail func(error)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var all sync.WaitGroup
	for _, name := range names {
		all.Go(func() {
			if err := r.keep(ctx, name); err != nil {
				fail(err)
			}
		})
	}
	return func() {
		cancel()
		all.Wait()
	}
}

func (r *Router) keep(ctx context.Context, name string) error {
	var wait time.Duration
	for {
		started := time.Now()
		err := r.runOnce(ctx, name)
		if ctx.Err() != nil {
			return nil
		}
		if exit, ran := errors.AsType[*exec.ExitError](err); err != nil && !r.ready.Load() && (!ran || exit.Exited()) {
			return fmt.Errorf("%s could not start (%w)", name, err)
		}
		if time.Since(started) > stableAfter {
			wait = 0
		}
		r.Log.Warn().Str("name", name).AnErr("cause", err).Msg("a process has ended; starting it again")
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
		}
		wait = min(max(2*wait, firstWait), longestWait)
	}
}

func (r *Router) runOnce(ctx context.Context, name string) error {
	cmd := selfexec.Command("proc", name, "--config", r.Config, "--dir", string(r.Dir))
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	return selfexec.Run(ctx, cmd, stopTimeout)
}

func (r *Router) awaitReady(ctx context.Context) {
	for !r.allReady(ctx) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollWait):
		}
	}
	r.ready.Store(true)
	r.Log.Info().Msg("the router is up")
}

func (r *Router) allReady(ctx context.Context) bool {
	node, err := ipc.Dial(r.Dir)
	if err != nil {
		return false
	}
	defer node.Close()
	instances, err := ipc.Call(ctx, node, ipc.List, ipc.None{})
	if err != nil || len(instances) < len(r.Processes) {
		return false
	}
	for _, i := range instances {
		if health, err := ipc.CallInstance(ctx, node, i, ipc.Ping, ipc.None{}); err != nil || len(health.Waiting) > 0 {
			return false
		}
	}
	return true
}

// shutDown does what no process does on a signal, since for one process a signal may mean a restart.
func (r *Router) shutDown() {
	r.Log.Info().Msg("shutting down")
	node, err := ipc.Dial(r.Dir)
	if err == nil {
		defer node.Close()
		_, closeErr := ipc.Call(context.Background(), node, ipc.CloseSessions, ipc.None{})
		_, removeErr := ipc.Call(context.Background(), node, ipc.RemoveRoutes, ipc.None{})
		err = errors.Join(closeErr, removeErr)
	}
	if err != nil && r.ready.Load() {
		r.Log.Warn().Err(err).Msg("the shutdown was not clean; routes may remain in the kernel")
	}
}
