// Package proc is what every process of a router has on top of its node on the bus: the router's directory, the
// running configuration, and its tables of events and of rejected routes.
//
// The package imports the bus, the schema and configs.
package proc

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/system/lockfile"
)

const (
	// keptEvents is how many events each process remembers.
	keptEvents = 1000
	// rpkiPatience is how long a process waits for RPKI data. Validation fails open, and its process is optional.
	rpkiPatience = 20 * time.Second
)

// A Node is one process's place on the bus.
type Node struct {
	*bus.Node

	dir        Dir
	resolver   resolver
	reloader   reloader
	events     *bus.Table[int64, schema.Event]
	recorded   int64
	rejections rejections
}

func newNode(transport *bus.Node) *Node {
	n := &Node{Node: transport, resolver: resolver{node: transport}}
	n.reloader.node = n
	n.WaitAtMost(schema.RPKI, rpkiPatience)
	bus.Handle(n, schema.Prepare, n.reloader.prepare)
	if offers := n.Self().Interfaces; len(offers) > 0 {
		n.events = bus.Own(n, schema.Events(offers[0]))
		n.rejections = newRejections(n, offers[0])
		n.OnTick(n.settleDoubts)
	}
	return n
}

// Join connects a process to its router's bus, and registers the interfaces that it offers.
// It waits for the bus to come up. The node stays connected and registered through restarts of the finder.
func Join(ctx context.Context, dir Dir, name string, log zerolog.Logger, offers ...bus.Interface) (*Node, error) {
	transport, err := bus.Join(ctx, dir.endpoint(name, dir.dialTCP), name, log, offers...)
	if err != nil {
		return nil, err
	}
	n := newNode(transport)
	n.dir = dir
	return n, nil
}

// Dial connects a command to the bus of a running router, as the operator. Unlike Join, it does not wait for one.
func Dial(dir Dir) (*Node, error) { return DialAs(dir, bus.Operator) }

// DialAs is Dial for any user of the bus.
func DialAs(dir Dir, user string) (*Node, error) {
	transport, err := bus.Dial(dir.endpoint(user, dir.dialSocket), user)
	switch {
	case err == nil:
		return newNode(transport), nil
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("you may not use the router in %s: %w", dir, err)
	case errors.Is(err, nats.ErrAuthorization):
		return nil, fmt.Errorf("the bus of the router in %s refuses our password: %w", dir, err)
	case lockfile.Shared(dir.AliveFile()):
		return nil, fmt.Errorf("the router in %s is running, but its finder does not answer (%w)", dir, err)
	}
	return nil, fmt.Errorf("no router is running in %s (%w)", dir, err)
}

// CallOnce connects to the router in dir, as the operator, just to invoke one method.
func CallOnce[In, Out any](ctx context.Context, dir Dir, c bus.Callable[In, Out], in In) (out Out, err error) {
	n, err := Dial(dir)
	if err != nil {
		return out, err
	}
	defer n.Close()
	return bus.Call(ctx, n, c, in)
}

// Dir returns the directory of the router that a process has joined.
func (n *Node) Dir() Dir { return n.dir }

// Record notes an event as happening now. Call it on the loop.
func (n *Node) Record(e schema.Event) {
	e.Nanos = time.Now().UnixNano()
	n.recorded++
	n.events.Set(n.recorded, e)
	n.events.Delete(n.recorded - keptEvents)
}

// JournalPath returns where this process keeps the journal of a table.
func (n *Node) JournalPath(table string) string {
	return filepath.Join(string(n.dir), n.Self().Name, table)
}
