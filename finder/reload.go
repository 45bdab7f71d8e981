package finder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hlpr/internal/finder/store"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/system/lockfile"
)

const (
	// applyTimeout is how long a reload waits for a process to say that it has the new configuration.
	applyTimeout = 20 * time.Second
	applyPoll    = 10 * time.Millisecond
	// swapTimeout is how long a program that is swapped in gets to register.
	swapTimeout         = 10 * time.Second
	longestConfirmation = 7 * 24 * time.Hour
)

func (k *keeper) reload(ctx context.Context, request schema.ReloadRequest) (result schema.ReloadResult, err error) {
	k.changing.Lock()
	defer k.changing.Unlock()
	var next store.State
	next.Running, err = store.Read(k.path)
	if err != nil {
		return result, err
	}
	result.Changes, err = k.vet(ctx, next.Running)
	if err != nil || request.DryRun {
		return result, err
	}
	if err := k.planRollback(&next, request.ConfirmWithin, len(result.Changes) > 0); err != nil {
		return result, err
	}
	previous := k.State
	before, err := bus.Call(ctx, k.node, bus.List, bus.None{})
	if err == nil {
		err = k.commit(ctx, next, fmt.Sprintf("reloaded; changes: %d", len(result.Changes)))
	}
	if err != nil {
		return result, err
	}
	if err := k.awaitSwapped(ctx, previous.Running, before); err != nil {
		return result, errors.Join(err, k.commit(ctx, previous, "rolled back, as a process did not start"))
	}
	result.RollbackAt = next.RollbackAt
	return result, k.awaitApplied(ctx)
}

// planRollback says what a new configuration falls back to, which is always the last confirmed one.
func (k *keeper) planRollback(next *store.State, seconds float64, differs bool) error {
	switch {
	case seconds < 0 || seconds > longestConfirmation.Seconds():
		return fmt.Errorf("a confirmation must be due within %v", longestConfirmation)
	case seconds == 0 && k.Rollback != nil && k.Rollback.Revision != next.Running.Revision:
		return errors.New("the last reload awaits its confirmation: use --confirm, or --confirm-within again, or put the old file back")
	case seconds > 0 && (differs || k.Rollback != nil):
		next.Rollback = cmp.Or(k.Rollback, k.Running)
		next.RollbackAt = time.Now().Add(time.Duration(seconds * float64(time.Second)))
	}
	return nil
}

// awaitSwapped waits until hlpr run has a new instance of each process whose program has changed.
func (k *keeper) awaitSwapped(ctx context.Context, previous *store.Revision, before []bus.Instance) error {
	if lock, err := lockfile.Claim(k.dir.SupervisorFile()); err == nil {
		return lock.Close() // nobody acts on [process] tables
	}
	deadline := time.Now().Add(swapTimeout)
	for _, i := range before {
		p := k.Running.Config.Processes[i.Name]
		started := !p.Manual && (len(p.Command) > 0 || slices.Contains(k.builtIn, i.Name))
		if !started || i.Name == bus.Finder.Name || !swaps(previous, k.Running, i.Name) {
			continue
		}
		successor, err := k.awaitSuccessor(ctx, i, deadline)
		if err == nil {
			err = k.checkSuccessor(ctx, successor)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (k *keeper) awaitSuccessor(ctx context.Context, old bus.Instance, deadline time.Time) (bus.Instance, error) {
	isSuccessor := func(other bus.Instance) bool { return other.Name == old.Name && other.Incarnation != old.Incarnation }
	for ; time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(applyPoll) {
		running, _ := bus.Call(ctx, k.node, bus.List, bus.None{}) // the deadline covers a failure
		if at := slices.IndexFunc(running, isSuccessor); at >= 0 {
			return running[at], nil
		}
	}
	return old, fmt.Errorf("the new %s did not register within %v, so the old configuration stays", old.Name, swapTimeout)
}

// checkSuccessor refuses a program that has been swapped in, and would miss a part of the configuration.
func (k *keeper) checkSuccessor(ctx context.Context, i bus.Instance) error {
	missed := tooOld(i.Name, k.Running, nil)
	if missed == nil {
		return nil
	}
	if health, err := k.ping(ctx, i); err == nil && health.Revision != "" && !readsSettings(health) {
		return fmt.Errorf("the new %s: %w", i.Name, missed)
	}
	return nil
}

func (k *keeper) awaitApplied(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, applyTimeout)
	defer cancel()
	instances, err := bus.Call(ctx, k.node, bus.List, bus.None{})
	for _, i := range instances {
		for {
			attempt, cancel := context.WithTimeout(ctx, time.Second) // a process that is swapped out may take the ping with it
			health, pingErr := bus.CallInstance(attempt, k.node, i, bus.Ping, bus.None{})
			cancel()
			if errors.Is(pingErr, bus.ErrGone) || pingErr == nil && (health.Revision == "" || health.Revision == k.Running.Revision) {
				break
			} else if ctx.Err() != nil {
				return fmt.Errorf("the new configuration is in force, but %s has yet to apply it", i.Name)
			}
			time.Sleep(applyPoll)
		}
	}
	return err
}

func (k *keeper) confirm(ctx context.Context, _ bus.None) (bus.None, error) {
	k.changing.Lock()
	defer k.changing.Unlock()
	if k.Rollback == nil {
		return bus.None{}, errors.New("no reload awaits confirmation")
	}
	return bus.None{}, k.commit(ctx, store.State{Running: k.Running}, "confirmed")
}

// rollBackIfDue is called now and then, off the loop. A rollback cannot be vetoed.
func (k *keeper) rollBackIfDue(ctx context.Context) {
	if !k.changing.TryLock() {
		return // a reload is under way, and would keep a finder that is stopping from ending
	}
	defer k.changing.Unlock()
	if k.Rollback == nil || time.Now().Before(k.RollbackAt) {
		return
	}
	if err := k.commit(ctx, store.State{Running: k.Rollback}, "rolled back, as it was not confirmed"); err != nil {
		k.log.Error().Err(err).Msg("cannot roll the configuration back; trying again")
	}
}
