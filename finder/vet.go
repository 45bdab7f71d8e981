package finder

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"sync"

	"hlpr/internal/configs/downgrade"
	"hlpr/internal/finder/store"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// shownChanges bounds a reply, whatever became of a long list of prefixes.
const shownChanges = 1000

// vet returns the difference to a new configuration, if all processes can take it.
func (k *keeper) vet(ctx context.Context, next *store.Revision) ([]string, error) {
	old := k.Running.Config
	err := old.CanBecome(next.Config)
	for name, p := range next.Config.Processes {
		if len(p.Command) > 0 && swaps(k.Running, next, name) {
			_, missing := exec.LookPath(p.Command[0])
			err = errors.Join(err, missing)
		}
	}
	err = errors.Join(err, k.askAll(ctx, next))
	changes := append([]string{}, old.Diff(next.Config)...)
	if more := len(changes) - shownChanges; more > 0 {
		changes = append(changes[:shownChanges], fmt.Sprintf("and %d more", more))
	}
	return changes, err
}

func swaps(old, next *store.Revision, process string) bool {
	return !slices.Equal(old.Config.Processes[process].Command, next.Config.Processes[process].Command)
}

func (k *keeper) askAll(ctx context.Context, next *store.Revision) error {
	k.node.Do(ctx, func() { k.candidate = next.Chunks })
	defer k.node.Do(ctx, func() { k.candidate = nil })
	ctx, cancel := context.WithTimeout(ctx, applyTimeout)
	defer cancel()
	instances, err := bus.Call(ctx, k.node, bus.List, bus.None{})
	vetoes := make([]error, len(instances))
	var asking sync.WaitGroup
	for at, i := range instances {
		asking.Go(func() {
			if veto := k.ask(ctx, i, next); veto != nil && !errors.Is(veto, bus.ErrGone) {
				vetoes[at] = fmt.Errorf("%s: %w", i.Name, veto)
			}
		})
	}
	asking.Wait()
	return errors.Join(append(vetoes, err)...)
}

// ask puts a configuration to one process, in the form that it reads.
func (k *keeper) ask(ctx context.Context, i bus.Instance, next *store.Revision) error {
	health, err := k.ping(ctx, i)
	if err != nil {
		return err
	}
	if readsSettings(health) {
		_, err = bus.CallInstance(ctx, k.node, i, schema.Vet, next.Settings)
		return err
	}
	if health.Revision != "" && !swaps(k.Running, next, i.Name) {
		err = tooOld(i.Name, next, k.Running.Omissions)
	}
	if err == nil && next.FitsMessage() {
		_, err = bus.CallInstance(ctx, k.node, i, schema.Prepare, next.Downgraded)
	}
	return err
}

func (k *keeper) ping(ctx context.Context, i bus.Instance) (bus.Health, error) {
	ctx, cancel := context.WithTimeout(ctx, bus.CallTimeout)
	defer cancel()
	return bus.CallInstance(ctx, k.node, i, bus.Ping, bus.None{})
}

func readsSettings(h bus.Health) bool { return slices.Contains(h.Methods, schema.Vet.String()) }

// tooOld returns an error if a process of finder/1.0 would miss more of a revision than it does already.
func tooOld(process string, r *store.Revision, already []downgrade.Omission) error {
	known := map[[2]string]bool{}
	for _, o := range already {
		known[[2]string{o.What, o.Setting}] = o.Concerns(process)
	}
	for _, o := range r.Omissions {
		if o.Concerns(process) && !known[[2]string{o.What, o.Setting}] {
			return fmt.Errorf("%s needs %v, and this program was built for %v; upgrade it first", o.What, schema.Current(bus.Finder), bus.Finder)
		}
	}
	return nil
}
