// Package roster says which processes make a router. Each is named after the interface that it offers.
package roster

import (
	"slices"

	"hlpr/configs"
	"hlpr/ipc"
)

// All lists the finder, the others in the order of a route's journey, and last the optional ones.
var All = []ipc.Interface{ipc.Finder, ipc.Session, ipc.Lib, ipc.Decision, ipc.RIB, ipc.FEA, ipc.Probe, ipc.RPKI, ipc.Web}

// Names returns the names of all processes.
func Names() (names []string) {
	for _, i := range All {
		names = append(names, i.Name)
	}
	return names
}

// Wanted returns the processes that a configuration calls for.
func Wanted(c *configs.Config) []ipc.Interface {
	return slices.DeleteFunc(slices.Clone(All), func(i ipc.Interface) bool {
		return i == ipc.Probe && len(c.Probe.Targets) == 0 || i == ipc.RPKI && !c.Validates() || i == ipc.Web && !c.Web.Listen.IsValid()
	})
}
