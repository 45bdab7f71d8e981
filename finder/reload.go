package finder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/lockfile"
	"hlpr/ipc"
)

const (
	// applyTimeout is how long a reload waits for a process to say that it has the new configuration.
	applyTimeout = 20 * time.Second
	applyPoll    = 10 * time.Millisecond
	// swapTimeout is how long a program that is swapped in gets to register.
	swapTimeout         = 10 * time.Second
	longestConfirmation = 7 * 24 * time.Hour
	// shownChanges bounds a reply, whatever became of a long list of prefixes.
	shownChanges = 1000
)

// A keeper changes the running configuration. First every process may veto the new one. Then it is
// stored and published, which is the commit: a process that dies halfway gets it when it starts again.
type keeper struct {
	dir   ipc.Dir
	path  string
	node  *ipc.Node
	log   zerolog.Logger
	table *ipc.Table[string, ipc.Document]

	changing sync.Mutex // held off the loop, through a whole reload
	stored              // it is written on the loop, with changing held
}

func (k *keeper) serve() {
	k.table = ipc.Own(k.node, ipc.Running)
	k.table.Set("running", k.Running)
	ipc.Handle(k.node, ipc.Describe, func(ipc.None) (ipc.ConfigStatus, error) {
		return ipc.ConfigStatus{Document: k.Running, RollbackAt: k.RollbackAt}, nil
	})
	ipc.HandleAside(k.node, ipc.Reload, k.reload)
	ipc.HandleAside(k.node, ipc.Confirm, k.confirm)
}

func (k *keeper) reload(ctx context.Context, request ipc.ReloadRequest) (result ipc.ReloadResult, err error) {
	k.changing.Lock()
	defer k.changing.Unlock()
	source, err := configs.Read(k.path)
	if err != nil {
		return result, err
	}
	next := stored{Version: storeVersion, Running: ipc.NewDocument(source)}
	if result.Changes, err = k.vet(ctx, next.Running); err != nil || request.DryRun {
		return result, err
	}
	if err := k.planRollback(&next, request.ConfirmWithin, len(result.Changes) > 0); err != nil {
		return result, err
	}
	previous := k.stored
	before, err := ipc.Call(ctx, k.node, ipc.List, ipc.None{})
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
func (k *keeper) planRollback(next *stored, seconds float64, differs bool) error {
	switch {
	case seconds < 0 || seconds > longestConfirmation.Seconds():
		return fmt.Errorf("a confirmation must be due within %v", longestConfirmation)
	case seconds == 0 && k.Rollback != nil && k.Rollback.Revision != next.Running.Revision:
		return errors.New("the last reload awaits its confirmation: use --confirm, or --confirm-within again, or put the old file back")
	case seconds > 0 && (differs || k.Rollback != nil):
		next.Rollback = cmp.Or(k.Rollback, new(k.Running))
		next.RollbackAt = time.Now().Add(time.Duration(seconds * float64(time.Second)))
	}
	return nil
}

// awaitSwapped waits until hlpr run has a new instance of each process whose program has changed.
func (k *keeper) awaitSwapped(ctx context.Context, previous ipc.Document, before []ipc.Instance) error {
	old, oldErr := previous.Parse()
	now, err := k.Running.Parse()
	if err = errors.Join(oldErr, err); err != nil {
		return err
	}
	if lock, err := lockfile.Claim(k.dir.SupervisorFile()); err == nil {
		return lock.Close() // nobody acts on [process] tables
	}
	deadline := time.Now().Add(swapTimeout)
	for _, i := range before {
		p := now.Processes[i.Name]
		if p.Manual || i.Name == ipc.Finder.Name || slices.Equal(p.Command, old.Processes[i.Name].Command) {
			continue
		}
		isSuccessor := func(other ipc.Instance) bool { return other.Name == i.Name && other.Incarnation != i.Incarnation }
		for running := before; !slices.ContainsFunc(running, isSuccessor); time.Sleep(applyPoll) {
			if running, _ = ipc.Call(ctx, k.node, ipc.List, ipc.None{}); time.Now().After(deadline) || ctx.Err() != nil {
				return fmt.Errorf("the new %s did not register within %v, so the old configuration stays", i.Name, swapTimeout)
			}
		}
	}
	return nil
}

// vet returns the difference to a new configuration, if all processes can take it.
func (k *keeper) vet(ctx context.Context, d ipc.Document) ([]string, error) {
	old, err := k.Running.Parse()
	if err != nil {
		return nil, err
	}
	next, err := d.Parse()
	if err != nil {
		return nil, err
	}
	err = old.CanBecome(next)
	for name, p := range next.Processes {
		if len(p.Command) > 0 && !slices.Equal(p.Command, old.Processes[name].Command) {
			_, missing := exec.LookPath(p.Command[0])
			err = errors.Join(err, missing)
		}
	}
	instances, listErr := ipc.Call(ctx, k.node, ipc.List, ipc.None{})
	for _, i := range instances {
		if _, veto := ipc.CallInstance(ctx, k.node, i, ipc.Prepare, d); veto != nil && !errors.Is(veto, ipc.ErrGone) {
			err = errors.Join(err, fmt.Errorf("%s: %w", i.Name, veto))
		}
	}
	changes := append([]string{}, old.Diff(next)...)
	if more := len(changes) - shownChanges; more > 0 {
		changes = append(changes[:shownChanges], fmt.Sprintf("and %d more", more))
	}
	return changes, errors.Join(err, listErr)
}

func (k *keeper) commit(ctx context.Context, next stored, what string) error {
	if err := next.save(k.dir); err != nil {
		return err
	}
	k.log.Info().Str("revision", next.Running.Revision).Msg("configuration " + what)
	k.node.Do(ctx, func() {
		k.stored = next
		k.table.Set("running", next.Running)
		k.node.Record(ipc.Event{Kind: ipc.ConfigEvent, Text: "configuration " + what})
	})
	return nil
}

func (k *keeper) awaitApplied(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, applyTimeout)
	defer cancel()
	instances, err := ipc.Call(ctx, k.node, ipc.List, ipc.None{})
	for _, i := range instances {
		for {
			attempt, cancel := context.WithTimeout(ctx, time.Second) // a process that is swapped out may take the ping with it
			health, pingErr := ipc.CallInstance(attempt, k.node, i, ipc.Ping, ipc.None{})
			cancel()
			if errors.Is(pingErr, ipc.ErrGone) || pingErr == nil && (health.Revision == "" || health.Revision == k.Running.Revision) {
				break
			} else if ctx.Err() != nil {
				return fmt.Errorf("the new configuration is in force, but %s has yet to apply it", i.Name)
			}
			time.Sleep(applyPoll)
		}
	}
	return err
}

func (k *keeper) confirm(ctx context.Context, _ ipc.None) (ipc.None, error) {
	k.changing.Lock()
	defer k.changing.Unlock()
	if k.Rollback == nil {
		return ipc.None{}, errors.New("no reload awaits confirmation")
	}
	return ipc.None{}, k.commit(ctx, stored{Version: storeVersion, Running: k.Running}, "confirmed")
}

// rollBackIfDue is called now and then, off the loop. A rollback cannot be vetoed.
func (k *keeper) rollBackIfDue(ctx context.Context) {
	k.changing.Lock()
	defer k.changing.Unlock()
	if k.Rollback == nil || time.Now().Before(k.RollbackAt) {
		return
	}
	if err := k.commit(ctx, stored{Version: storeVersion, Running: *k.Rollback}, "rolled back, as it was not confirmed"); err != nil {
		k.log.Error().Err(err).Msg("cannot roll the configuration back; trying again")
	}
}
