// Package roster says which processes make a router. Each is named after the interface that it offers.
package roster

import (
	"slices"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// All lists the finder, the others in the order of a route's journey, and last the optional ones.
var All = []bus.Interface{bus.Finder, schema.Session, schema.Lib, schema.Decision, schema.RIB, schema.FEA, schema.Probe, schema.RPKI, schema.Web}

// Names returns the names of all processes.
func Names() (names []string) {
	for _, i := range All {
		names = append(names, i.Name)
	}
	return names
}

// Wanted returns the processes that a configuration calls for.
func Wanted(c *configs.Config) []bus.Interface {
	return slices.DeleteFunc(slices.Clone(All), func(i bus.Interface) bool {
		return i == schema.Probe && len(c.Probe.Targets) == 0 || i == schema.RPKI && !c.Validates() || i == schema.Web && !c.Web.Listen.IsValid()
	})
}
