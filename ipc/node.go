package ipc

import (
	"context"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
)

// A Node is one process's place on the bus.
type Node = proc.Node

// A Dir is the directory through which a router's processes, and its operator, find its bus.
type Dir = proc.Dir

// A Bus is the content of a Dir's bus file.
type Bus = proc.Bus

// An Interface is a versioned set of methods and tables. A new minor version only adds to the last.
type Interface = bus.Interface

// An Instance is one run of one process.
type Instance = bus.Instance

// A Notice is the finder's announcement that an instance has come or gone.
type Notice = bus.Notice

// Health is a process's account of itself.
type Health = bus.Health

// DirVersion is the version of the files in a Dir.
const DirVersion = proc.DirVersion

// The users of the bus that are not processes.
const (
	// Operator may do anything but speak in another's name.
	Operator = bus.Operator
	// Viewer may call methods and follow tables, and so can change nothing.
	Viewer = bus.Viewer
)

// The finder's interface. It is the one that needs no resolving.
var (
	Finder = bus.Finder

	// Register fails while another live instance has the same name. That name, and those of the
	// interfaces, must be the sender's.
	Register   = bus.Register
	Unregister = bus.Unregister
	Resolve    = bus.Resolve
	List       = bus.List
)

// The interface that every process serves. Call it on an instance.
var (
	Process = bus.Process

	Ping = bus.Ping
	// Exit ends the process as a signal would, so that whoever supervises it starts it again.
	Exit = bus.Exit
)

// Join connects a process to its router's bus, and registers the interfaces that it offers.
// It waits for the bus to come up. The node stays connected and registered through restarts of the finder.
func Join(ctx context.Context, dir Dir, name string, log zerolog.Logger, offers ...Interface) (*Node, error) {
	return proc.Join(ctx, dir, name, log, offers...)
}

// Dial connects a command to the bus of a running router, as the operator. Unlike Join, it does not wait for one.
func Dial(dir Dir) (*Node, error) {
	return proc.Dial(dir)
}

// DialAs is Dial for any user of the bus.
func DialAs(dir Dir, user string) (*Node, error) {
	return proc.DialAs(dir, user)
}

// Permissions returns the NATS subjects that a user needs. Do not add the server's right to answer requests
// (allow_responses): a user could call itself, name any subject for the reply, and then publish there.
func Permissions(user string) (publish, subscribe []string) {
	return bus.Permissions(user)
}

// Configuration returns the running configuration. It waits for the finder. Call it before Run.
func Configuration(ctx context.Context, n *Node) (*configs.Config, error) {
	return proc.Configuration(ctx, n)
}

// OnReload makes a process follow the running configuration. Before a reload, check may veto it for all
// processes, and must change nothing; it may be nil. Afterwards apply runs. Both run on the loop.
// Several parts of one process may each call OnReload.
func OnReload(n *Node, check func(*configs.Config) error, apply func(*configs.Config)) {
	proc.OnReload(n, check, apply)
}
