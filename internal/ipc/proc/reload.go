package proc

import (
	"context"
	"time"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// fetchPause is the wait between attempts to get a configuration from a finder that is restarting.
const fetchPause = 50 * time.Millisecond

// A reloader keeps a process at the running revision. A revision is fetched and decoded off the loop, and then
// applied whole, in one turn.
type reloader struct {
	node    *Node
	checks  []func(*configs.Config) error
	applies []func(*configs.Config)

	wanted  revision
	loading bool
	text    *bus.Replica[string, schema.Document] // only while the finder has no settings
}

type revision struct {
	name string
	load func(context.Context) (*configs.Config, error)
}

// OnReload makes a process follow the running configuration. Before a reload, check may veto it for all
// processes, and must change nothing; it may be nil. Afterwards apply runs. Both run on the loop.
// Several parts of one process may each call OnReload. Revisions share what has not changed, so do not modify them.
func OnReload(n *Node, check func(*configs.Config) error, apply func(*configs.Config)) {
	r := &n.reloader
	if check != nil {
		r.checks = append(r.checks, check)
	}
	r.applies = append(r.applies, apply)
	if len(r.applies) > 1 {
		return
	}
	bus.HandleAside(n, schema.Vet, r.vet)
	settings := bus.Optional(bus.Watch(n, schema.RunningSettings, r.hearSettings))
	bus.OnComplete(settings, func() { r.followText(bus.Absent(settings)) })
}

func (r *reloader) hearSettings(c bus.Change[string, schema.Settings]) {
	if !c.Present {
		return
	}
	resolver := &r.node.resolver
	r.wanted = revision{c.New.Revision, func(ctx context.Context) (*configs.Config, error) {
		return resolver.join(c.New.Root, resolver.fetcher(ctx))
	}}
	r.followText(false)
	r.catchUp()
}

func (r *reloader) followText(needed bool) {
	switch {
	case needed && r.text == nil:
		r.text = bus.Watch(r.node, schema.Running, r.hearText)
	case !needed && r.text != nil:
		r.text.Close()
		r.text = nil
	}
}

func (r *reloader) hearText(c bus.Change[string, schema.Document]) {
	if c.Present {
		r.wanted = revision{c.New.Revision, func(context.Context) (*configs.Config, error) { return r.node.resolver.parse(c.New) }}
		r.catchUp()
	}
}

func (r *reloader) catchUp() {
	if r.loading || r.wanted.name == r.node.Revision() {
		return
	}
	r.loading = true
	wanted := r.wanted
	bus.Aside(r.node, func(ctx context.Context) {
		config, err := wanted.load(ctx)
		if isUnavailable(err) {
			time.Sleep(fetchPause)
		}
		r.node.Post(func() { r.loaded(wanted.name, config, err) })
	})
}

func (r *reloader) loaded(name string, config *configs.Config, err error) {
	r.loading = false
	switch {
	case name != r.wanted.name || isUnavailable(err):
		r.catchUp()
	case err != nil:
		r.node.Fail(err)
	default:
		r.node.SetRevision(name)
		for _, apply := range r.applies {
			apply(config)
		}
	}
}

func (r *reloader) vet(ctx context.Context, s schema.Settings) (bus.None, error) {
	config, err := r.node.resolver.try(ctx, s.Root)
	if err != nil {
		return bus.None{}, err
	}
	verdict := make(chan error, 1)
	if !r.node.Do(ctx, func() { verdict <- r.check(config) }) {
		return bus.None{}, ctx.Err()
	}
	return bus.None{}, <-verdict
}

func (r *reloader) prepare(d schema.Document) (bus.None, error) {
	config, err := d.Parse()
	if err == nil {
		err = r.check(config)
	}
	return bus.None{}, err
}

func (r *reloader) check(config *configs.Config) error {
	for _, check := range r.checks {
		if err := check(config); err != nil {
			return err
		}
	}
	return nil
}
