package finder

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"hlpr/ipc"
)

// checkInterval is how often we look whether the registered processes are still on the bus.
const checkInterval = 2 * time.Second

type registry struct {
	ctx       context.Context
	node      *ipc.Node
	log       zerolog.Logger
	instances map[string]ipc.Instance // by name
}

func newRegistry(ctx context.Context, node *ipc.Node, log zerolog.Logger) *registry {
	r := &registry{ctx: ctx, node: node, log: log, instances: map[string]ipc.Instance{}}
	ipc.HandleFrom(node, ipc.Register, r.register)
	ipc.HandleFrom(node, ipc.Unregister, r.unregister)
	ipc.Handle(node, ipc.Resolve, r.resolve)
	ipc.Handle(node, ipc.List, func(ipc.None) ([]ipc.Instance, error) { return r.list(), nil })
	r.add(node.Self())
	return r
}

func (r *registry) list() []ipc.Instance {
	return slices.SortedFunc(maps.Values(r.instances), func(a, b ipc.Instance) int { return strings.Compare(a.Name, b.Name) })
}

func (r *registry) register(sender string, i ipc.Instance) (ipc.None, error) {
	if err := i.CheckSender(sender); err != nil {
		return ipc.None{}, err
	}
	if rival, found := r.instances[i.Name]; found && rival.Incarnation != i.Incarnation {
		if gone := r.gone(rival); !gone && !r.gone(rival) { // the first question may have gone down with it
			return ipc.None{}, fmt.Errorf("%s is running already, as process %d", rival.Name, rival.PID)
		}
		r.remove(rival)
	}
	r.add(i)
	return ipc.None{}, nil
}

func (r *registry) unregister(sender string, i ipc.Instance) (ipc.None, error) {
	err := i.CheckSender(sender)
	if err == nil {
		r.remove(i)
	}
	return ipc.None{}, err
}

func (r *registry) resolve(want ipc.Interface) (ipc.Instance, error) {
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
	return ipc.Instance{}, err
}

func (r *registry) add(i ipc.Instance) {
	if r.instances[i.Name].Incarnation != i.Incarnation {
		r.record(i, "has registered")
	}
	r.instances[i.Name] = i
	r.node.Announce(ipc.Notice{Alive: true, Instance: i})
}

func (r *registry) remove(i ipc.Instance) {
	if known, found := r.instances[i.Name]; found && known.Incarnation == i.Incarnation {
		r.record(known, "has gone")
		delete(r.instances, i.Name)
		r.node.Announce(ipc.Notice{Instance: known})
	}
}

func (r *registry) record(i ipc.Instance, what string) {
	text := fmt.Sprintf("%s (process %d) %s", i.Name, i.PID, what)
	r.log.Debug().Msg(text)
	r.node.Record(ipc.Event{Kind: ipc.ProcessEvent, Text: text})
}

// gone reports whether an instance has left the bus. The server knows that at once; one that is merely
// slow to answer has not.
func (r *registry) gone(i ipc.Instance) bool {
	ctx, cancel := context.WithTimeout(r.ctx, checkInterval)
	defer cancel()
	_, err := ipc.CallInstance(ctx, r.node, i, ipc.Ping, ipc.None{})
	return errors.Is(err, ipc.ErrGone)
}

// buryTheDead runs off the loop.
func (r *registry) buryTheDead() {
	var instances []ipc.Instance
	if !r.node.Do(r.ctx, func() { instances = r.list() }) {
		return
	}
	for _, i := range instances {
		if i.Name != ipc.Finder.Name && r.gone(i) {
			r.node.Post(func() { r.remove(i) })
		}
	}
}
