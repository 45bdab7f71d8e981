// Package roster says which processes make a router: those that are built in, and those that its configuration adds.
//
// The package imports configs and the schema.
package roster

import (
	"maps"
	"slices"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// builtIn lists the finder, the others in the order of a route's journey, and last the optional ones.
// Each is named after its interface.
var builtIn = []struct {
	offers bus.Interface
	wanted func(*configs.Config) bool
}{
	{bus.Finder, always},
	{schema.Session, always},
	{schema.Lib, always},
	{schema.Decision, always},
	{schema.RIB, always},
	{schema.FEA, always},
	{schema.Probe, func(c *configs.Config) bool { return len(c.Probe.Targets) > 0 }},
	{schema.RPKI, (*configs.Config).Validates},
	{schema.Web, func(c *configs.Config) bool { return c.Web.Listen.IsValid() }},
}

func always(*configs.Config) bool { return true }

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
		if b.wanted(c) {
			members = append(members, Member{c.Processes[b.offers.Name], b.offers.Name, b.offers})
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
		all = append(all, b.offers)
	}
	return all
}

// Names returns those of the built-in processes.
func Names() (names []string) {
	for _, b := range builtIn {
		names = append(names, b.offers.Name)
	}
	return names
}
