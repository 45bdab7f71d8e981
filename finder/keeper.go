package finder

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/rs/zerolog"

	"hlpr/internal/configs/parts"
	"hlpr/internal/finder/store"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

// A keeper hands out the running configuration, and changes it. First every process may veto the new one. Then it
// is stored and published, which is the commit: a process that dies halfway gets it when it starts again.
type keeper struct {
	dir     proc.Dir
	path    string
	builtIn []string
	server  *ownServer // nil with an external bus
	node    *proc.Node
	log     zerolog.Logger

	settings *bus.Table[string, schema.Settings]
	text     *bus.Table[string, schema.Document]

	changing    sync.Mutex   // held off the loop, through a whole reload
	store.State              // it is written on the loop, with changing held
	candidate   parts.Chunks // likewise
}

func (k *keeper) open() (err error) {
	k.State, err = store.Open(k.dir, k.path)
	if err != nil {
		return err
	}
	return k.Save(k.dir)
}

// users returns who may log in to the bus under a configuration.
func (k *keeper) users(r *store.Revision) []string {
	names := slices.Concat([]string{bus.Finder.Name, bus.Operator, bus.Viewer}, k.builtIn)
	for name, p := range r.Config.Processes {
		if p.Manual || len(p.Command) > 0 {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (k *keeper) serve() {
	k.settings = bus.Own(k.node, schema.RunningSettings)
	k.text = bus.Own(k.node, schema.Running)
	k.publish()
	bus.Handle(k.node, schema.DescribeSettings, func(bus.None) (schema.SettingsStatus, error) {
		return schema.SettingsStatus{Settings: k.Running.Settings, RollbackAt: k.RollbackAt}, nil
	})
	bus.Handle(k.node, schema.FetchChunks, k.chunks)
	bus.HandleFrom(k.node, schema.Describe, k.describe)
	bus.HandleAside(k.node, schema.Reload, k.reload)
	bus.HandleAside(k.node, schema.Confirm, k.confirm)
}

func (k *keeper) publish() {
	k.settings.Set(schema.RunningKey, k.Running.Settings)
	if k.Running.FitsMessage() {
		k.text.Set(schema.RunningKey, k.Running.Downgraded)
	} else {
		k.text.Delete(schema.RunningKey)
	}
}

func (k *keeper) chunks(digests []parts.Digest) (parts.Chunks, error) {
	if len(digests) > schema.MostChunks {
		return nil, fmt.Errorf("ask for at most %d chunks at a time", schema.MostChunks)
	}
	found := parts.Chunks{}
	for _, digest := range digests {
		chunk, known := k.Running.Chunks[digest]
		if !known {
			chunk, known = k.candidate[digest]
		}
		if !known {
			return nil, errors.New("a chunk is not part of the running configuration, which may just have changed")
		}
		found[digest] = chunk
	}
	return found, nil
}

// describe serves a process of finder/1.0. It is better off with a part of the configuration than with none,
// but the operator has to know.
func (k *keeper) describe(sender string, _ bus.None) (schema.ConfigStatus, error) {
	if err := tooOld(sender, k.Running, nil); err != nil && sender != bus.Operator && sender != bus.Viewer {
		text := fmt.Sprintf("%s runs without a part of the configuration: %v", sender, err)
		k.log.Warn().Msg(text)
		k.node.Record(schema.Event{Kind: schema.ConfigEvent, Text: text})
	}
	return schema.ConfigStatus{Document: k.Running.Downgraded, RollbackAt: k.RollbackAt}, nil
}

func (k *keeper) commit(ctx context.Context, next store.State, what string) error {
	if err := k.admit(next.Running); err != nil {
		return err
	}
	if err := next.Save(k.dir); err != nil {
		return errors.Join(err, k.admit(k.Running))
	}
	k.log.Info().Str("revision", next.Running.Revision).Msg("configuration " + what)
	k.node.Do(ctx, func() {
		k.State = next
		k.publish()
		k.node.Record(schema.Event{Kind: schema.ConfigEvent, Text: "configuration " + what})
	})
	return nil
}

func (k *keeper) admit(r *store.Revision) error {
	if k.server == nil {
		return nil
	}
	return k.server.admit(k.users(r))
}
