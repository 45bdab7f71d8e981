// Package roster says which processes make a router: those that are built in, and those that its configuration adds.
//
// The package imports configs and the bus.
package roster

import (
	"context"
	"maps"
	"slices"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
)

// A Body is a process, once it has joined the bus and has the configuration.
type Body func(context.Context, *proc.Node, *configs.Config, zerolog.Logger) error

// A BuiltIn is a process that hlpr has. It is named after its interface.
type BuiltIn struct {
	Offers bus.Interface
	Run    Body                       // nil for the finder, which runs the bus
	Wanted func(*configs.Config) bool // nil if every router needs it
}

var builtIn []BuiltIn

// Declare gives the built-in processes, the finder first. Package process does so when it is loaded: the list cannot
// stand here, since one of the processes reads it.
func Declare(all ...BuiltIn) { builtIn = all }

// Find returns the built-in process of a name.
func Find(name string) (b BuiltIn, found bool) {
	if at := slices.Index(Names(), name); at >= 0 {
		return builtIn[at], true
	}
	return b, false
}

// A Member is a process that a configuration calls for.
type Member struct {
	configs.Process
	Name string
	// Offers is the oldest version of a built-in process's interface that will do. It is zero for an added process.
	Offers bus.Interface
}

// BuiltIn reports whether hlpr has a process of that name, for which another program may stand in.
func (m Member) BuiltIn() bool { return m.Offers != bus.Interface{} }

// Of returns the members of a router: the built-in ones that it needs, and then the added ones by name.
func Of(c *configs.Config) (members []Member) {
	for _, b := range builtIn {
		if b.Wanted == nil || b.Wanted(c) {
			members = append(members, Member{c.Processes[b.Offers.Name], b.Offers.Name, b.Offers})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.Processes)) {
		if !slices.Contains(Names(), name) {
			members = append(members, Member{Process: c.Processes[name], Name: name})
		}
	}
	return members
}

// Interfaces returns those of the built-in processes.
func Interfaces() (all []bus.Interface) {
	for _, b := range builtIn {
		all = append(all, b.Offers)
	}
	return all
}

// Names returns those of the built-in processes.
func Names() (names []string) {
	for _, b := range builtIn {
		names = append(names, b.Offers.Name)
	}
	return names
}
