package finder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

// checkInterval is how often we look whether the registered processes are still on the bus.
const checkInterval = 2 * time.Second

type registry struct {
	ctx       context.Context
	node      *proc.Node
	log       zerolog.Logger
	users     func() []string
	instances map[string]bus.Instance // by name
}

func newRegistry(ctx context.Context, node *proc.Node, users func() []string, log zerolog.Logger) *registry {
	r := &registry{ctx: ctx, node: node, log: log, users: users, instances: map[string]bus.Instance{}}
	bus.HandleFrom(node, bus.Register, r.register)
	bus.HandleFrom(node, bus.Unregister, r.unregister)
	bus.Handle(node, bus.Resolve, r.resolve)
	bus.Handle(node, bus.List, func(bus.None) ([]bus.Instance, error) { return r.list(), nil })
	r.add(node.Self())
	return r
}

func (r *registry) list() []bus.Instance {
	return slices.SortedFunc(maps.Values(r.instances), func(a, b bus.Instance) int { return strings.Compare(a.Name, b.Name) })
}

func (r *registry) register(sender string, i bus.Instance) (bus.None, error) {
	if err := cmp.Or(i.CheckSender(sender), r.checkNames(i)); err != nil {
		return bus.None{}, err
	}
	if rival, found := r.instances[i.Name]; found && rival.Incarnation != i.Incarnation {
		if gone := r.gone(rival); !gone && !r.gone(rival) { // the first question may have gone down with it
			return bus.None{}, fmt.Errorf("%s is running already, as process %d", rival.Name, rival.PID)
		}
		r.remove(rival)
	}
	r.add(i)
	return bus.None{}, nil
}

// checkNames gives an interface to the user with the longest name that fits: a-b-routes is a-b's, and not a's.
func (r *registry) checkNames(i bus.Instance) error {
	for _, other := range r.users() {
		for _, offered := range i.Interfaces {
			if len(other) > len(i.Name) && strings.HasPrefix(offered.Name+"-", other+"-") {
				return fmt.Errorf("%s may not offer %v, which is for %s to offer", i.Name, offered, other)
			}
		}
	}
	return nil
}

func (r *registry) unregister(sender string, i bus.Instance) (bus.None, error) {
	err := i.CheckSender(sender)
	if err == nil {
		r.remove(i)
	}
	return bus.None{}, err
}

func (r *registry) resolve(want bus.Interface) (bus.Instance, error) {
	err := fmt.Errorf("no running process offers %v", want)
	for _, i := range r.list() {
		if i.Offers(want) {
			return i, nil
		}
		for _, have := range i.Interfaces {
			if have.Name == want.Name {
				err = fmt.Errorf("%v is needed, but %s offers %v", want, i.Name, have)
			}
		}
	}
	return bus.Instance{}, err
}

func (r *registry) add(i bus.Instance) {
	if r.instances[i.Name].Incarnation != i.Incarnation {
		r.record(i, "has registered")
	}
	r.instances[i.Name] = i
	r.node.Announce(bus.Notice{Alive: true, Instance: i})
}

func (r *registry) remove(i bus.Instance) {
	if known, found := r.instances[i.Name]; found && known.Incarnation == i.Incarnation {
		r.record(known, "has gone")
		delete(r.instances, i.Name)
		r.node.Announce(bus.Notice{Instance: known})
	}
}

func (r *registry) record(i bus.Instance, what string) {
	text := fmt.Sprintf("%s (process %d) %s", i.Name, i.PID, what)
	r.log.Debug().Msg(text)
	r.node.Record(schema.Event{Kind: schema.ProcessEvent, Text: text})
}

// gone reports whether an instance has left the bus. The server knows that at once; one that is merely
// slow to answer has not.
func (r *registry) gone(i bus.Instance) bool {
	ctx, cancel := context.WithTimeout(r.ctx, checkInterval)
	defer cancel()
	_, err := bus.CallInstance(ctx, r.node, i, bus.Ping, bus.None{})
	return errors.Is(err, bus.ErrGone)
}

// buryTheDead runs off the loop.
func (r *registry) buryTheDead() {
	var instances []bus.Instance
	if !r.node.Do(r.ctx, func() { instances = r.list() }) {
		return
	}
	for _, i := range instances {
		if i.Name != bus.Finder.Name && r.gone(i) {
			r.node.Post(func() { r.remove(i) })
		}
	}
}
