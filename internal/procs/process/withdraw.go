package process

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

const (
	// WithdrawPatience is how long a withdrawal waits for a process that is not there.
	WithdrawPatience = 10 * time.Second
	// busyFactor stretches that for a fea that is there and shows no progress, to beyond its watchdog's timeout.
	busyFactor = 3

	removalPoll = 20 * time.Millisecond
	// longestRemoval only stands in for no deadline, which a call must have.
	longestRemoval = 24 * time.Hour
)

// Withdraw is the deliberate shutdown of a router: its neighbors are told, and its routes leave the
// kernel. No process does that on a signal, since for one process a signal may mean a restart.
// It waits for as long as routes keep leaving.
func Withdraw(ctx context.Context, dir proc.Dir, patience time.Duration) error {
	telling, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var untold error
	told := make(chan struct{})
	go func() {
		defer close(told)
		if err := insist(telling, dir, schema.CloseSessions); err != nil {
			untold = fmt.Errorf("the neighbors were not told: %w", err)
		}
	}()
	select { // the neighbors should turn away first, but the routes must go even if they cannot be told
	case <-told:
	case <-time.After(patience / busyFactor):
	}
	r := removal{dir: dir, patience: patience, progress: time.Now(), seen: time.Now()}
	err := r.run(ctx)
	<-told
	return errors.Join(untold, err)
}

// A removal has fea take our routes out of the kernel, and follows the number that are left.
type removal struct {
	dir      proc.Dir
	patience time.Duration
	progress time.Time // when a route last left
	seen     time.Time // when fea was last on the bus
	left     int
}

// run gives the order to each fea in turn, since a successor knows nothing of it.
func (r *removal) run(ctx context.Context) error {
	for ; ; time.Sleep(removalPoll) {
		err := r.attempt(ctx)
		switch {
		case err == nil:
			return nil
		case ctx.Err() == nil && time.Since(r.seen) < r.patience && !r.stalled():
		case r.left > 0:
			return fmt.Errorf("up to %d routes remain in the kernel: %w", r.left, err)
		default:
			return fmt.Errorf("routes may remain in the kernel: %w", err)
		}
	}
}

func (r *removal) attempt(ctx context.Context) error {
	node, err := proc.Dial(r.dir)
	if err != nil {
		return err
	}
	defer node.Close()
	fea, err := bus.Call(ctx, node, bus.Resolve, schema.FEA)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, longestRemoval)
	defer cancel()
	answer := make(chan error, 1)
	go func() {
		_, err := bus.CallInstance(ctx, node, fea, schema.RemoveRoutes, bus.None{})
		answer <- err
	}()
	for answered := false; ctx.Err() == nil; {
		select {
		case err := <-answer:
			if err != nil {
				return err
			}
			answered = true
		case <-time.After(removalPoll):
		}
		err := r.count(ctx, node, fea)
		switch {
		case errors.Is(err, bus.ErrGone), err == nil && answered && r.left == 0:
			return err
		case r.stalled():
			return fmt.Errorf("fea has removed none for %v", busyFactor*r.patience)
		}
	}
	return ctx.Err()
}

func (r *removal) stalled() bool { return time.Since(r.progress) > busyFactor*r.patience }

func (r *removal) count(ctx context.Context, node *proc.Node, fea bus.Instance) error {
	ctx, cancel := context.WithTimeout(ctx, min(r.patience, bus.CallTimeout))
	defer cancel()
	health, err := bus.CallInstance(ctx, node, fea, bus.Ping, bus.None{})
	if !errors.Is(err, bus.ErrGone) {
		r.seen = time.Now()
	}
	if err != nil {
		return err
	}
	left := 0
	for table, rows := range health.Rows {
		if strings.HasPrefix(table, schema.KernelRoutes.String()) { // each of the kernel's tables has one
			left += rows
		}
	}
	if left < r.left {
		r.progress = time.Now()
	}
	r.left = left
	return nil
}
