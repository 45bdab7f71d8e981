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
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/lockfile"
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
	dir   proc.Dir
	path  string
	node  *proc.Node
	log   zerolog.Logger
	table *bus.Table[string, schema.Document]

	changing sync.Mutex // held off the loop, through a whole reload
	stored              // it is written on the loop, with changing held
}

func (k *keeper) serve() {
	k.table = bus.Own(k.node, schema.Running)
	k.table.Set("running", k.Running)
	bus.Handle(k.node, schema.Describe, func(bus.None) (schema.ConfigStatus, error) {
		return schema.ConfigStatus{Document: k.Running, RollbackAt: k.RollbackAt}, nil
	})
	bus.HandleAside(k.node, schema.Reload, k.reload)
	bus.HandleAside(k.node, schema.Confirm, k.confirm)
}

func (k *keeper) reload(ctx context.Context, request schema.ReloadRequest) (result schema.ReloadResult, err error) {
	k.changing.Lock()
	defer k.changing.Unlock()
	source, err := configs.Read(k.path)
	if err != nil {
		return result, err
	}
	next := stored{Version: storeVersion, Running: schema.NewDocument(source)}
	if result.Changes, err = k.vet(ctx, next.Running); err != nil || request.DryRun {
		return result, err
	}
	if err := k.planRollback(&next, request.ConfirmWithin, len(result.Changes) > 0); err != nil {
		return result, err
	}
	previous := k.stored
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
func (k *keeper) awaitSwapped(ctx context.Context, previous schema.Document, before []bus.Instance) error {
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
		if p.Manual || i.Name == bus.Finder.Name || slices.Equal(p.Command, old.Processes[i.Name].Command) {
			continue
		}
		isSuccessor := func(other bus.Instance) bool { return other.Name == i.Name && other.Incarnation != i.Incarnation }
		for running := before; !slices.ContainsFunc(running, isSuccessor); time.Sleep(applyPoll) {
			if running, _ = bus.Call(ctx, k.node, bus.List, bus.None{}); time.Now().After(deadline) || ctx.Err() != nil {
				return fmt.Errorf("the new %s did not register within %v, so the old configuration stays", i.Name, swapTimeout)
			}
		}
	}
	return nil
}

// vet returns the difference to a new configuration, if all processes can take it.
func (k *keeper) vet(ctx context.Context, d schema.Document) ([]string, error) {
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
	instances, listErr := bus.Call(ctx, k.node, bus.List, bus.None{})
	for _, i := range instances {
		if _, veto := bus.CallInstance(ctx, k.node, i, schema.Prepare, d); veto != nil && !errors.Is(veto, bus.ErrGone) {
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
		k.node.Record(schema.Event{Kind: schema.ConfigEvent, Text: "configuration " + what})
	})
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
	return bus.None{}, k.commit(ctx, stored{Version: storeVersion, Running: k.Running}, "confirmed")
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
