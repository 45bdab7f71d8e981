// Package roster says which processes make a router. Each is named after the interface that it offers.
package roster

import (
	"hlpr/configs"
	"hlpr/ipc"
)

// All lists the finder, the others in the order of a route's journey, and last the optional one.
var All = []ipc.Interface{ipc.Finder, ipc.Session, ipc.Lib, ipc.Decision, ipc.RIB, ipc.FEA, ipc.Web}

// Names returns the names of all processes.
func Names() (names []string) {
	for _, i := range All {
		names = append(names, i.Name)
	}
	return names
}

// Wanted returns the names of the processes that a configuration calls for.
func Wanted(c *configs.Config) []string {
	if c.Web.Listen.IsValid() {
		return Names()
	}
	return Names()[:len(All)-1]
}
