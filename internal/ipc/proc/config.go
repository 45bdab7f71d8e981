package proc

import (
	"context"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// Configuration returns the running configuration. It waits for the finder. Call it before Run.
func Configuration(ctx context.Context, n *Node) (*configs.Config, error) {
	var status schema.ConfigStatus
	err := n.Retry(ctx, "waiting for the configuration", func() (err error) {
		status, err = bus.Call(ctx, n, schema.Describe, bus.None{})
		return err
	})
	if err != nil {
		return nil, err
	}
	n.SetRevision(status.Revision)
	return status.Parse()
}

// OnReload makes a process follow the running configuration. Before a reload, check may veto it for all
// processes, and must change nothing; it may be nil. Afterwards apply runs. Both run on the loop.
// Several parts of one process may each call OnReload.
func OnReload(n *Node, check func(*configs.Config) error, apply func(*configs.Config)) {
	if n.reloaders = append(n.reloaders, reloader{check, apply}); len(n.reloaders) > 1 {
		return
	}
	bus.Watch(n, schema.Running, func(c bus.Change[string, schema.Document]) {
		if !c.Present || c.New.Revision == n.Revision() {
			return
		}
		config, err := c.New.Parse()
		if err != nil {
			n.Fail(err)
			return
		}
		n.SetRevision(c.New.Revision)
		for _, r := range n.reloaders {
			r.apply(config)
		}
	})
}

type reloader struct {
	check func(*configs.Config) error
	apply func(*configs.Config)
}

func (n *Node) prepare(d schema.Document) (bus.None, error) {
	config, err := d.Parse()
	for _, r := range n.reloaders {
		if err == nil && r.check != nil {
			err = r.check(config)
		}
	}
	return bus.None{}, err
}
