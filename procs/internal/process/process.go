// Package process lists the processes of a router, and runs any one of them.
package process

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/fea"
	"hlpr/finder"
	"hlpr/internal/finder/store"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/decision"
	"hlpr/procs/internal/lib"
	"hlpr/procs/internal/probe"
	"hlpr/procs/internal/rib"
	"hlpr/procs/internal/roster"
	"hlpr/procs/internal/rpki"
	"hlpr/procs/internal/session"
	"hlpr/procs/internal/web"
)

type body func(context.Context, *proc.Node, *configs.Config, zerolog.Logger) error

var bodies = map[bus.Interface]body{
	schema.Session:  session.Run,
	schema.Lib:      lib.Run,
	schema.Decision: decision.Run,
	schema.RIB:      rib.Run,
	schema.FEA:      fea.Run,
	schema.Probe:    probe.Run,
	schema.RPKI:     rpki.Run,
	schema.Web:      web.Run,
}

// Run is the named process, until ctx ends or it is asked to exit.
func Run(ctx context.Context, name, configFile string, dir proc.Dir) error {
	at := slices.Index(roster.Names(), name)
	if at < 0 {
		return fmt.Errorf("there is no such process; the processes are %s", strings.Join(roster.Names(), ", "))
	}
	startup, err := store.ForStartup(dir, configFile)
	if err != nil {
		return err
	}
	log := NewLog(name, startup.Log)
	follow := func(node *proc.Node) { proc.OnReload(node, nil, func(c *configs.Config) { log.Configure(c.Log) }) }
	go tuneRuntime(ctx)
	go ReloadOnHangup(ctx, dir, name, log.Logger)
	if name == bus.Finder.Name {
		return finder.Run(ctx, finder.Options{Dir: dir, ConfigFile: configFile, Processes: roster.Names()[1:], Log: log.Logger, Joined: follow})
	}

	if startup.Bus.URL != "" { // this may be another host, with no finder to write the file
		if err := dir.SetBus(proc.Bus{Bus: startup.Bus}); err != nil {
			return err
		}
	}
	offers := roster.Interfaces()[at]
	node, err := proc.Join(ctx, dir, name, log.Logger, schema.Current(offers))
	if err != nil {
		return err
	}
	defer node.Close()
	config, err := proc.Configuration(ctx, node)
	if err != nil {
		return err
	}
	alive, err := finder.Attend(dir)
	if err != nil {
		return err
	}
	defer alive.Close()
	follow(node)
	return bodies[offers](ctx, node, config, log.Logger)
}
