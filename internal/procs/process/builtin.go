package process

import (
	"hlpr/configs"
	"hlpr/fea"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/decision"
	"hlpr/internal/procs/lib"
	"hlpr/internal/procs/probe"
	"hlpr/internal/procs/rib"
	"hlpr/internal/procs/roster"
	"hlpr/internal/procs/rpki"
	"hlpr/internal/procs/session"
	"hlpr/internal/procs/web"
)

// This is the one place that names hlpr's processes: the finder, the others in the order of a route's journey, and
// last the optional ones. A line here gives a process its command, its credentials and its place in the status.
func init() {
	roster.Declare([]roster.BuiltIn{
		{Offers: bus.Finder},
		{Offers: schema.Session, Run: session.Run},
		{Offers: schema.Lib, Run: lib.Run},
		{Offers: schema.Decision, Run: decision.Run},
		{Offers: schema.RIB, Run: rib.Run},
		{Offers: schema.FEA, Run: fea.Run},
		{Offers: schema.Probe, Run: probe.Run, Wanted: func(c *configs.Config) bool { return len(c.Probe.Targets) > 0 }},
		{Offers: schema.RPKI, Run: rpki.Run, Wanted: (*configs.Config).Validates},
		{Offers: schema.Web, Run: web.Run, Wanted: func(c *configs.Config) bool { return c.Web.Listen.IsValid() }},
	}...)
}
